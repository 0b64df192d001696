"""Networks as JSON, GraphML and DOT."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from planner.common.errors import InputError
from planner.common.files import write_text
from planner.common.units import format_rate
from planner.network.network import Network
from planner.network.node_limits import NodeLimit

Edge = tuple[str, str, Mapping[str, object]]
_NOT_IN_XML = re.compile("[\x00-\x08\x0b-\x1f\ufffe\uffff]")
_XML_TYPES = {str: "string", int: "long"}


def describe_network(network: Network) -> dict[str, Any]:
    """The nodes and links, in the order that numbers them."""
    return {
        "nodes": [*network.nodes],
        "links": [
            {"from": link.tail, "to": link.head, "capacity_bps": link.capacity}
            | {"delay_s": link.delay, "loss": link.loss, "queue": link.queue, "duplex": link.duplex}
            | {"jitter_s": link.jitter, "background": link.background, "cost": link.cost}
            for link in network.links
        ],
        "node_limits": {node: _rates(limit) for node, limit in network.node_limits.items()},
        "hosts": None if network.hosts is None else [*network.hosts],
        "positions": {node: [*point] for node, point in network.positions.items()},
        "geographic": network.geographic,
        "assumptions": [*network.assumptions],
        "warnings": [*network.warnings],
    }


def _rates(limit: NodeLimit) -> dict[str, float | None]:
    return {"upload_bps": limit.upload, "download_bps": limit.download}


def write_network(network: Network, path: str | Path) -> None:
    """Write the nodes and links as .graphml, which `read_network` reads back, or as .dot."""
    if network.missing_capacities:
        raise InputError(
            f"Some links have no capacity to write to {path}. Give one with --capacity."
        )
    edges = [
        (
            link.tail,
            link.head,
            {"capacity_bps": float(link.capacity), "delay_s": float(link.delay)}
            | {"loss": float(link.loss), "queue": link.queue, "duplex": link.duplex}
            | {"jitter_s": link.jitter or None, "background": link.background or None}
            | {"cost": link.cost},
        )
        for link in network.links
    ]
    _write(network, edges, all(link.duplex == "one-way" for link in network.links), Path(path))


def write_orientation(network: Network, load: Mapping[int, float], path: str | Path) -> None:
    """Write the arcs in use as a directed graph, each with its load as its capacity."""
    edges: list[Edge] = []
    for arc, rate in sorted(load.items()):
        link = network.links[arc // 2]
        values = {"capacity_bps": rate, "whole_link_bps": link.capacity, "delay_s": link.delay}
        edges.append((*network.ends(arc), {name: float(value) for name, value in values.items()}))
    _write(network, edges, True, Path(path))


def _write(network: Network, edges: Sequence[Edge], directed: bool, path: Path) -> None:
    writer = {".graphml": _graphml, ".dot": _dot, ".gv": _dot}.get(path.suffix.lower())
    if not writer:
        raise InputError(f"Cannot tell the format of {path}. End its name in .graphml or .dot.")
    write_text(path, writer(network, edges, directed))


def _graphml(network: Network, edges: Sequence[Edge], directed: bool) -> str:
    root = ElementTree.Element("graphml", xmlns="http://graphml.graphdrawing.org/xmlns")
    graph = ElementTree.Element("graph", edgedefault="directed" if directed else "undirected")
    declared = set()

    def add(kind: str, identity: dict[str, str], values: Mapping[str, object]) -> None:
        element = ElementTree.SubElement(graph, kind, identity)
        for name, value in values.items():
            if value is None:
                continue
            ElementTree.SubElement(element, "data", key=name).text = str(value)
            if name not in declared:
                declared.add(name)
                typed = {"attr.name": name, "attr.type": _XML_TYPES.get(type(value), "double")}
                ElementTree.SubElement(root, "key", {"id": name, "for": kind, **typed})

    axes = ("Longitude", "Latitude") if network.geographic else ("x", "y")
    for node in network.nodes:
        if _NOT_IN_XML.search(node):
            raise InputError(f"XML cannot hold the control characters in {node!r}. Rename it.")
        point = dict(zip(axes, network.positions.get(node, ()), strict=False))
        add("node", {"id": node}, {**point, **_rates(network.node_limits.get(node, NodeLimit()))})
    for tail, head, values in edges:
        add("edge", {"source": tail, "target": head}, values)
    root.append(graph)
    ElementTree.indent(root)
    return f'<?xml version="1.0" encoding="utf-8"?>\n{ElementTree.tostring(root, "unicode")}\n'


def _dot(network: Network, edges: Sequence[Edge], directed: bool) -> str:
    def quoted(value: object) -> str:
        return '"' + re.sub(r'(["\\])', r"\\\1", str(value)).replace("\n", r"\n") + '"'

    lines = [f"  {quoted(node)};" for node in network.nodes]
    for tail, head, values in edges:
        shown = {"label": format_rate(float(str(values["capacity_bps"]))), **values}
        listed = ", ".join(f"{k}={quoted(v)}" for k, v in shown.items() if v is not None)
        lines.append(f"  {quoted(tail)} {'->' if directed else '--'} {quoted(head)} [{listed}];")
    return "\n".join(["digraph {" if directed else "graph {", *lines, "}\n"])
