"""Pajek's networks: edges and arcs, one a line, as lists, or as a matrix."""

import re
from collections.abc import Iterator

from planner.common.errors import InputError
from planner.network.drafts.draft import Draft, DraftLink, DraftNode
from planner.network.formats.source import Source
from planner.network.formats.syntax.lines import (
    count_in,
    data_lines,
    numbered_nodes,
    require_total,
    unexpected,
)

NAME = "Pajek"
_FIELD = re.compile(r'"([^"]*)"|(\S+)')
_NUMBER = re.compile(r"[-+]?(\d++\.?\d*|\.\d+)(e[-+]?\d+)?", re.IGNORECASE)
_SHAPES = ("ellipse", "box", "diamond", "triangle", "cross", "empty", "house", "man", "woman")
_OF_VERTICES = ("partition", "vector", "permutation", "cluster", "hierarchy")
_Line = tuple[int, str, list[str]]


def recognise(source: Source) -> bool:
    return bool(re.search(r"(?im)^[ \t]*\*vertices[ \t]+\d", source.head))


def parse(source: Source) -> Draft:
    draft, nodes = Draft(decimal="."), dict[str, DraftNode]()
    for (line, content, (heading, *counts)), rows in _sections(source.text):
        if heading in _OF_VERTICES:
            break  # a project file goes on with values for each vertex
        if heading == "vertices" and nodes:
            raise InputError(f"line {line}: a second network starts. Keep exactly one.")
        if heading == "vertices":
            nodes = {node.id: node for node in numbered_nodes(count_in(line, "".join(counts[:1])))}
            size = len(nodes)
            if rows and rows[0][2][0] == "0":  # some programs count from 0
                nodes = {str(n): DraftNode(str(n), {}) for n in range(size)}
            nodes |= {fields[0]: _vertex(fields) for _, _, fields in rows}
            require_total("vertices", size, len(nodes))
        elif heading in ("edges", "arcs"):
            draft.links += [_link(row, heading == "arcs") for row in rows]
        elif heading in ("edgeslist", "arcslist"):
            draft.links += [
                DraftLink(tail, head, {}, f"line {at}", heading == "arcslist")
                for at, _, (tail, *heads) in rows
                for head in heads
            ]
        elif heading == "matrix":
            draft.links += _matrix(rows, list(nodes))
        elif heading != "network":
            raise unexpected(line, content, "*Vertices, *Edges, *Arcs or *Matrix")
    draft.nodes = list(nodes.values())
    return draft


def _sections(text: str) -> list[tuple[_Line, list[_Line]]]:
    sections: list[tuple[_Line, list[_Line]]] = []
    for line, content, fields in data_lines(text, comment="%"):
        if fields[0].startswith("*"):
            sections.append(((line, content, [fields[0][1:].lower(), *fields[1:]]), []))
        elif sections:
            quoted = [inner or bare for inner, bare in _FIELD.findall(content)]
            sections[-1][1].append((line, content, quoted))
    return sections


def _vertex(fields: list[str]) -> DraftNode:
    values, rest = dict(zip(["label"], fields[1:2], strict=False)), fields[2:]
    for axis in "xyz":
        if rest and _NUMBER.fullmatch(rest[0]):
            values[axis] = rest.pop(0)
    return DraftNode(fields[0], _pairs(rest[1:] if rest and rest[0] in _SHAPES else rest) | values)


def _link(row: _Line, directed: bool) -> DraftLink:
    line, content, fields = row
    if len(fields) < 2:
        raise unexpected(line, content, "FROM TO WEIGHT")
    rest = fields[2:]
    weight = {"weight": rest.pop(0)} if rest and _NUMBER.fullmatch(rest[0]) else {}
    return DraftLink(fields[0], fields[1], weight | _pairs(rest), f"line {line}", directed)


def _pairs(fields: list[str]) -> dict[str, str]:
    pairs = zip(fields[::2], fields[1::2], strict=False)
    return {"label" if name == "l" else name: text for name, text in pairs}


def _matrix(rows: list[_Line], ids: list[str]) -> Iterator[DraftLink]:
    require_total("rows of the matrix", len(ids), len(rows))
    for tail, (line, content, fields) in zip(ids, rows, strict=True):
        if len(fields) != len(ids) or not all(map(_NUMBER.fullmatch, fields)):
            raise unexpected(line, content, "of a number for each vertex")
        for head, weight in zip(ids, fields, strict=True):
            if float(weight):
                yield DraftLink(tail, head, {"weight": weight}, f"line {line}", True)
