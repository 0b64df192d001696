"""networkx's edge lists: two nodes and a dictionary on each line."""

import ast
import re
import warnings

from planner.common.errors import located
from planner.common.text import require_shallow
from planner.network.drafts.draft import Draft, DraftLink
from planner.network.formats.source import Source
from planner.network.formats.syntax.lines import comments, data_lines, first_lines, unexpected
from planner.network.formats.syntax.properties import flattened

NAME = "networkx edge list"
_NODE = r"\([^()]*\)|[^\s{}]+"
_EDGES = [
    re.compile(rf"({node}){between}({node})(?:{between}(\{{.*))?")
    for node, between in (
        (r"[^\t{}]+", r"\t"),
        (_NODE, r"\s+"),
        (r"\([^()]*\)|[^,;|{}]+", "[,;|]"),
    )
]
_NUMPY = re.compile(r"\b(?:np|numpy)\.\w+\(([^()]*)\)")
_LONGEST = 10_000  # characters in a line


def recognise(source: Source) -> bool:
    top = "".join(first_lines(source.head)[:1])
    return len(top) < _LONGEST and bool(re.search(r"[\s,;|]\{(\}|['\"\d])", top) and _edge(top))


def parse(source: Source) -> Draft:
    draft = Draft(decimal=".", remarks=comments(source.head))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about escapes in the file's strings
        for line, content, _ in data_lines(source.text):
            edge = _edge(content.strip()) if len(content) < _LONGEST else None
            with located(f"line {line}"):
                values = _attributes(edge[3] or "{}") if edge else None
            if not edge or values is None:
                raise unexpected(line, content, "FROM TO {'capacity': 10}")
            draft.links.append(DraftLink(edge[1].strip(), edge[2].strip(), values, f"line {line}"))
    return draft


def _edge(content: str) -> re.Match[str] | None:
    return next(filter(None, (form.fullmatch(content) for form in _EDGES)), None)


def _attributes(text: str) -> dict[str, str] | None:
    depth = 0
    for bracket in re.findall(r"[][{}()]", text):
        depth += 1 if bracket in "[{(" else -1
        require_shallow(depth)
    try:
        values = ast.literal_eval(_NUMPY.sub(r"\1", text))
    except (ValueError, SyntaxError, TypeError, MemoryError, RecursionError):
        return None
    return flattened(values) if isinstance(values, dict) else None
