"""A code as gates: one for each symbol, stream, decoded symbol and state, and a sink a receiver."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from planner.arrays import Ints, Records
from planner.codes.model import Code
from planner.network.model import Network
from planner.streams.model import Term
from sim.engine.records import NONE
from sim.engine.state import BLIND_SINK, GATE, HOP, INPUT, MIXER, SINK, SOURCE, State

_CLOCK = Term("symbol", 0, coefficient=0)


class Wiring(NamedTuple):
    """Rows to add to the tables. The symbols' gates come first, and then the streams'."""

    gates: Records
    inputs: Records
    consumers: Ints
    hops: Records
    sinks: dict[str, int]


def wire(network: Network, code: Code, sinks: Mapping[str, int], state: State) -> Wiring:
    """Wire up a code, numbered to follow what `state` holds, as its next epoch."""
    streams, base = code.streams, len(state.gates)
    rows: list[tuple[int, int, int, int, int]] = []
    inputs: list[tuple[int, int, int, int]] = []
    hops: list[tuple[int, int]] = []
    first = {"symbol": 0, "stream": len(streams.symbols)}

    def add(
        kind: int, number: int, terms: Sequence[Term], arcs: Sequence[int] = (), delay: int = 0
    ) -> None:
        if kind == MIXER and all(term.lag for term in terms):
            terms = [*terms, _CLOCK]  # or it would send a whole lag's packets at once
        gate = base + len(rows)
        inputs.extend((first[t.kind] + t.number, gate, t.coefficient, t.lag) for t in terms)
        hops.extend((network.channel(arc), arc) for arc in arcs)
        rows.append((kind, number, len(terms), len(arcs), delay))

    for number in range(len(streams.symbols)):
        add(SOURCE, number, ())
    for number, (stream, terms) in enumerate(zip(streams.streams, code.inputs, strict=True)):
        add(MIXER, number, terms, stream.arcs)
    sink_gates = {}
    for receiver, decoder in code.decoders.items():
        if decoder:
            first |= {"decoded": len(rows), "state": len(rows) + len(decoder.symbols)}
            for terms in (*decoder.symbols, *decoder.state):
                add(MIXER, NONE, terms)
            decoded = [Term("decoded", number) for number in range(len(decoder.symbols))]
            add(SINK, sinks[receiver], decoded, delay=decoder.delay)
        else:
            add(BLIND_SINK, sinks[receiver], streams.arrivals(receiver))
        sink_gates[receiver] = base + len(rows) - 1

    gates, queues = np.zeros(len(rows), GATE), np.zeros(len(inputs), INPUT)
    for name, column in zip(
        ("kind", "number", "inputs", "hops", "delay"), np.array(rows).T, strict=True
    ):
        gates[name] = column
    producers, queues["gate"], queues["coefficient"], queues["lag"] = np.array(inputs).T
    queues["head"] = gates["successor"] = NONE
    gates["epoch"] = len(state.epochs)
    gates["consumers"] = np.bincount(producers, minlength=len(gates))
    gates["missing"] = np.bincount(queues["gate"][queues["lag"] == 0] - base, minlength=len(gates))
    for name, before in (
        ("input", state.inputs),
        ("consumer", state.consumers),
        ("hop", state.hops),
    ):
        counts = gates[f"{name}s"]
        gates[f"first_{name}"] = len(before) + np.cumsum(counts) - counts
    consumers = len(state.inputs) + np.argsort(producers, kind="stable")
    return Wiring(gates, queues, consumers, np.array(hops, dtype=HOP), sink_gates)
