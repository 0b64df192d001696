"""A fixed code as dataflow.

An *actor* makes one packet a generation from the packets in its *inputs*, each a queue. A packet
that was lost travels on as an erasure, which takes no link time: so every queue stays in step with
the generations, and a node knows of a loss when the packet would have come.
"""

from collections.abc import Callable

from planner.common.arrays import Ints
from planner.common.compilation import inline_kernel
from sim.engine.accounts import DATA, UNSOLVED, Frame
from sim.engine.core import Core, Queue, append, take
from sim.engine.loop import deliver, read_symbol, send
from sim.engine.records import NEVER, NONE, Count, Record, Row, Table, Ticks
from sim.engine.state import State, call, entry_point, service
from sim.engine.storage import ZERO, Buffer, add_term, combination, hold, release, release_all

SOURCE, MIXER, SINK, BLIND_SINK = range(4)  # kinds of actor; the last is a receiver that lacks rank


class EpochCode(Record):
    """An epoch's code. It has the same row as the epoch's `Pace`.

    Sessions that mix have a pace each, all in step, and share the code in the first one's row.

    A code with memory must clear it, or a loss would circle for ever. It does so at each `restart`
    or, if it has none, when its sources hear of a loss.
    """

    data: Count = NEVER  # the generations that carry symbols; the others flush the memory
    restart: Count
    flush: Count
    products: Row  # of the pool, for the field's 0
    wide: bool  # whether an element takes two bytes
    notice: Count  # the generations from a loss until the sources can act on it
    spoiled: Count = NONE  # the latest generation with a lost packet
    spoiled_by: int  # that packet's fate
    clear_at: Count  # the generation before which the memory is cleared
    clearing: Count  # the actors that have yet to reach that
    listeners: Count  # all actors but the sources


class Actor(Record):
    """A source's symbol, a stream, one sum of a decoder, or a receiver."""

    kind: int
    epoch: Row  # of its code
    pace: Row  # of the session that it works for
    number: int  # of its symbol among that session's, or of its stream or sink
    node: Row  # where its packets are used
    way: Row = NONE  # by which they get there, if they must: its protocol's port or route
    first_input: Row
    inputs: Count
    first_consumer: Row
    consumers: Count
    missing: Count  # its empty inputs
    fired: Count  # the generations that it has made
    passed: Count  # of those, the ones that have reached the node
    listed: bool  # among the ready
    delay: Count  # the generations for which a sink's decoder holds a symbol back
    cleared: Count  # the generation before which its memory was last cleared


class Input(Record):
    """One term of an actor's sum."""

    actor: Row
    producer: Row
    coefficient: int
    lag: Count
    position: Count  # the generation that is taken next; those below 0 are empty, and not queued


class Dataflow(State):
    """The actors, and the stages at their ends, which a protocol provides.

    carry(actor, generation, buffer): takes a packet along the actor's `way`, and gives True. If it
        is not bound, that way is a port.
    collect(sink, generation, index): takes its `symbols`, of the generation with that index.
    """

    core: Core
    epochs: Table[EpochCode]
    actors: Table[Actor]
    inputs: Table[Input]
    queues: Table[Queue]  # by input
    consumers: Table[Row]  # for each actor, the inputs that it feeds
    ready: Table[Row]  # a stack of the actors that have all their inputs
    ready_count: Count
    symbols: Ints
    carry: Callable[[Row, Count, Buffer], bool]
    collect: Callable[[Row, Count, Count], None]


@inline_kernel
def carrying_index(epoch: EpochCode, generation: Count) -> Count:
    """A generation's place among those that carry symbols; NONE if it only flushes the memory."""
    index = generation
    if epoch.restart and generation >= 0:
        carrying, place = epoch.restart - epoch.flush, generation % epoch.restart
        index = generation // epoch.restart * carrying + place if place < carrying else NONE
    return index if 0 <= index < epoch.data else NONE


@inline_kernel
def _supply(flow: Dataflow, number: Row) -> None:
    """One of an actor's missing inputs has come."""
    actor = flow.actors[number]
    actor.missing -= 1
    if actor.missing == 0 and not actor.listed:
        actor.listed, flow.ready[flow.ready_count] = True, number
        flow.ready_count += 1


@inline_kernel
def _is_empty(flow: Dataflow, number: Row) -> bool:
    return flow.queues[number].head == NONE and flow.inputs[number].position >= 0


@inline_kernel
def _pass_on(flow: Dataflow, actor: Actor, buffer: Buffer) -> None:
    """Hand an actor's next packet, which has reached its node, to the actors that use it there."""
    epoch, pool = flow.epochs[actor.epoch], flow.core.pool
    if buffer < ZERO and actor.way != NONE and actor.passed > epoch.spoiled:
        epoch.spoiled, epoch.spoiled_by = actor.passed, -buffer
    for at in range(actor.first_consumer, actor.first_consumer + actor.consumers):
        number = flow.consumers[at]
        if _is_empty(flow, number):
            _supply(flow, flow.inputs[number].actor)
        append(flow.core, flow.queues[number]).buffer = buffer
    actor.passed += 1
    if buffer > ZERO and actor.consumers:
        pool.references[buffer] += actor.consumers - 1
        hold(pool, actor.node, 1)
    else:
        release(pool, buffer)


@inline_kernel
def _next_input(flow: Dataflow, number: Row) -> Buffer:
    term, buffer = flow.inputs[number], ZERO
    if term.position >= 0:
        buffer = take(flow.core, flow.queues[number]).buffer
    term.position += 1
    flow.actors[term.actor].missing += _is_empty(flow, number)
    if buffer > ZERO:  # its node holds it until the last of those that use it has
        producer, is_awaited = flow.actors[term.producer], False
        for at in range(producer.first_consumer, producer.first_consumer + producer.consumers):
            is_awaited = flow.inputs[flow.consumers[at]].position < term.position
            if is_awaited:
                break
        hold(flow.core.pool, producer.node, 0 if is_awaited else -1)
    return buffer


@inline_kernel
def _mix(flow: Dataflow, actor: Actor) -> Buffer:
    """The sum of an actor's next inputs. It is an erasure if any of them is."""
    epoch, pool, result = flow.epochs[actor.epoch], flow.core.pool, ZERO
    memory = actor.fired % epoch.restart if epoch.restart else actor.fired - actor.cleared
    for at in range(actor.first_input, actor.first_input + actor.inputs):
        term, buffer = flow.inputs[at], _next_input(flow, at)
        if term.coefficient == 0 or term.lag > memory:
            release(pool, buffer)
        elif buffer <= ZERO:
            result = min(result, buffer)
        elif actor.inputs == 1 and term.coefficient == 1:
            return buffer
        else:
            add_term(pool, epoch.products + term.coefficient, buffer)
    count = pool.terms
    if count and result == ZERO:
        result = combination(pool, epoch.wide)
    pool.terms = 0
    release_all(pool, pool.operands[:count])
    return result


@inline_kernel
def _gather(flow: Dataflow, number: Row) -> None:
    """Take a sink's next symbols, and have them collected unless they only flush the memory."""
    sink = flow.actors[number]
    epoch, generation = flow.epochs[sink.epoch], sink.fired - sink.delay
    index, erasure = carrying_index(epoch, generation), ZERO
    if sink.kind == BLIND_SINK or index == NONE:
        erasure = -UNSOLVED
    elif generation < sink.cleared:  # the rest of it went with the memory
        erasure = -epoch.spoiled_by
    for at in range(sink.inputs):
        flow.symbols[at] = _next_input(flow, sink.first_input + at)
        if erasure:
            release(flow.core.pool, flow.symbols[at])
            flow.symbols[at] = erasure
    call(flow.collect, number, generation, index)


@inline_kernel
def send_along(flow: Dataflow, number: Row, generation: Count, buffer: Buffer, kind: int) -> None:
    """Send a stream's packet, or its erasure."""
    core, actor = flow.core, flow.actors[number]
    session, size = core.paces[actor.pace].session, core.links.packet_bytes * (buffer >= ZERO)
    send(core, actor.way, Frame(kind, session, actor.number, generation, size, buffer, number, 0))


@inline_kernel
def fire(flow: Dataflow, number: Row, buffer: Buffer) -> None:
    """An actor's next packet has reached its node. Fire all the actors that this makes ready."""
    while True:
        if number != NONE:
            _pass_on(flow, flow.actors[number], buffer)
        if not flow.ready_count:
            return
        flow.ready_count -= 1
        number, buffer = flow.ready[flow.ready_count], ZERO
        actor = flow.actors[number]
        epoch = flow.epochs[actor.epoch]
        if epoch.clearing and actor.fired == epoch.clear_at:
            actor.cleared, epoch.clearing = actor.fired, epoch.clearing - 1
        if actor.kind == MIXER:
            buffer = _mix(flow, actor)
        else:
            _gather(flow, number)
        actor.fired, actor.listed, actor.missing = actor.fired + 1, False, actor.missing + 1
        _supply(flow, number)  # which lists it again, if its next generation is there already
        if actor.way != NONE:
            if not call(flow.carry, number, actor.fired - 1, buffer):
                send_along(flow, number, actor.fired - 1, buffer, DATA)
            number = NONE


@service
def arrive(flow: Dataflow, number: Row, buffer: Buffer) -> None:
    """`fire`, compiled once for those who call it less often."""
    fire(flow, number, buffer)


@inline_kernel
def source_symbol(flow: Dataflow, number: Row, index: Count) -> Buffer:
    """A source's symbol of the generation with this `carrying_index`."""
    if index == NONE:
        return ZERO
    source = flow.actors[number]
    pace = flow.core.paces[source.pace]
    symbol = pace.first_symbol + index * pace.symbols + source.number
    return read_symbol(flow.core, pace.session, symbol)


@inline_kernel
def emit(flow: Dataflow, number: Row, buffer: Buffer) -> None:
    """Put in a source's next packet, and have the memory cleared if a loss calls for it."""
    source = flow.actors[number]
    epoch = flow.epochs[source.epoch]
    if epoch.notice and epoch.spoiled >= epoch.clear_at and not epoch.clearing:
        epoch.clear_at, epoch.clearing = source.fired + epoch.notice, epoch.listeners
    source.fired += 1
    arrive(flow, number, buffer)


@service
def open_plain(flow: Dataflow, number: Row, generation: Count, _: Ticks) -> bool:
    """`on_generation`, for a source that sends its symbols as they are."""
    index = carrying_index(flow.epochs[flow.actors[number].epoch], generation)
    emit(flow, number, source_symbol(flow, number, index))
    return True


@inline_kernel
def deliver_symbols(flow: Dataflow, sink: Actor, index: Count, born: Ticks) -> None:
    """Deliver a sink's `symbols`, as the generation of data with this index."""
    pace = flow.core.paces[sink.pace]
    if index != NONE:
        first = pace.first_symbol + index * pace.symbols
        deliver(flow.core, flow.symbols[: sink.inputs], sink.number, born, pace.session, first)


@entry_point
def forget(flow: Dataflow, first_input: Row, last_input: Row) -> None:
    """Empty the memory of a code whose epoch is over."""
    for number in range(first_input, last_input):
        flow.inputs[number].position = max(flow.inputs[number].position, 0)
        while flow.queues[number].head != NONE:
            release(flow.core.pool, _next_input(flow, number))
