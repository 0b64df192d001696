"""Packet-hops a second, against ns-3 and ns.py on a chain of ten links, with no payload."""

import subprocess
from ctypes.util import find_library
from importlib.util import find_spec
from pathlib import Path
from shutil import which
from tempfile import TemporaryDirectory

import simpy

import sim
from tests.benchmarks.measuring import Figure, skipped, timed
from tests.benchmarks.release import chain, in_turns
from tests.support import ROOT, reference

LINKS, PACKETS = 10, 10_000


def chain_speed():
    from ns.packet.dist_generator import DistPacketGenerator
    from ns.packet.sink import PacketSink
    from ns.port.port import Port
    from ns.port.wire import Wire

    clock, gap = simpy.Environment(), 8192 / 10e6
    element = DistPacketGenerator(clock, "flow", lambda: gap, lambda: 1024, finish=PACKETS * gap)
    for _ in range(LINKS):
        element.out = Port(clock, 10e6, qlimit=1000)
        element.out.out = element = Wire(clock, lambda: 0.001)
    element.out = sink = PacketSink(clock, rec_arrivals=False, rec_waits=False)
    seconds, _ = timed(clock.run)
    return LINKS * sum(sink.packets_received.values()) / seconds


def speed(name, duration, method="auto"):
    result = sim.simulate(
        reference(
            name,
            network__defaults__delay="1 ms",
            simulation__duration=duration,
            coding__method=method,
        )
    )
    assert result.verdict == "pass"
    return result.packet_hops / result.timing["simulate"]


def ns3_speed():
    """None if it is not installed."""
    with TemporaryDirectory() as scratch:
        program, source = Path(scratch, "chain"), Path(__file__).with_name("chain.cc")
        libraries = [f"-lns3-{each}" for each in ("core", "network", "point-to-point")]
        build = ["g++", "-O2", "-std=c++17", source, "-o", program, *libraries]
        if not (which("g++") and find_library("ns3-core")):
            return None
        subprocess.run(build, check=True)
        return max(float(subprocess.check_output([program])) for _ in range(5))


def against_ns3():
    if not (peer := ns3_speed()):
        yield skipped("Packet-hops a second, against ns-3", "install g++ and libns3-dev")
        return
    for method, duration in (
        ("auto", 300),
        ("arq", 80),
        ("sliding-window", 80),
        ("rlnc", 30),
        ("gossip", 20),
    ):
        ((ours, _),) = in_turns([ROOT], chain(method, duration, 0.05 * (method != "auto")), 5)
        yield Figure(f"Packet-hops, a chain with {method}, against ns-3", "M/s", ours, peer / 1e6)


def run():
    yield from against_ns3()
    if not find_spec("ns"):
        yield skipped("Packet-hops a second", "install the `benchmark` extra")
        return
    peer = max(chain_speed() for _ in range(3)) / 1e6
    for name, duration, method, least in (
        ("mesh-30", 60, "auto", 12),
        ("butterfly", 1000, "auto", 4),
        ("mesh-30", 15, "rlnc", 10),
        ("mesh-30", 30, "sliding-window", None),
        ("mesh-30", 30, "arq", None),
    ):
        ours = max(speed(name, duration, method) for _ in range(3)) / 1e6
        yield Figure(
            f"Packet-hops, {name}{f' with {method}' * (method != 'auto')}, against ns.py",
            "M/s",
            ours,
            peer,
            least,
        )
