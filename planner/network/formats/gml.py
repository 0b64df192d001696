"""GML. Unlike networkx's reader, this takes repeated labels and undeclared parallel links."""

import html
import re
from typing import NamedTuple

from planner.common.errors import InputError, located
from planner.common.text import require_shallow
from planner.network.drafts.attributes import ESSENTIAL, understand
from planner.network.drafts.direction import is_directed
from planner.network.drafts.draft import Draft, DraftLink, DraftNode
from planner.network.formats.source import Source
from planner.network.formats.syntax.properties import flattened

NAME = "GML"
_TOKEN = re.compile(r'\n|#.*|"[^"]*"|[][]|[^\s[\]"]+|"')


class _Entry(NamedTuple):
    key: str
    value: "str | list[_Entry]"
    line: int


def recognise(source: Source) -> bool:
    opening = r"^[ \t]*graph\s*\[|\bgraph\s*\[[^[\]]{0,500}\b(node|edge)\s*\["
    return bool(re.search(opening, source.head, re.MULTILINE | re.IGNORECASE))


def parse(source: Source) -> Draft:
    top = _entries(source.text)
    graphs = [e.value for e in top if e.key.lower() == "graph" and isinstance(e.value, list)]
    if len(graphs) != 1:
        raise InputError(f"the file has {len(graphs)} graphs. Keep exactly one.")
    parts = [
        e for e in graphs[0] if e.key.lower() in ("node", "edge") and isinstance(e.value, list)
    ]
    graph = _attributes([e for e in graphs[0] if e.key.lower() not in ("node", "edge")])
    draft = Draft(graph=graph, remarks=[graph.get("comment", "")])
    nodes, directed = [], is_directed(graph)
    for key, value, line in parts:
        assert isinstance(value, list)
        found = _attributes(value)
        for needed in ("id",) if key.lower() == "node" else ("source", "target"):
            if needed not in found:
                raise InputError(f"line {line}: this {key} has no {needed}. Give it one.")
        if key.lower() == "node":
            nodes.append(DraftNode(found.pop("id"), found))
        else:
            ends = found.pop("source"), found.pop("target")
            draft.links.append(DraftLink(*ends, found, f"line {line}", directed))
    draft.nodes = nodes
    return draft


def _attributes(entries: list[_Entry]) -> dict[str, str]:
    found = _nested(entries)
    if isinstance(graphics := found.pop("graphics", None), dict):
        found |= {name: at for name, at in graphics.items() if name in ("x", "y")}
    return flattened(found)


def _nested(entries: list[_Entry]) -> dict[str, object]:
    found: dict[str, object] = {}
    for key, value, line in entries:
        if key == "graph" and isinstance(value, list):
            raise InputError(f"line {line}: a graph stands inside another. Move its parts out.")
        if found.get(key, value) != value and understand(key).meaning in ESSENTIAL:
            raise InputError(f"line {line}: {key} is given twice. Keep one.")
        found[key] = value if isinstance(value, str) else _nested(value)
    return found


def _entries(text: str) -> list[_Entry]:
    open_lists: list[list[_Entry]] = [[]]
    key, line = None, 1
    for token in _TOKEN.findall(text):
        if token == "\n" or token[0] == "#":
            pass
        elif key is None and token == "]" and len(open_lists) > 1:
            open_lists.pop()
        elif key is None and token[0] not in '[]"':
            key = token
        elif key is None or token in ("]", '"'):
            raise InputError(
                f"line {line}: {token[:40]!r} is out of place in GML. Check the brackets and "
                "quotes before it."
            )
        elif token == "[":
            open_lists.append([])
            open_lists[-2].append(_Entry(key, open_lists[-1], line))
            key = None
            with located(f"line {line}"):
                require_shallow(len(open_lists))
        else:
            open_lists[-1].append(_Entry(key, _unescaped(token.strip('"')), line))
            key = None
        line += token.count("\n")
    if key or len(open_lists) > 1:
        raise InputError(f"line {line}: the file ends inside a list. Check that it is whole.")
    return open_lists[0]


def _unescaped(value: str) -> str:
    # Only whole entities: html.unescape alone would also change the "&reg" in "AT&regional".
    return re.sub(r"&#?\w{1,32};", lambda entity: html.unescape(entity[0]), value)
