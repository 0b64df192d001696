"""Reading a saved plan, which a user may have edited.

The decoders are read as they were saved, so an edited coefficient shows as wrong bytes. Where
`decoders` has been removed, they are derived again from the coefficients.
"""

import math
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import Annotated, Any, cast

from pydantic import BaseModel, ConfigDict, NonNegativeFloat, NonNegativeInt
from pydantic import Field as Key

from planner.codes.decoder import Combinations, Decoder
from planner.codes.field import Field
from planner.codes.model import Code, Rlnc
from planner.documents import checked
from planner.errors import InputError, located, require
from planner.limits import MAX_GENERATION, MAX_LAG
from planner.network.model import Duplex, Link, Network
from planner.network.session import Session
from planner.options import PlanOptions, Stage
from planner.plan import Plan, SessionPlan
from planner.saving import FORMAT, describe_code
from planner.streams.model import Stream, Streams, Term
from planner.text import decode, parse_json, read_bytes

_Generations = Annotated[int, Key(ge=0, le=MAX_LAG)]
_Terms = list[dict[str, Annotated[int, Key(le=MAX_LAG)]]]


class _Part(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False)


class _Link(_Part):
    tail: str = Key(alias="from")
    head: str = Key(alias="to")
    capacity: float = Key(alias="capacity_bps")
    delay: float = Key(alias="delay_s")
    loss: float
    queue: int | None
    duplex: Duplex


class _Network(_Part):
    nodes: tuple[str, ...]
    links: list[_Link]
    hosts: tuple[str, ...] | None
    positions: dict[str, tuple[float, float]]
    geographic: bool
    assumptions: tuple[str, ...]
    warnings: tuple[str, ...]


class _Price(_Part):
    link: NonNegativeInt
    price: float


class _Load(_Part):
    arc: NonNegativeInt
    bps: NonNegativeFloat


class _Routing(_Part):
    symbols: tuple[str, ...]
    arcs: list[Annotated[list[NonNegativeInt], Key(min_length=1)]]
    paths: dict[str, tuple[tuple[NonNegativeInt, ...], ...]]


class _Stream(_Part):
    tail: str = Key(alias="from")
    head: str = Key(alias="to")
    inputs: _Terms


class _Decoder(_Part):
    delay: _Generations
    symbols: list[_Terms]
    state: list[_Terms]


class _Code(_Part):
    method: str
    field: int
    polynomial: int
    generation: int | None = Key(None, ge=1, le=MAX_GENERATION)
    symbols: list[str] = []
    streams: list[_Stream] = []
    receivers: dict[str, list[int]] = {}
    restart: _Generations = 0
    decoders: dict[str, _Decoder | None] | None = None


class _Session(_Part):
    name: str
    sources: list[str]
    receivers: list[str]
    weight: float
    shares: list[float]
    pinned: dict[str, list[list[str]]] | None = None
    optimal_bps: NonNegativeFloat
    bottleneck: list[_Price]
    weakest: str | None
    unreachable: tuple[str, ...]
    uncoded_bps: NonNegativeFloat | None = None
    load: list[_Load] | None = None
    planned_bps: float = 0.0
    stream_bps: NonNegativeFloat = 0.0
    routing: _Routing | None = None
    code: _Code | None = None


class _Plan(_Part):
    stage: Stage
    bandwidth: str | None = None
    timing_s: dict[str, float]
    warnings: tuple[str, ...]
    sessions: list[_Session]
    options: PlanOptions
    network: _Network


def load_plan(path: str | Path) -> Plan:
    """Read a plan that `Plan.save` or `codedflow plan --json` wrote."""
    data = read_bytes(path)
    with located(path):
        return plan_from_dict(parse_json(decode(data)[0]))


def plan_from_dict(document: Any) -> Plan:
    """Undo `Plan.to_dict`."""
    saved = checked(_Plan, document, "plan", FORMAT)
    links = tuple(Link(**dict(link)) for link in saved.network.links)
    network = Network(links, **saved.network.model_dump(exclude={"links"}))
    sessions = []
    for number, each in enumerate(saved.sessions):
        with located(f"sessions[{number}]"):
            sessions.append(_session(network, each, saved.stage))
    return Plan(
        network,
        tuple(sessions),
        saved.options,
        saved.stage,
        saved.bandwidth,
        saved.warnings,
        saved.timing_s,
    )


def _session(network: Network, saved: _Session, stage: Stage) -> SessionPlan:
    session = Session(
        saved.sources, saved.receivers, saved.name, saved.weight, saved.shares, saved.pinned
    )
    session.check_against(network)
    arcs = [2 * each.link for each in saved.bottleneck] + [each.arc for each in saved.load or ()]
    arcs += [arc for route in (saved.routing.arcs if saved.routing else ()) for arc in route]
    most = 2 * len(network.links) - 1
    require(
        max(arcs, default=0) <= most, "An arc's number", max(arcs, default=0), f"at most {most}"
    )
    streams = _streams(network, session, saved, saved.routing) if saved.routing else None
    if stage == "code" and streams and streams.symbols and not saved.code:
        raise InputError('it has no "code". Put it back, or set "stage" to "streams".')
    with located("code"):
        code = _code(streams, saved.code) if streams and streams.symbols and saved.code else None
    return SessionPlan(
        session,
        saved.optimal_bps,
        {each.link: each.price for each in saved.bottleneck},
        saved.weakest,
        saved.unreachable,
        None if saved.load is None else {each.arc: each.bps for each in saved.load},
        saved.uncoded_bps,
        streams,
        code,
    )


def _streams(network: Network, session: Session, saved: _Session, routing: _Routing) -> Streams:
    for arcs in routing.arcs:
        joined = all(network.ends(a)[1] == network.ends(b)[0] for a, b in pairwise(arcs))
        allowed = all(arc % 2 == 0 or network.links[arc // 2].duplex != "one-way" for arc in arcs)
        require(joined and allowed, "routing.arcs", arcs, "arcs that follow on from one another")
    laid = tuple(Stream.along(network, arcs) for arcs in routing.arcs)
    streams = Streams(saved.stream_bps, routing.symbols, laid, routing.paths)
    agree = math.isclose(saved.planned_bps, streams.rate) and bool(streams.rate) == bool(
        routing.symbols
    )
    require(agree, "planned_bps", saved.planned_bps, "above 0 and equal to streams × stream_bps")
    served = sorted(set(session.receivers) - set(saved.unreachable)) if routing.symbols else []
    require(sorted(routing.paths) == served, "routing.paths", [*routing.paths], f"for {served}")
    for receiver, paths in routing.paths.items():
        known = len(paths) == len(routing.symbols) and all(n < len(laid) for p in paths for n in p)
        if not known or any(
            [source, *(laid[n].head for n in path)] != [*(laid[n].tail for n in path), receiver]
            for source, path in zip(routing.symbols, paths, strict=True)
        ):
            raise InputError(
                f"routing.paths of {receiver!r} must give each symbol a path of streams from its "
                "node to the receiver. Plan again to change the routing."
            )
    return streams


def _code(streams: Streams, saved: _Code) -> Code | Rlnc:
    field = Field(saved.field)
    require(
        saved.polynomial == field.polynomial, "polynomial", saved.polynomial, f"{field.polynomial}"
    )
    if saved.generation:
        return Rlnc(field, saved.generation)
    inputs = _combinations([stream.inputs for stream in saved.streams])
    if saved.decoders is None:
        code = Code.from_inputs(saved.method, field, streams, inputs)
    else:
        named = list(saved.decoders)
        require(set(named) == set(streams.paths), "decoders", named, "one for each receiver")
        decoders = {
            node: Decoder(_combinations(each.symbols), _combinations(each.state), each.delay)
            if each
            else None
            for node, each in saved.decoders.items()
        }
        code = Code(saved.method, field, streams, inputs, decoders)
    require(
        not 0 < saved.restart <= code.flush, "restart", saved.restart, f"0, or above {code.flush}"
    )
    derived = describe_code(code)
    ends = [(stream.tail, stream.head) for stream in streams.streams]
    if (saved.symbols, saved.receivers, [(each.tail, each.head) for each in saved.streams]) != (
        derived["symbols"],
        derived["receivers"],
        ends,
    ):
        raise InputError(
            "its symbols, receivers and streams' ends must stay as the routing has them. Edit only "
            "the inputs, or pin other paths in the scenario."
        )
    return replace(code, restart=saved.restart)


def _combinations(saved: list[_Terms]) -> Combinations:
    return tuple(tuple(map(_term, terms)) for terms in saved)


def _term(saved: dict[str, int]) -> Term:
    kinds = [key for key in saved if key not in ("coefficient", "lag")]
    known = len(kinds) == 1 and kinds[0] in ("symbol", "stream", "state", "decoded")
    require(
        known and "coefficient" in saved, "An input", saved, 'like {"stream": 0, "coefficient": 1}'
    )
    return Term(cast(Any, kinds[0]), saved[kinds[0]], saved["coefficient"], saved.get("lag", 0))
