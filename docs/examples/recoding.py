"""Random linear network coding with no plan: a whole protocol, to copy and change.

    codedflow run butterfly --protocol recoding.py --set simulation.load=0.5

Every node sends each neighbour mixtures of the oldest generation in which it may have something
new for it. The neighbour answers each packet with its rank. What goes unanswered is sent again.
"""

import sim


class Peer:
    """What a node knows of the neighbour on one port."""

    done: int  # the neighbour has decoded all the generations before this one
    round_trip: float = 0.05  # seconds, smoothed
    is_timing: bool  # whether a timer is set for this port


class View:
    """What a node knows of one neighbour in one generation."""

    rank: int  # the neighbour's, as it last said
    sent: int  # packets, each of which carries this count
    answered: int  # the count on the last that was answered: any before it has come, or is lost
    common: int  # the rank that the two are known to share: what came from it, or reached it
    sent_at: float


def wake_all(node):
    for port in range(node.ports):
        node.wake(port)


def on_generation(node, generation):
    wake_all(node)


def credit(node, view, generation):
    """How many more packets could be new to a neighbour, besides those that are in flight."""
    rank = node.rank(generation)
    could_give = rank if rank == node.size else rank - view.common
    return min(could_give, node.size - view.rank) - (view.sent - view.answered)


def on_ready(node, port):
    peer = node.per_port(port)
    peer.done = max(peer.done, node.oldest)
    while peer.done <= node.newest and node.per_generation(port, peer.done).rank == node.size:
        peer.done += 1
    for generation in range(peer.done, node.newest + 1):
        view = node.per_generation(port, generation)
        if credit(node, view, generation) > 0:
            view.sent += 1
            view.sent_at = node.now
            node.send(port, generation, view.sent)
            if not peer.is_timing:
                peer.is_timing = True
                node.set_timer(peer.round_trip, port)
            return


def on_packet(node, port, packet):
    view = node.per_generation(port, packet.generation)
    view.rank = max(view.rank, packet.rank)
    if not packet.is_report:
        view.common += packet.is_new
        node.report(port, packet.generation, packet.number)
        if packet.generation < node.awaited and node.rank(packet.generation) < node.size:
            node.report(port, node.awaited, 0)  # a newcomer wants nothing from before it joined
        wake_all(node)
        return
    peer = node.per_port(port)
    if packet.number == 0:
        peer.done = max(peer.done, packet.generation)
    else:
        view.answered, view.common = max(view.answered, packet.number), view.common + 1
    if packet.number == view.sent > 0:
        peer.round_trip += (node.now - view.sent_at - peer.round_trip) / 8
    node.wake(port)


def on_timer(node, port):
    """Take packets for lost that have had no answer for two round trips."""
    peer = node.per_port(port)
    peer.is_timing = False
    for generation in range(max(peer.done, node.oldest), node.newest + 1):
        view = node.per_generation(port, generation)
        if node.now - view.sent_at > 2 * peer.round_trip:
            view.answered = view.sent
        peer.is_timing |= view.answered < view.sent
    if peer.is_timing:
        node.set_timer(peer.round_trip, port)
    node.wake(port)


protocol = sim.Handlers(
    on_generation=on_generation,
    on_ready=on_ready,
    on_packet=on_packet,
    on_timer=on_timer,
    per_port=Peer,
    per_generation=View,
)
