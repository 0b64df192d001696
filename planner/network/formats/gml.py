"""GML. Unlike networkx's reader, this takes repeated labels and undeclared parallel links."""

import html
import re
from typing import NamedTuple

from planner.common.errors import InputError, located
from planner.common.text import require_shallow
from planner.network.formats.draft import Draft, DraftLink, DraftNode

NAME = "GML"
_TOKEN = re.compile(r'\n|#.*|"[^"]*"|[][]|[^\s[\]"]+|"')


class _Entry(NamedTuple):
    key: str
    value: "str | list[_Entry]"
    line: int


def recognise(text: str) -> bool:
    return bool(re.search(r"^[ \t]*graph\s*\[", text, re.MULTILINE))


def parse(text: str) -> Draft:
    graphs = [e.value for e in _entries(text) if e.key == "graph" and isinstance(e.value, list)]
    if len(graphs) != 1:
        raise InputError(f"the file has {len(graphs)} graphs. Keep exactly one.")
    directed = _attributes(graphs[0]).get("directed") == "1"
    nodes, links = [], []
    for key, value, line in graphs[0]:
        if key in ("node", "edge") and isinstance(value, list):
            found = _attributes(value)
            for needed in ("id",) if key == "node" else ("source", "target"):
                if needed not in found:
                    raise InputError(f"line {line}: this {key} has no {needed}. Give it one.")
            if key == "node":
                nodes.append(DraftNode(found.pop("id"), found))
            else:
                ends = found.pop("source"), found.pop("target")
                links.append(DraftLink(*ends, found, f"line {line}", directed))
    return Draft(links, nodes)


def _attributes(entries: list[_Entry]) -> dict[str, str]:
    found = {}
    for key, value, _ in entries:
        if isinstance(value, str):
            found[key] = value
        elif key == "graphics":
            found |= {name: at for name, at in _attributes(value).items() if name in ("x", "y")}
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
