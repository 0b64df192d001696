"""A plan's codes as actors: one for each symbol, stream, decoded symbol, state and receiver."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from planner.codes.code import Code
from planner.common.arrays import Ints
from planner.fields.field import is_wide
from planner.streams.streams import Term
from sim.blocks.dataflow import (
    BLIND_SINK,
    MIXER,
    SINK,
    SOURCE,
    Actor,
    Dataflow,
    EpochCode,
    Input,
    forget,
)
from sim.blocks.handover import Epoch, EpochCarrier
from sim.blocks.timing import OfferedPlan
from sim.engine.core import Queue
from sim.engine.records import NEVER, NONE, Row, Table, numbers, rows_in, starts
from sim.engine.world import Process, World

_CLOCK = Term("symbol", 0, coefficient=0)


def planned_code(offer: OfferedPlan) -> Code:
    """The coefficients of a session that has them."""
    assert isinstance(offer.code, Code)
    return offer.code


def carrying(code: Code, generations: int) -> int:
    """How many of the first generations carry symbols."""
    if not code.restart:
        return generations
    blocks, rest = divmod(generations, code.restart)
    return blocks * (code.restart - code.flush) + min(rest, code.restart - code.flush)


def restart_notice(offer: OfferedPlan, period: float) -> int:
    """The generations from a loss until the sources can act on it; 0 if they never need to."""
    code = planned_code(offer)
    if code.restart or not code.has_memory:
        return 0
    way_back = offer.longest_path(lambda arcs: sum(offer.slowest[arc] for arc in arcs))
    return math.ceil(way_back / period) + 2  # one under way, and one that has begun


@dataclass(frozen=True)
class Wired:
    """The actors of an epoch, or of several that mix, and their inputs."""

    epochs: Sequence[Epoch]
    actors: range
    inputs: range


class FixedCode(Dataflow, EpochCarrier):
    """Sources, coding nodes and decoders, as actors that each wait only for their own inputs.

    In an epoch's range, the symbols' actors come first, and then the streams'.
    """

    def __init__(self, world: World) -> None:
        super().__init__(core=world)
        self.world, self.wired = world, list[Wired]()

    def wire_up(self, *epochs: Epoch) -> None:
        """Add the actors of an epoch, or of several that mix."""
        code, (actors, inputs, consumers) = planned_code(epochs[0].timing), _wire(self, epochs)
        rows = EpochCode.table(
            len(epochs),
            restart=code.restart,
            flush=code.flush,
            products=self.core.pool.products_of(code.field),
            wide=is_wide(code.field),
            notice=max(restart_notice(each.timing, each.timing.period) for each in epochs),
            listeners=len(actors) - len(code.streams.symbols),
        )
        self.add(epochs=rows, consumers=consumers)
        own = self.add(actors=actors, ready=numbers(len(actors)))
        terms = self.add(inputs=inputs, queues=Queue.table(len(inputs)))
        self.symbols = numbers(max(len(self.symbols), actors["inputs"].max()))
        self.wired += [Wired(epochs, own, terms)] * len(epochs)

    def sources(self, epoch: Epoch) -> Ints:
        """The numbers of the symbols' actors."""
        return np.array(self.wired[epoch.number].actors[: len(epoch.timing.streams.symbols)])

    def streams_of(self, epoch: Epoch) -> Table[Actor]:
        """The streams' actors, which can be written to."""
        own = self.wired[epoch.number].actors[len(epoch.timing.streams.symbols) :]
        return rows_in(self.actors, own[: len(epoch.timing.streams.streams)])

    def started(self, epoch: Epoch) -> int:
        return self.world.paces[self.wired[epoch.number].epochs[0].number].started

    def symbols_in(self, epoch: Epoch, generations: int) -> int:
        return carrying(planned_code(epoch.timing), generations) * epoch.timing.symbols

    def stop(self, epoch: Epoch, least: int) -> int:
        if (total := self.world.paces[epoch.number].total) != NEVER:  # with one that it mixes
            return self.symbols_in(epoch, total - planned_code(epoch.timing).flush)
        return self.end_after(epoch, least)

    def end_after(self, epoch: Epoch, least: int) -> int:
        """End with a flush, once so many generations have carried data. Gives all the symbols."""
        code, wired = planned_code(epoch.timing), self.wired[epoch.number]
        flushes = least // (code.restart - code.flush) * code.flush if code.restart else 0
        generations = max(least + flushes, self.started(epoch))
        rows = [e.number for e in wired.epochs]
        self.epochs["data"][rows] = carrying(code, generations)
        self.world.paces["total"][rows] = generations + code.flush
        if rows_in(self.inputs, wired.inputs)["lag"].any():
            self.world.clock.process(self._forget_when_done(epoch, generations + code.flush))
        return self.symbols_in(epoch, generations)

    def _forget_when_done(self, epoch: Epoch, total: int) -> Process:
        world, wired = self.world, self.wired[epoch.number]

        def lacking() -> int | None:
            actors = rows_in(self.actors, wired.actors)
            return int((actors["passed"][actors["consumers"] > 0] < total).sum()) or None

        latency = world.ticks(epoch.timing.latency)
        if (yield from world.outlast(lacking, latency, lambda _: not world.is_moving)):
            forget(self, wired.inputs.start, wired.inputs.stop)


def _wire(flow: FixedCode, epochs: Sequence[Epoch]) -> tuple[Table[Actor], Table[Input], Ints]:
    """The actors, inputs and consumers that are to follow what `flow` holds."""
    network = flow.world.links.network
    codes = {epoch.number: planned_code(epoch.timing) for epoch in epochs}
    shared, base, index = codes[epochs[0].number], len(flow.actors), network.node_index
    actors: list[tuple[int, int, int, int, int, int]] = []
    inputs: list[tuple[int, int, int, int]] = []
    first = {"symbol": 0, "stream": len(shared.streams.symbols)}

    def add(
        kind: int, pace: Row, number: int, node: str, terms: Sequence[Term], delay: int = 0
    ) -> None:
        if kind == MIXER and all(term.lag for term in terms):
            terms = [*terms, _CLOCK]  # or it would send a whole lag's packets at once
        actor = base + len(actors)
        inputs.extend((first[t.kind] + t.number, actor, t.coefficient, t.lag) for t in terms)
        actors.append((kind, pace, number, index[node], len(terms), delay))

    def add_receiver(pace: Row, sink: int, node: str) -> None:
        if not (decoder := codes[pace].decoders[node]):
            add(BLIND_SINK, pace, sink, node, codes[pace].streams.arrivals(node))
        elif not decoder.state and all(map(is_copy, decoder.symbols)):
            add(SINK, pace, sink, node, [terms[0] for terms in decoder.symbols], decoder.delay)
        else:
            first.update(decoded=len(actors), state=len(actors) + len(decoder.symbols))
            for terms in (*decoder.symbols, *decoder.state):
                add(MIXER, pace, NONE, node, terms)
            decoded = [Term("decoded", number) for number in range(len(decoder.symbols))]
            add(SINK, pace, sink, node, decoded, decoder.delay)

    owners = {n: (pace, at) for pace, c in codes.items() for at, n in enumerate(c.streams.own)}
    for number, node in enumerate(shared.streams.symbols):
        add(SOURCE, *owners[number], node, ())
    users = _users(codes)
    for number, stream in enumerate(shared.streams.streams):
        add(MIXER, users.get(number, epochs[0].number), number, stream.head, shared.inputs[number])
    for epoch in epochs:
        for node in codes[epoch.number].decoders:
            add_receiver(epoch.number, epoch.sinks[node], node)

    producers, takers, coefficients, lags = np.array(inputs).T
    kinds, paces, numbers, nodes, counts, delays = np.array(actors).T
    consumers = np.bincount(producers, minlength=len(actors))
    return (
        Actor.table(
            len(actors),
            kind=kinds,
            epoch=len(flow.epochs),
            pace=paces,
            number=numbers,
            node=nodes,
            first_input=starts(counts, len(flow.inputs)),
            inputs=counts,
            first_consumer=starts(consumers, len(flow.consumers)),
            consumers=consumers,
            missing=np.bincount(takers[lags == 0] - base, minlength=len(actors)),
            delay=delays,
        ),
        Input.table(
            len(inputs),
            actor=takers,
            producer=base + producers,
            coefficient=coefficients,
            lag=lags,
            position=-lags,
        ),
        len(flow.inputs) + np.argsort(producers, kind="stable"),
    )


def _users(codes: Mapping[Row, Code]) -> dict[int, Row]:
    """Where sessions mix: the first that decodes from each stream, whose accounts it goes to."""
    users: dict[int, Row] = {}
    for pace, code in codes.items() if len(codes) > 1 else ():
        trail = [term for each in code.decoders.values() if each for term in each.packets]
        for term in trail:
            if term.kind == "stream" and term.number not in users:
                users[term.number] = pace
                trail += code.inputs[term.number]
    return users


def is_copy(terms: Sequence[Term]) -> bool:
    """Whether a combination only passes on a packet that its node has had from elsewhere."""
    only = terms[0] if len(terms) == 1 else _CLOCK
    return only.kind in ("symbol", "stream") and only.coefficient == 1 and not only.lag
