"""A session's flows or trees, as the ways in which nodes pass credits on.

A *credit*, as in MORE (Chachulski and others), is one packet's worth of a generation that a node is
to bring nearer to one receiver. Sources start with one for each symbol and receiver. A transmission
spends a credit for every receiver at once, if a listener that is nearer to that receiver hears it
and so takes the credit over. The credits that reach a receiver have then followed disjoint paths,
so random mixtures give it as much rank.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from graphlib import CycleError, TopologicalSorter
from typing import NamedTuple

from planner.common.errors import InputError
from planner.decisions import SessionPlan
from planner.network.air import Air
from planner.network.network import Network
from planner.radio.forwarding import Forwarding
from sim.engine.records import NONE

_TRICKLE = 1e-3  # of the rate. A way that carries less is left out: a generation would wait for it.


class Exit(NamedTuple):
    """How a node sends: to the one listener of an `arc` or, if that is NONE, to all who hear it."""

    node: str
    arc: int


class Start(NamedTuple):
    """A source, the way that its symbols take, and their share of the session's."""

    node: str
    way: int
    share: float


class Step(NamedTuple):
    """The credits to one receiver that leave a node by one exit.

    way: the number of a tree; 0 for flows.  share: of the session's symbols.
    onward: by arc, the part of them that its listener takes over.
    """

    way: int
    receiver: str
    exit: Exit
    share: float
    onward: Mapping[int, float]


@dataclass(frozen=True)
class Routing:
    """For each way and receiver, the `steps` are in an order in which credits can take them."""

    receivers: tuple[str, ...]
    starts: tuple[Start, ...]
    steps: tuple[Step, ...]


def routing_of(air: Air, plan: SessionPlan) -> Routing:
    """The routing of a session that has a rate."""
    assert plan.forwarding
    session, forwarding = plan.session, plan.forwarding
    shares = dict(zip(session.sources, session.fractions, strict=True))
    receivers = tuple(node for node in session.receivers if node not in plan.unreachable)
    if forwarding.trees:
        starts, steps = _along_trees(air.network, forwarding, shares, receivers)
    else:
        starts = [Start(node, 0, share) for node, share in shares.items()]
        steps = [s for node in receivers for s in _along_flow(air, forwarding, shares, node)]
    leaving = {(step.way, step.receiver, step.exit.node) for step in steps}
    for start in starts:
        for node in receivers:
            if node != start.node and (start.way, node, start.node) not in leaving:
                raise InputError(
                    f"The plan has no way from {start.node!r} to {node!r}. Plan again."
                )
    return Routing(receivers, tuple(starts), tuple(steps))


def _along_flow(
    air: Air, forwarding: Forwarding, shares: Mapping[str, float], receiver: str
) -> Iterator[Step]:
    network, reaching = air.network, defaultdict(float, shares)
    leaving: dict[str, dict[int, float]] = defaultdict(dict)
    for arc, rate in forwarding.flows.get(receiver, {}).items():
        leaving[network.ends(arc)[0]][arc] = rate
    heads = {node: [network.ends(arc)[1] for arc in own] for node, own in leaving.items()}
    try:
        backwards = [*TopologicalSorter(heads).static_order()]
    except CycleError:
        raise InputError(f"The plan's flow to {receiver!r} has a cycle. Plan again.") from None
    for node in reversed(backwards):
        if node == receiver or not (reaching[node] and leaving[node]):
            continue
        least = min(_TRICKLE * forwarding.rate, max(leaving[node].values()))
        kept = {arc: rate for arc, rate in leaving[node].items() if rate >= least}
        exits: dict[int, dict[int, float]] = defaultdict(dict)
        for arc, rate in kept.items():
            is_shared = network.overhearing and network.links[arc // 2].is_radio
            share = reaching[node] * rate / sum(kept.values())
            exits[NONE if is_shared else arc][arc] = share
            reaching[network.ends(arc)[1]] += share
        for key, own in exits.items():
            total = sum(own.values())
            onward = {arc: share / total for arc, share in own.items()}
            yield Step(0, receiver, Exit(node, key), total, onward)


def _along_trees(
    network: Network,
    forwarding: Forwarding,
    shares: Mapping[str, float],
    receivers: tuple[str, ...],
) -> tuple[list[Start], list[Step]]:
    starts, steps = list[Start](), list[Step]()
    for source, share in shares.items():
        own = [tree for tree in forwarding.trees if tree.source == source]
        least = min(_TRICKLE * forwarding.rate, max((tree.rate for tree in own), default=0.0))
        own = [tree for tree in own if tree.rate >= least]
        starts += [Start(source, len(starts), share)] * (not own)  # it is the only receiver
        for tree in own:
            part = share * tree.rate / sum(each.rate for each in own)
            starts.append(start := Start(source, len(starts), part))
            entry = {network.ends(arc)[1]: arc for arc in tree.arcs}
            for receiver in receivers:
                path, node = [], receiver
                while node in entry:
                    arc, node = entry[node], network.ends(entry[node])[0]
                    path.append(Step(start.way, receiver, Exit(node, arc), part, {arc: 1.0}))
                steps += reversed(path)
    return starts, steps
