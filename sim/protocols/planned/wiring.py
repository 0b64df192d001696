"""A code as actors: one for each symbol, stream, decoded symbol, state and receiver."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from planner.codes.code import Code
from planner.common.arrays import Ints, Records
from planner.network.network import Network
from planner.streams.streams import Term
from sim.engine.packets.storage import rows, starts
from sim.engine.records import NONE
from sim.protocols.planned.state import ACTOR, BLIND_SINK, INPUT, MIXER, SINK, SOURCE, Dataflow

_CLOCK = Term("symbol", 0, coefficient=0)


class Wiring(NamedTuple):
    """Rows to add to the tables. The symbols' actors come first, and then the streams'."""

    actors: Records
    inputs: Records
    consumers: Ints
    sinks: dict[str, int]


def wire(network: Network, code: Code, sinks: Mapping[str, int], flow: Dataflow) -> Wiring:
    """Wire up a code, numbered to follow what `flow` holds, as its next epoch."""
    streams, base, index = code.streams, len(flow.actors), network.node_index
    actors: list[tuple[int, int, int, int, int]] = []
    inputs: list[tuple[int, int, int, int]] = []
    first = {"symbol": 0, "stream": len(streams.symbols)}

    def add(kind: int, number: int, node: str, terms: Sequence[Term], delay: int = 0) -> None:
        if kind == MIXER and all(term.lag for term in terms):
            terms = [*terms, _CLOCK]  # or it would send a whole lag's packets at once
        actor = base + len(actors)
        inputs.extend((first[t.kind] + t.number, actor, t.coefficient, t.lag) for t in terms)
        actors.append((kind, number, index[node], len(terms), delay))

    for number, node in enumerate(streams.symbols):
        add(SOURCE, number, node, ())
    for number, (stream, terms) in enumerate(zip(streams.streams, code.inputs, strict=True)):
        add(MIXER, number, stream.head, terms)
    sink_actors = {}
    for node, decoder in code.decoders.items():
        if not decoder:
            add(BLIND_SINK, sinks[node], node, streams.arrivals(node))
        elif not decoder.state and all(map(is_copy, decoder.symbols)):
            add(SINK, sinks[node], node, [terms[0] for terms in decoder.symbols], decoder.delay)
        else:
            first |= {"decoded": len(actors), "state": len(actors) + len(decoder.symbols)}
            for terms in (*decoder.symbols, *decoder.state):
                add(MIXER, NONE, node, terms)
            decoded = [Term("decoded", number) for number in range(len(decoder.symbols))]
            add(SINK, sinks[node], node, decoded, decoder.delay)
        sink_actors[node] = base + len(actors) - 1

    producers, takers, coefficients, lags = np.array(inputs).T
    kinds, numbers, nodes, counts, delays = np.array(actors).T
    consumers = np.bincount(producers, minlength=len(actors))
    return Wiring(
        rows(
            ACTOR,
            len(actors),
            kind=kinds,
            epoch=len(flow.epochs),
            number=numbers,
            node=nodes,
            first_input=starts(counts, len(flow.inputs)),
            inputs=counts,
            first_consumer=starts(consumers, len(flow.consumers)),
            consumers=consumers,
            missing=np.bincount(takers[lags == 0] - base, minlength=len(actors)),
            delay=delays,
            successor=NONE,
        ),
        rows(
            INPUT,
            len(inputs),
            actor=takers,
            producer=base + producers,
            coefficient=coefficients,
            lag=lags,
            position=-lags,
            head=NONE,
        ),
        len(flow.inputs) + np.argsort(producers, kind="stable"),
        sink_actors,
    )


def is_copy(terms: Sequence[Term]) -> bool:
    """Whether a combination only passes on a packet that its node has had from elsewhere."""
    only = terms[0] if len(terms) == 1 else _CLOCK
    return only.kind in ("symbol", "stream") and only.coefficient == 1 and not only.lag
