"""The node that a user's handlers are given. Their kernels count as this module's."""

import inspect
from collections.abc import Callable
from functools import cache, wraps
from typing import Any, NamedTuple

import numba

from planner.common.arrays import Ints
from planner.common.compilation import inline_kernel
from planner.common.errors import InputError, require
from sim.engine.randomness import uniform
from sim.engine.records import Count, Record, Row, Table
from sim.engine.state import State, StateType, WordsModel, call


class Arrival(NamedTuple):
    """A packet, as `on_packet` sees it. Its `rank` is its sender's."""

    generation: Count
    is_report: bool
    is_new: bool
    rank: Count
    number: int


class NodeView(State):
    """The node whose handler runs. docs/protocols.md says what the public fields are."""

    number: Row
    ports: Count
    size: Count
    order: Count
    oldest: Count
    newest: Count
    now: float
    awaited: Count
    peer_row: Row
    first_port: Row
    window: Count
    weights: Ints
    seed: int
    do_send: Callable[[Row, Count, int, int], None]  # the last says what: one of the three below
    do_rank: Callable[[Count], Count]
    do_wake: Callable[[Row], None]
    do_set_timer: Callable[[float, int], None]
    port_facts: Table[float]  # two for each


RANDOM, WEIGHTED, NO_PAYLOAD = range(3)


class _NodeType(StateType):
    """numba's type for a `NodeView` with a user's records, and with the `_Methods`."""


class _Methods:
    """What a handler can call. Each is compiled into the handlers that use it."""

    def rank(node: Any, generation: Count) -> Count:
        return call(node.do_rank, generation)

    def send(node: Any, port: Row, generation: Count, number: int = 0, weights: Any = None) -> None:
        if weights is not None:
            for at in range(node.size):
                weight = weights[at] if at < len(weights) else 0
                if not 0 <= weight < node.order or weight != int(weight):
                    raise InputError("A weight must be a whole number from 0 to node.order - 1.")
                node.weights[at] = weight
        how = RANDOM if weights is None else WEIGHTED
        call(node.do_send, _port(node, port), generation, number, how)

    def report(node: Any, port: Row, generation: Count, number: int = 0) -> None:
        call(node.do_send, _port(node, port), generation, number, NO_PAYLOAD)

    def wake(node: Any, port: Row) -> None:
        call(node.do_wake, _port(node, port))

    def set_timer(node: Any, delay: float, subject: int = 0) -> None:
        call(node.do_set_timer, delay, subject)

    def random(node: Any) -> float:
        return uniform(node)

    def delay(node: Any, port: Row) -> float:
        return node.port_facts[2 * _port(node, port)]

    def planned(node: Any, port: Row) -> float:
        return node.port_facts[2 * _port(node, port) + 1]

    def per_node(node: Any) -> Any:
        return node.node_records[node.peer_row]

    def per_port(node: Any, port: Row) -> Any:
        return node.port_records[_port(node, port)]

    def per_generation(node: Any, port: Row, generation: Count) -> Any:
        row = _port(node, port) * node.window + generation % node.window
        is_held = node.oldest <= generation < node.oldest + node.window
        return node.generation_records[row if is_held else len(node.generation_records) - 1]


@inline_kernel
def _port(node: NodeView, port: Row) -> Row:
    if not 0 <= port < node.ports:
        raise InputError("There is no such port. They are numbered from 0 to node.ports - 1.")
    return node.first_port + port


numba.extending.register_model(_NodeType)(WordsModel)
for _name, _method in inspect.getmembers(_Methods, inspect.isfunction):
    _typer = wraps(_method, assigned=())(lambda *_, method=_method, **__: method)
    numba.extending.overload_method(_NodeType, _name, strict=False)(_typer)


@cache
def node_class(*records: type) -> Any:
    """A `NodeView` with the methods, and with tables of a user's three records after its own."""
    fields = dict(inspect.get_annotations(NodeView))
    for name, record in zip(
        ("node_records", "port_records", "generation_records"), records, strict=True
    ):
        own = inspect.get_annotations(record, eval_str=True) or {"unused": bool}
        defaults = {field: getattr(record, field, 0) for field in own}
        for field, kind in own.items():
            require(
                kind in (int, float, bool), f"{record.__name__}.{field}", kind, "int, float or bool"
            )
        fields[name] = Table[type(name, (Record,), defaults | {"__annotations__": own})]  # type: ignore[misc]
    return type("Node", (State, _Methods), {"__annotations__": fields}, kind=_NodeType)
