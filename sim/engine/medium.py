"""The air: who hears a transmission, and whether another one spoils it. It knows no schedule.

A transmission makes noise at some *ears* for as long as it lasts. A listener gets the packet only
if its ear had no other noise meanwhile, and then by its own link's loss. Under `two-hop` a node's
ear hears its neighbours and itself. Under `all` there is one ear for all, and under `none` none.
"""

from planner.common.compilation import inline_kernel
from planner.network.air import Air
from planner.network.network import Network
from sim.engine.accounts import ARRIVES, LOST, REPAIR, Frame
from sim.engine.channels import LinkTables, charge, is_spoilt, propagate, trace
from sim.engine.records import NONE, Count, Record, Row, Table, Ticks, starts
from sim.engine.state import State, service


class Radio(Record):
    """A node's radio in the present phase."""

    service: Ticks  # for a full packet; 0 while nobody hears it
    ear: Row
    first_listener: Row
    listeners: Count
    got: Count  # the number of the last transmission that reached it


class Listener(Record):
    """A node that hears a radio, and the link by which it does."""

    node: Row
    arc: int
    channel: Row


class Ear(Record):
    """A place where transmissions can meet."""

    noise_until: Ticks
    clash: Ticks = NONE  # when a transmission last began during another


class Medium(State):
    """`radios` and `ears` go by node."""

    radios: Table[Radio]
    listeners: Table[Listener]
    ears: Table[Ear]
    ended: Count  # transmissions

    def tune(self, network: Network, services: dict[float, Ticks]) -> None:
        """Take on a phase's links, given the ticks that a packet takes at each rate."""
        air, index = Air(network), network.node_index
        own = [air.arcs.get(node, {}) for node in network.nodes]
        self.add(ears=Ear.table(len(own) - len(self.ears)))
        self.radios = Radio.table(
            len(own),
            service=[services.get(air.rate.get(node, 0.0), 0) for node in network.nodes],
            ear={"two-hop": range(len(own)), "all": 0, "none": NONE}[network.interference],
            first_listener=starts([*map(len, own)]),
            listeners=[*map(len, own)],
        )
        rows = [(index[n], arc, network.channel(arc)) for each in own for n, arc in each.items()]
        self.listeners = Listener.of(rows)


@inline_kernel
def _make_noise(ear: Ear, start: Ticks, end: Ticks) -> None:
    if start < ear.noise_until:
        ear.clash = start
    ear.noise_until = max(ear.noise_until, end)


@service
def radiate(links: LinkTables, medium: Medium, node: Row, now: Ticks, packet: Frame) -> Ticks:
    """A radio starts to send a packet. Gives when it ends, which is when to `receive` it."""
    radio, size, full = medium.radios[node], packet.size, links.packet_bytes
    end = now + (radio.service if size == full else int(radio.service * (size / full)))
    charge(links, packet)
    if radio.ear != NONE:
        _make_noise(medium.ears[radio.ear], now, end)
        for at in range(radio.first_listener, radio.first_listener + radio.listeners):
            ear = medium.radios[medium.listeners[at].node].ear
            if ear != radio.ear:
                _make_noise(medium.ears[ear], now, end)
    return end


@service
def receive(
    links: LinkTables, medium: Medium, node: Row, only: Row, start: Ticks, now: Ticks, packet: Frame
) -> None:
    """Draw who gets a node's transmission that ends now: of all its listeners, or `only` one.

    Of one tick, all that end must be received before any other starts.
    """
    radio = medium.radios[node]
    medium.ended += 1
    for at in range(radio.first_listener, radio.first_listener + radio.listeners):
        listener = medium.listeners[at]
        if only != NONE and only != listener.node:
            continue
        channel, own, fate = links.channels[listener.channel], medium.radios[listener.node], LOST
        channel.packets += 1
        channel.busy += now - start
        channel.feedback_busy += (now - start) * (packet.kind > REPAIR)
        if own.ear != NONE and medium.ears[own.ear].clash >= start:
            channel.collisions += 1
        else:
            fate = propagate(links, channel, listener.arc, now)[0]
        if len(links.trace):
            trace(links, packet, listener.arc, start, now, fate)
        if fate == ARRIVES and not is_spoilt(links, packet):
            own.got = medium.ended


@inline_kernel
def heard(medium: Medium, node: Row) -> bool:
    """Whether a node got the transmission that has just ended."""
    return medium.radios[node].got == medium.ended
