"""Rounding a packing to streams, so that it can be simulated: each symbol follows whole trees."""

from collections.abc import Sequence

import cvxpy as cp
import numpy as np
from scipy import sparse

from planner.baselines.packing import Packing
from planner.baselines.trees import Tree
from planner.common.arrays import Ints
from planner.flows.solver import solve
from planner.streams.search import MIP_OPTIONS, Granularity, StreamSearch
from planner.streams.streams import NO_STREAMS, Path, Stream, Streams
from planner.streams.symbols import symbol_nodes


def round_packing(packing: Packing, efficiency: float, max_streams: int) -> list[Streams]:
    """Give each session streams that fit together and keep `efficiency` of its packed rate."""
    problem, served = packing.problem, np.flatnonzero(packing.rates).tolist()
    position = {session: index for index, session in enumerate(served)}
    deliveries = packing.deliveries
    kept = [n for n, t in enumerate(packing.trees) if deliveries[t.delivery].session in position]
    trees, usage = [packing.trees[n] for n in kept], packing.usage[:, kept].tocsr()
    owner = np.array([tree.delivery for tree in trees])
    session_of = np.array([position[deliveries[number].session] for number in owner])
    belongs = sparse.csr_array(
        (np.ones(len(owner)), (owner, np.arange(len(owner)))), shape=(len(deliveries), len(owner))
    )
    channels = np.flatnonzero(np.diff(usage.indptr))

    def fit(granularity: Granularity) -> Ints | None:
        needs = [
            granularity.counts[position[each.session]][each.source]
            if each.session in position
            else 0
            for each in deliveries
        ]
        counts = cp.Variable(len(trees), integer=True, bounds=[0, None])
        rows = usage[channels] * granularity.stream_rates[session_of]
        rows = rows / granularity.usable(problem.capacity)[channels, None]
        constraints = [belongs @ counts == np.array(needs), rows @ counts <= 1]
        program = cp.Problem(cp.Minimize(usage.sum(axis=0) @ counts), constraints)
        return np.rint(counts.value).astype(np.int64) if solve(program, **MIP_OPTIONS) else None

    search = StreamSearch(problem.only(served), packing.rates[served], fit)
    granularity, counts = search.fewest(efficiency, max_streams)
    rates = search.final_stream_rates(
        granularity, usage @ (counts * granularity.stream_rates[session_of])
    )
    rounded = [NO_STREAMS] * len(problem.sessions)
    for index, session in enumerate(served):
        own = np.repeat(np.arange(len(trees)), counts * (session_of == index))
        chosen = [trees[number] for number in own]
        rounded[session] = _as_streams(
            packing, session, chosen, granularity.counts[index], rates[index]
        )
    return rounded


def _as_streams(
    packing: Packing, number: int, trees: Sequence[Tree], counts: Ints, stream_rate: float
) -> Streams:
    network, session = packing.problem.network, packing.problem.sessions[number]
    symbols = symbol_nodes(session, counts)
    next_symbol = [int(counts[: each.source].sum()) for each in packing.deliveries]
    streams: list[Stream] = []
    paths: dict[str, list[Path]] = {node: [()] * len(symbols) for node in session.receivers}
    for tree in trees:
        symbol = next_symbol[tree.delivery]
        next_symbol[tree.delivery] += 1
        entering = {}
        for route in tree.routes:
            streams.append(Stream.along(network, route))
            entering[streams[-1].head] = len(streams) - 1
        for terminal in packing.deliveries[tree.delivery].terminals:
            node, path = network.nodes[terminal], []
            while node in entering:
                path.append(entering[node])
                node = streams[path[-1]].tail
            paths[network.nodes[terminal]][symbol] = tuple(reversed(path))
    frozen = {node: tuple(each) for node, each in paths.items()}
    return Streams(float(stream_rate), symbols, tuple(streams), frozen)
