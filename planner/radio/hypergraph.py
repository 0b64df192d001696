"""A network with radios as arrays: hyperarcs, and the channels that they draw on.

A *hyperarc* is one way to send a packet, with an arc to each node that may get it. A radio is one
hyperarc, or one for each listener where there is no overhearing. A wire's arc is a hyperarc too.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from planner.common.arrays import Floats, Ints
from planner.network.air import Air
from planner.network.network import Network
from planner.network.reach import adjacency, reached
from planner.network.session import Session
from planner.options import Fairness

# No double tells a loss below this from none, once it is taken from 1.
_NO_LOSS = 1e-30


class Channel(NamedTuple):
    """A pool of capacity: a radio's `air`, a node's limit, or the channel of a `link`."""

    kind: Literal["air", "upload", "download", "link"]
    node: str = ""
    number: int = -1


class Hyperarcs(NamedTuple):
    """Hyperarc h leaves tail[h], and has the arcs first[h] to first[h + 1] − 1.

    By arc: its `owner` among the hyperarcs, its `head`, its `loss`, and its `strength`: −ln(loss).
    The hyperarcs that leave node v are leaving[v] to leaving[v + 1] − 1, and the arcs that enter
    it are entering[entries[v]:entries[v + 1]].
    """

    tail: Ints
    first: Ints
    owner: Ints
    head: Ints
    loss: Floats
    strength: Floats
    leaving: Ints
    entering: Ints
    entries: Ints


@dataclass(frozen=True, eq=False)
class Hypergraph:
    """Sessions that compete for the air and the wires. Every receiver can be reached.

    arcs: the network's number for each arc of the `hyperarcs`.
    channels: the air of the `radios` first, in their order, and then the wires and limits.
    capacity: each channel's bit/s, which for a radio is its rate while it has its turn.
    usage: channels × hyperarcs, the share of a channel that each bit/s sent takes.
    cliques: sets × radios, of each of which one radio sends at a time.
    """

    network: Network
    sessions: tuple[Session, ...]
    fairness: Fairness
    hyperarcs: Hyperarcs
    arcs: Ints
    radios: tuple[str, ...]
    channels: tuple[Channel, ...]
    capacity: Floats
    usage: csr_array
    cliques: csr_array

    @property
    def asked(self) -> Floats:
        """The most that each session wants."""
        return np.array([session.rate or np.inf for session in self.sessions])

    def indices(self, nodes: Sequence[str]) -> Ints:
        """The nodes' positions in the network."""
        return np.array([self.network.node_index[node] for node in nodes], dtype=np.int64)

    def supply(self, session: Session) -> Floats:
        """The share of the session's rate that starts at each node."""
        size = len(self.network.nodes)
        return np.bincount(self.indices(session.sources), session.fractions, size).astype(float)


class Sender(NamedTuple):
    """One hyperarc, and what each bit that it sends takes of each channel."""

    tail: int
    arcs: list[int]
    takes: Mapping[Channel, float]


def pose(network: Network, sessions: Sequence[Session], fairness: Fairness) -> Hypergraph:
    """Receivers that are cut off are left out, and so are sessions that then have none."""
    air = Air(network)
    capacity = {Channel("air", node): rate for node, rate in air.rate.items()}
    found = [*_radios(air), *_wires(network, capacity)]
    senders = sorted(found, key=lambda sender: sender.tail)
    hyperarcs, arcs = indexed(network, senders)
    row = {channel: number for number, channel in enumerate(capacity)}
    usage = [
        (amount / capacity[channel], row[channel], number)
        for number, sender in enumerate(senders)
        for channel, amount in sender.takes.items()
    ]
    members = [
        (1.0, number, row[Channel("air", node)])
        for number, clique in enumerate(air.cliques)
        for node in clique
    ]
    graph = adjacency(network, hyperarcs.tail[hyperarcs.owner], hyperarcs.head)
    served = (replace(each, receivers=reached(network, graph, each)) for each in sessions)
    return Hypergraph(
        network,
        tuple(each for each in served if each.receivers),
        fairness,
        hyperarcs,
        arcs,
        tuple(air.rate),
        tuple(capacity),
        np.array([*capacity.values()]),
        _matrix(usage, (len(capacity), len(senders))),
        _matrix(members, (len(air.cliques), len(air.rate))),
    )


def _radios(air: Air) -> Iterator[Sender]:
    for node, own in air.arcs.items():
        groups = [[*own.values()]] if air.network.overhearing else [[arc] for arc in own.values()]
        for arcs in groups:
            yield Sender(air.network.node_index[node], arcs, {Channel("air", node): 1.0})


def _wires(network: Network, capacity: dict[Channel, float]) -> Iterator[Sender]:
    """The arcs of wires that can carry something. Their channels are added to `capacity`."""
    limits = network.node_limits
    for number, link in enumerate(network.links):
        if link.is_radio or link.tail == link.head:
            continue
        for arc in range(2 * number, 2 * number + (1 if link.duplex == "one-way" else 2)):
            (tail, head), survival = network.ends(arc), 1 - network.loss(arc)
            own = Channel("link", number=network.channel(arc))
            room, takes = {own: link.capacity * (1 - link.background)}, {own: 1.0}
            if tail in limits and (upload := limits[tail].upload) is not None:
                room[Channel("upload", tail)], takes[Channel("upload", tail)] = upload, 1.0
            if head in limits and (download := limits[head].download) is not None:
                channel = Channel("download", head)
                room[channel], takes[channel] = download, survival
            if survival and all(room.values()):
                capacity |= room
                yield Sender(network.node_index[tail], [arc], takes)


def indexed(network: Network, senders: Sequence[Sender]) -> tuple[Hyperarcs, Ints]:
    """Hyperarcs in the order of their tails, and the network's number for each of their arcs."""
    arcs, index = [arc for sender in senders for arc in sender.arcs], network.node_index
    sizes = np.array([len(sender.arcs) for sender in senders], dtype=np.int64)
    tail = np.array([sender.tail for sender in senders], dtype=np.int64)
    head = np.array([index[network.ends(arc)[1]] for arc in arcs], dtype=np.int64)
    loss = np.array([network.loss(arc) for arc in arcs], dtype=float)
    nodes, entering = np.arange(len(index) + 1), np.argsort(head, kind="stable")
    hyperarcs = Hyperarcs(
        tail,
        np.concatenate([[0], np.cumsum(sizes)]),
        np.repeat(np.arange(len(senders)), sizes),
        head,
        loss,
        -np.log(np.maximum(loss, _NO_LOSS)),
        np.searchsorted(tail, nodes),
        entering,
        np.searchsorted(head[entering], nodes),
    )
    return hyperarcs, np.array(arcs, dtype=np.int64)


def _matrix(entries: Sequence[tuple[float, int, int]], shape: tuple[int, int]) -> csr_array:
    values, *places = np.reshape(entries, (-1, 3)).T
    return csr_array((values, np.array(places, dtype=np.int64)), shape)
