"""GML. Unlike networkx's reader, this takes repeated labels and undeclared parallel links."""

import re
from typing import NamedTuple

from planner.common.errors import InputError, located
from planner.common.text import require_shallow, without_entities
from planner.network.drafts.attributes import UNITS, flag, is_directed, understand
from planner.network.drafts.draft import Draft, DraftLink, DraftNode, flattened, the_only
from planner.network.formats.source import Source

_TOKEN = re.compile(r'\n|#.*|"[^"]*"|[][]|[^\s[\]"]+|"')
_GAP = r"(?:\s|#[^\n]*+)*+"
_OPENING = re.compile(
    rf"^[ \t]*graph{_GAP}\[|\bgraph\s*\[[^[\]]{{0,500}}\b(node|edge)\s*\[",
    re.MULTILINE | re.IGNORECASE,
)
_AFTER_PAIRS = re.compile(rf'(?i)(?:{_GAP}\w++\s*+(?:"[^"]*+"|[-+.\d]\S*+))*+{_GAP}graph{_GAP}\[')
_WHOLE_NUMBER = re.compile(r"\+?(-?)0*(\d+)(?:\.0*)?")
_STRUCTURE = ("graph", "node", "edge", "id", "source", "target", "directed", "multigraph")


class _Entry(NamedTuple):
    key: str
    value: "str | list[_Entry]"
    line: int


def recognise(source: Source) -> bool:
    text = source.text
    return "[" in text and bool(_AFTER_PAIRS.match(text) or _OPENING.search(text))


def parse(source: Source) -> Draft:
    top = _entries(source.text)
    graphs = [e for e in top if e.key == "graph" and isinstance(e.value, list)]
    entries = the_only(graphs, "graph", [f"at line {each.line}" for each in graphs]).value
    if stray := next(filter(_is_part, top), None):
        raise InputError(
            f"line {stray.line}: this {stray.key} stands outside the graph. Check the brackets."
        )
    assert isinstance(entries, list)
    graph = _attributes([entry for entry in entries if not _is_part(entry)])
    draft = Draft(graph=graph, remarks=[graph.get("comment", "")])
    nodes, directed, has_keys = [], is_directed(graph), flag(graph.get("multigraph", ""))
    for key, value, line in filter(_is_part, entries):
        assert isinstance(value, list)
        found = _attributes(value)
        if key == "node":  # one that no edge names needs no id
            nodes.append(DraftNode(found.pop("id", found.get("label", f"line {line}")), found))
        elif "source" in found and "target" in found:
            ends = found.pop("source"), found.pop("target")
            named = f"its key {found['key']!r}" if has_keys and "key" in found else None
            draft.links.append(DraftLink(*ends, found, f"line {line}", directed, named))
        else:
            lacking = "target" if "source" in found else "source"
            raise InputError(f"line {line}: this edge has no {lacking}. Give it one.")
    draft.nodes = nodes or None
    return draft


def _is_part(entry: _Entry) -> bool:
    return entry.key in ("node", "edge") and isinstance(entry.value, list)


def _attributes(entries: list[_Entry]) -> dict[str, str]:
    seen: dict[str, object] = {}
    for key, value, line in entries:
        is_read = key in _STRUCTURE or understand(key).meaning in (*UNITS, "queue", "duplex")
        if is_read and seen.setdefault(key, value) != value:
            raise InputError(f"line {line}: {key} is given twice. Keep one.")
    found = _nested(entries)
    if isinstance(graphics := found.pop("graphics", None), dict):
        found |= {name: at for name, at in graphics.items() if name in ("x", "y")}
    return flattened(found)


def _nested(entries: list[_Entry]) -> dict[str, object]:
    found: dict[str, object] = {}
    for entry in entries:
        key, value, line = entry
        if isinstance(value, list) and (key == "graph" or (key == "edge" and _has_ends(value))):
            raise InputError(f"line {line}: this {key} stands inside another list. Move it out.")
        found[key] = value if isinstance(value, str) else _nested(value)
    return found


def _has_ends(entries: list[_Entry]) -> bool:
    return any(entry.key == "source" for entry in entries)


def _entries(text: str) -> list[_Entry]:
    open_lists: list[list[_Entry]] = [[]]
    key, line = None, 1
    for token in _TOKEN.findall(text):
        if token == "\n" or token[0] == "#":
            pass
        elif key is None and token == "]" and len(open_lists) > 1:
            open_lists.pop()
        elif key is None and token[0] not in '[]"':
            key = token.lower() if token.lower() in _STRUCTURE else token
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
            open_lists[-1].append(_Entry(key, _value(key, token), line))
            key = None
        line += token.count("\n")
    if key or len(open_lists) > 1:
        raise InputError(f"line {line}: the file ends inside a list. Check that it is whole.")
    return open_lists[0]


def _value(key: str, token: str) -> str:
    """A string's text. A node's number may be written in several ways, such as 7, 07 and 7.0."""
    if token[0] == '"':
        return without_entities(token[1:-1])
    number = key in ("id", "source", "target") and _WHOLE_NUMBER.fullmatch(token)
    return number[1] + number[2] if number else token
