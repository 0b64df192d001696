// ns-3's packet-hops a second on a chain of ten links, from device to device, with no IP.
#include <ctime>
#include <iostream>

#include "ns3/core-module.h"
#include "ns3/network-module.h"
#include "ns3/point-to-point-module.h"

using namespace ns3;

static const int LINKS = 10, OFFERED = 100000, PAYLOAD = 1024, ETHER_TYPE = 0x0800;
static long hops = 0;

static bool Forward(Ptr<NetDevice> next, Ptr<NetDevice>, Ptr<const Packet> packet, uint16_t type,
                    const Address&) {
  ++hops;
  return !next || next->Send(packet->Copy(), next->GetBroadcast(), type);
}

static void Offer(Ptr<NetDevice> first, int left) {
  first->Send(Create<Packet>(PAYLOAD), first->GetBroadcast(), ETHER_TYPE);
  if (left > 1) Simulator::Schedule(MicroSeconds(830), &Offer, first, left - 1);
}

int main() {
  NodeContainer nodes(LINKS + 1);
  PointToPointHelper link;
  link.SetDeviceAttribute("DataRate", StringValue("10Mbps"));
  link.SetChannelAttribute("Delay", StringValue("1ms"));
  Ptr<NetDevice> next;
  for (int at = LINKS - 1; at >= 0; --at) {
    NetDeviceContainer ends = link.Install(nodes.Get(at), nodes.Get(at + 1));
    ends.Get(1)->SetReceiveCallback(MakeBoundCallback(&Forward, next));
    next = ends.Get(0);
  }
  Simulator::ScheduleNow(&Offer, next, OFFERED);
  std::clock_t started = std::clock();
  Simulator::Run();
  std::cout << hops * double(CLOCKS_PER_SEC) / (std::clock() - started) << "\n";
  return hops != long(LINKS) * OFFERED;
}
