"""Graphviz's DOT. pydot reads it too, but takes minutes over a large network."""

import re
from itertools import pairwise, product
from typing import NamedTuple

from planner.common.errors import InputError, counted, located
from planner.common.text import require_shallow
from planner.network.drafts.draft import Draft, DraftLink, DraftNode, require_size
from planner.network.formats.source import Source
from planner.network.formats.syntax.dot import SKIPPED, Token, tokens

NAME = "DOT"
_OPENING = re.compile(rf'(?i){SKIPPED}(strict\s+)?(di)?graph\b\s*("[^"]*"|[\w.]+)?{SKIPPED}\{{')
_Values = dict[str, str]


class _Scope(NamedTuple):
    """The defaults in force in a graph or a subgraph, and its own attributes."""

    node: _Values
    edge: _Values
    graph: _Values
    depth: int


def recognise(source: Source) -> bool:
    return bool(_OPENING.match(source.head))


def parse(source: Source) -> Draft:
    parser = _Parser(source.text)
    graph = parser.graph()
    nodes = [DraftNode(name, _as_shown(name, values)) for name, values in parser.nodes.items()]
    links = [link for link in parser.links if "invis" not in link.attributes.get("style", "")]
    draft = Draft(links, nodes, graph=graph, remarks=[graph.get("label", "")])
    draft.remarks += re.findall(r"(?m)(?:^#|//|/\*).*", source.head)
    if hidden := len(parser.links) - len(links):
        draft.warnings.append(f"Invisible edges are left out ({counted(hidden, 'edge')}).")
    return draft


def _as_shown(name: str, values: _Values) -> _Values:
    """A node's attributes, with its label as Graphviz draws it, and its position as x and y."""
    escapes = {"N": name, "n": " ", "l": " ", "r": " "}
    label = re.sub(r"\\(.)", lambda each: escapes.get(each[1], each[1]), values.get("label", name))
    is_plain = "label" in values and "record" not in values.get("shape", "").lower()
    point = dict(zip("xy", values.get("pos", "").rstrip("!").split(","), strict=False))
    return point | values | {"label": label if is_plain else name}


class _Parser:
    """Follows the grammar in Graphviz's manual, one method a rule."""

    def __init__(self, text: str) -> None:
        self._tokens = tokens(text)
        self._next = next(self._tokens)
        self._arrow, self._strict = "--", False
        self._by_ends: dict[tuple[str, ...], _Values] = {}
        self._subgraphs: dict[str, dict[str, None]] = {}
        self.nodes: dict[str, _Values] = {}
        self.links: list[DraftLink] = []

    def graph(self) -> _Values:
        """Read the whole file, and return the graph's own attributes."""
        self._strict = bool(self._accept("strict"))
        self._arrow = "->" if self._expect("graph", "digraph").kind == "digraph" else "--"
        self._accept("id", "html")
        self._statements(scope := _Scope({}, {}, {}, 1))
        if self._next.kind in ("graph", "digraph", "strict"):
            raise InputError(f"line {self._next.line}: a second graph starts. Keep exactly one.")
        self._accept(";")
        self._expect("end")
        return scope.graph

    def _statements(self, scope: _Scope) -> dict[str, None]:
        """Read a pair of braces, and return the nodes that they mention."""
        with located(f"line {self._expect('{').line}"):
            require_shallow(scope.depth)
        members: dict[str, None] = {}
        while not self._accept("}"):
            if kind := self._accept("node", "edge", "graph"):
                getattr(scope, kind.kind).update(self._attributes())
            elif not self._accept(";"):
                members |= self._statement(scope)
        return members

    def _statement(self, scope: _Scope) -> dict[str, None]:
        line, first = self._next.line, None
        if self._next.kind in ("id", "html"):
            first = self._id()
            if self._accept("="):
                scope.graph[first] = self._id()
                return {}
        groups = [self._group(scope, first)]
        while self._accept(self._arrow):
            groups.append(self._group(scope, None))
        values = self._attributes()
        if len(groups) == 1 and first is not None:
            for node in groups[0]:
                self.nodes[node].update(values)
        units = {name: text for name, text in scope.graph.items() if "unit" in name.lower()}
        for tails, heads in pairwise(groups):
            require_size(links=len(self.links) + len(tails) * len(heads))
            for tail, head in product(tails, heads):
                self._link(
                    tail, head, (units if scope.depth > 1 else {}) | scope.edge, values, line
                )
        return {node: None for group in groups for node in group}

    def _group(self, scope: _Scope, first: str | None) -> dict[str, None]:
        """One end of an edge: a subgraph, or nodes with commas between them."""
        if first is None and self._next.kind in ("subgraph", "{"):
            name = self._accept("subgraph") and self._accept("id", "html")
            members = self._subgraphs.setdefault(name.text, {}) if name else {}
            if self._next.kind == "{":
                inherited = dict(scope.graph) if scope.depth > 1 else {}
                inner = _Scope(dict(scope.node), dict(scope.edge), inherited, scope.depth + 1)
                members |= self._statements(inner)
            return members
        members = {}
        while not members or self._accept(","):
            node, first = self._id() if first is None else first, None
            members[node] = None
            if node not in self.nodes:
                self.nodes[node] = dict(scope.node)
            while self._accept(":"):  # a port
                self._id()
        return members

    def _link(self, tail: str, head: str, defaults: _Values, own: _Values, line: int) -> None:
        directed, values = self._arrow == "->", defaults | own
        if self._strict:
            ends = (tail, head) if directed else tuple(sorted((tail, head)))
            if (earlier := self._by_ends.setdefault(ends, values)) is not values:
                earlier.update(own)
                return
        self.links.append(DraftLink(tail, head, values, f"line {line}", directed))

    def _attributes(self) -> _Values:
        values = {}
        while self._accept("["):
            while not self._accept("]"):
                name = self._id()
                self._expect("=")
                is_markup = self._next.kind == "html"
                text = self._id()
                values[name] = " ".join(re.split(r"<[^<>]*>", text)).strip() if is_markup else text
                self._accept(",", ";")
        if values.get("dir") == "none":  # which elsewhere is no value at all
            values["dir"] = "both"
        return values

    def _id(self) -> str:
        parts = [self._expect("id", "html").text]
        while self._accept("+"):
            parts.append(self._expect("id").text)
        return "".join(parts)

    def _accept(self, *kinds: str) -> Token | None:
        if self._next.kind not in kinds:
            return None
        token, self._next = self._next, next(self._tokens)
        return token

    def _expect(self, *kinds: str) -> Token:
        if token := self._accept(*kinds):
            return token
        kind, text, line = self._next
        if kind == "end":
            raise InputError(
                f"line {line}: the file ends inside the graph. Check that it is whole."
            )
        advice = "Check the brackets before it, and quote names and values that are not one word."
        if kind in ("->", "--"):
            advice = "A digraph's edges are written ->, and a graph's --."
        raise InputError(f"line {line}: {text[:40]!r} is out of place in DOT. {advice}")
