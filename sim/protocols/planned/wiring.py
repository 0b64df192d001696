"""A code as actors: one for each symbol, stream, decoded symbol, state and receiver."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from planner.codes.code import Code
from planner.common.arrays import Ints, Records
from planner.network.network import Network
from planner.streams.streams import Term
from sim.engine.records import NONE
from sim.protocols.planned.state import ACTOR, BLIND_SINK, HOP, INPUT, MIXER, SINK, SOURCE, State

_CLOCK = Term("symbol", 0, coefficient=0)


class Wiring(NamedTuple):
    """Rows to add to the tables. The symbols' actors come first, and then the streams'."""

    actors: Records
    inputs: Records
    consumers: Ints
    hops: Records
    sinks: dict[str, int]


def wire(network: Network, code: Code, sinks: Mapping[str, int], state: State) -> Wiring:
    """Wire up a code, numbered to follow what `state` holds, as its next epoch."""
    streams, base = code.streams, len(state.actors)
    rows: list[tuple[int, int, int, int, int]] = []
    inputs: list[tuple[int, int, int, int]] = []
    hops: list[tuple[int, int]] = []
    first = {"symbol": 0, "stream": len(streams.symbols)}

    def add(
        kind: int, number: int, terms: Sequence[Term], arcs: Sequence[int] = (), delay: int = 0
    ) -> None:
        if kind == MIXER and all(term.lag for term in terms):
            terms = [*terms, _CLOCK]  # or it would send a whole lag's packets at once
        actor = base + len(rows)
        inputs.extend((first[t.kind] + t.number, actor, t.coefficient, t.lag) for t in terms)
        hops.extend((network.channel(arc), arc) for arc in arcs)
        rows.append((kind, number, len(terms), len(arcs), delay))

    for number in range(len(streams.symbols)):
        add(SOURCE, number, ())
    for number, (stream, terms) in enumerate(zip(streams.streams, code.inputs, strict=True)):
        add(MIXER, number, terms, stream.arcs)
    sink_actors = {}
    for receiver, decoder in code.decoders.items():
        if decoder:
            first |= {"decoded": len(rows), "state": len(rows) + len(decoder.symbols)}
            for terms in (*decoder.symbols, *decoder.state):
                add(MIXER, NONE, terms)
            decoded = [Term("decoded", number) for number in range(len(decoder.symbols))]
            add(SINK, sinks[receiver], decoded, delay=decoder.delay)
        else:
            add(BLIND_SINK, sinks[receiver], streams.arrivals(receiver))
        sink_actors[receiver] = base + len(rows) - 1

    actors, queues = np.zeros(len(rows), ACTOR), np.zeros(len(inputs), INPUT)
    for name, column in zip(
        ("kind", "number", "inputs", "hops", "delay"), np.array(rows).T, strict=True
    ):
        actors[name] = column
    producers, queues["actor"], queues["coefficient"], queues["lag"] = np.array(inputs).T
    queues["head"] = actors["successor"] = NONE
    actors["epoch"] = len(state.epochs)
    actors["consumers"] = np.bincount(producers, minlength=len(actors))
    actors["missing"] = np.bincount(
        queues["actor"][queues["lag"] == 0] - base, minlength=len(actors)
    )
    for name, before in (
        ("input", state.inputs),
        ("consumer", state.consumers),
        ("hop", state.hops),
    ):
        counts = actors[f"{name}s"]
        actors[f"first_{name}"] = len(before) + np.cumsum(counts) - counts
    consumers = len(state.inputs) + np.argsort(producers, kind="stable")
    return Wiring(actors, queues, consumers, np.array(hops, dtype=HOP), sink_actors)
