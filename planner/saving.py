"""A plan as a JSON document. docs/json.md describes it, and `loading` reads it back."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from planner.codes.model import Code, Rlnc
from planner.network.model import Network
from planner.network.writing import describe_network
from planner.streams.model import Streams, Term

if TYPE_CHECKING:
    from planner.plan import Plan, SessionPlan

FORMAT = 1
Document = dict[str, Any]


def describe_plan(plan: Plan) -> Document:
    """Everything that was decided. A stage that has not run leaves its keys out."""
    options = dict(vars(plan.options))
    if callable(options["method"]):
        options["method"] = "auto"  # the code itself is saved, under the function's name
    document: Document = {"format": FORMAT, "kind": "plan", "stage": plan.stage}
    if plan.bandwidth:
        document["bandwidth"] = plan.bandwidth
    return document | {
        "timing_s": dict(plan.timing),
        "warnings": [*plan.warnings],
        "sessions": [_describe_session(plan.network, each) for each in plan.sessions],
        "options": options,
        "network": describe_network(plan.network),
    }


def describe_bottleneck(network: Network, plan: SessionPlan) -> list[Document]:
    """The links that limit a session, the most valuable first."""
    return [
        {
            "link": link,
            "from": network.links[link].tail,
            "to": network.links[link].head,
            "price": price,
        }
        for link, price in sorted(plan.prices.items(), key=lambda item: -item[1])
    ]


def _describe_session(network: Network, plan: SessionPlan) -> Document:
    session = plan.session
    document: Document = {
        "name": session.name,
        "sources": [*session.sources],
        "receivers": [*session.receivers],
        "weight": session.weight,
        "shares": [*session.shares],
        "optimal_bps": plan.optimal_rate,
        "bottleneck": describe_bottleneck(network, plan),
        "weakest": plan.weakest,
        "unreachable": [*plan.unreachable],
    }
    if session.paths:
        document["pinned"] = {node: [*map(list, own)] for node, own in session.paths.items()}
    if plan.uncoded_rate is not None:
        document["uncoded_bps"] = plan.uncoded_rate
    if plan.load is not None:
        document["load"] = [
            dict(zip(("from", "to"), network.ends(arc), strict=True)) | {"bps": rate, "arc": arc}
            for arc, rate in plan.load.items()
        ]
    if plan.streams:
        document |= {
            "planned_bps": plan.streams.rate,
            "streams": len(plan.streams.symbols),
            "stream_bps": plan.streams.stream_rate,
            "cycles": plan.cycles,
            "cycle": plan.cycle,
            "routing": _describe_routing(plan.streams),
        }
    if plan.code:
        document["code"] = describe_code(plan.code)
    return document


def _describe_routing(streams: Streams) -> Document:
    return {
        "symbols": [*streams.symbols],
        "arcs": [[*stream.arcs] for stream in streams.streams],
        "paths": {node: [*map(list, paths)] for node, paths in streams.paths.items()},
    }


def describe_code(code: Code | Rlnc) -> Document:
    """The coefficients, and what follows from them."""
    document: Document = {"method": code.method, "field": code.field.k}
    document["polynomial"] = code.field.polynomial
    if isinstance(code, Rlnc):
        return document | {"generation": code.generation, "header_bytes": code.header_size}
    streams = code.streams
    return document | {
        "symbols": [*streams.symbols],
        "streams": [
            {"from": stream.tail, "to": stream.head}
            | ({"via": [*stream.via]} if stream.via else {})
            | {"inputs": _describe_terms(terms)}
            for stream, terms in zip(streams.streams, code.inputs, strict=True)
        ],
        "receivers": {
            node: [term.number for term in streams.arrivals(node) if term.kind == "stream"]
            for node in streams.paths
        },
        "coding_nodes": [*code.coding_nodes],
        "lagged_streams": [*code.lagged_streams],
        "lacking_rank": [*code.lacking_rank],
        "restart": code.restart,
        "decoders": {
            node: decoder
            and {
                "delay": decoder.delay,
                "symbols": [*map(_describe_terms, decoder.symbols)],
                "state": [*map(_describe_terms, decoder.state)],
            }
            for node, decoder in code.decoders.items()
        },
    }


def _describe_terms(terms: Sequence[Term]) -> list[Document]:
    return [
        {term.kind: term.number, "coefficient": term.coefficient}
        | ({"lag": term.lag} if term.lag or term.kind == "stream" else {})
        for term in terms
    ]
