"""Graphviz's DOT, with nodes named and edges directed as Graphviz draws them.

https://graphviz.org/doc/info/lang.html has the grammar. Graphviz's own parser would build a graph
of any size before we could refuse it, and keeps no line numbers for later errors.
"""

import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from itertools import islice, pairwise, product
from typing import NamedTuple

from planner.common.errors import InputError, counted, located, some_of
from planner.common.text import require_shallow, without_entities
from planner.network.drafts.draft import Draft, DraftLink, DraftNode, require_size
from planner.network.formats.source import Source

_SKIPPED = r"(?:\s|(?://|#)[^\n]*+|/\*(?s:.*?)\*/)*+"
_TOKEN = re.compile(
    rf'{_SKIPPED}(?:(?P<quoted>"(?:[^"\\]|\\.)*+")|(?P<mark>->|--|[][{{}}=;,:+])'
    r"|(?P<bare>-?(?:[\w.]|[^\x00-\x7f\s]|(?<=[\d.][eE])[-+](?=\d))++)|(?P<html><)|(?P<end>\Z)|.)",
    re.DOTALL,
)
_WHOLE = re.compile(r"[^-.0-9][^.]*|-?(\.[0-9]+|[0-9]+\.?[0-9]*)")  # a word, or a numeral
_KEYWORDS = ("strict", "graph", "digraph", "subgraph", "node", "edge")
_Values = dict[str, str]
_TEXTS = ("id", "html", "loose")
_OPENING = re.compile(r"(strict )?(di)?graph ((id|html|loose) (\+ )?)*\{")
_LONGEST_OPENING = 12  # tokens


class _Token(NamedTuple):
    """`kind` is "id", "html", "loose" or "end", or else the keyword or the mark itself.

    A loose id, such as 10.0.0.1 or 5Gbps, is plain to a person, though Graphviz wants it quoted.
    """

    kind: str
    text: str
    line: int


def _tokens(text: str) -> Iterator[_Token]:
    """The tokens, and then the end for ever."""
    at, counted, line = 0, 0, 1
    while match := _TOKEN.match(text, at):
        kind, at = match.lastgroup, match.end()
        start = match.start(kind) if kind else at - 1
        line, counted = line + text.count("\n", counted, start), start
        found = text[start:at]
        if kind == "quoted":
            yield _Token("id", re.sub(r"(?s)\\.", _unescaped, found[1:-1]), line)
        elif kind == "bare" and found.lower() in _KEYWORDS:
            yield _Token(found.lower(), found, line)
        elif kind == "bare":
            yield _Token("id" if _WHOLE.fullmatch(found) else "loose", found, line)
        elif kind == "html":
            at = _end_of_html(text, start, line)
            yield _Token("html", text[start + 1 : at - 1], line)
        else:
            yield _Token("end" if kind == "end" else found, found, line)


def _unescaped(escape: re.Match[str]) -> str:
    """Only a quote and a line's end are escaped. Any other backslash stays."""
    return {'\\"': '"', "\\\n": ""}.get(escape[0], escape[0])


def _end_of_html(text: str, start: int, line: int) -> int:
    depth = 0
    for bracket in re.compile("[<>]").finditer(text, start):
        depth += 1 if bracket[0] == "<" else -1
        if not depth:
            return bracket.end()
    raise InputError(f"line {line}: this < is never closed. Check that the file is whole.")


def written(text: str) -> str:
    """Text as DOT has it."""
    if not re.search(r'(?<!\\)(\\\\)*\\(?=["\n]|\Z)', text):
        return '"' + text.replace('"', '\\"') + '"'
    # Between quotes, a backslash cannot stand before a quote or at the end.
    if "<" in text or ">" in text:
        raise InputError(f"DOT cannot hold the backslash in {text!r}. Rename it, or use GraphML.")
    return f"<{text}>"


@dataclass
class _Graph:
    """A file's graph. `loose_names` are those of nodes that need quotes, and have none."""

    name: str = ""
    attributes: _Values = field(default_factory=dict)
    nodes: dict[str, _Values] = field(default_factory=dict)
    edges: list[DraftLink] = field(default_factory=list)
    loose_names: dict[str, None] = field(default_factory=dict)


@dataclass
class _Subgraph:
    """What it has set for "graph", "node" and "edge" holds again whenever it is reopened."""

    depth: int
    own: dict[str, _Values] = field(default_factory=lambda: {"graph": {}, "node": {}, "edge": {}})
    members: set[str] = field(default_factory=set)
    children: dict[str, "_Subgraph"] = field(default_factory=dict)


class _Scope(NamedTuple):
    """A subgraph that is open, and the defaults in force: its own, over those around it."""

    subgraph: _Subgraph
    defaults: dict[str, _Values]

    def set(self, kind: str, values: _Values) -> None:
        self.subgraph.own[kind].update(values)
        if kind != "graph" or self.subgraph.depth > 1:  # the root's are the draft's
            self.defaults[kind].update(values)


class _Parser:
    """A method for each rule of the grammar."""

    def __init__(self, text: str) -> None:
        self._tokens = _tokens(text)
        self._next = next(self._tokens)
        self._graph, self._arrow, self._strict = _Graph(), "--", False
        self._ranks: dict[str, int] = {}  # of the nodes, by when each was first named
        self._known_edges: dict[tuple[str, ...], _Values] = {}

    def graph(self) -> _Graph:
        self._strict = bool(self._accept("strict"))
        self._arrow = "->" if self._expect("graph", "digraph").kind == "digraph" else "--"
        self._graph.name = self._optional_id() or ""
        root = _Subgraph(1)
        self._statements(_Scope(root, {kind: {} for kind in root.own}))
        self._graph.attributes = root.own["graph"]
        self._accept(";")
        if self._next.kind in ("graph", "digraph", "strict"):
            raise InputError(f"line {self._next.line}: a second graph starts. Keep exactly one.")
        self._expect("end")
        return self._graph

    def _statements(self, scope: _Scope) -> None:
        with located(f"line {self._expect('{').line}"):
            require_shallow(scope.subgraph.depth)
        while not self._accept("}"):
            if target := self._accept("node", "edge", "graph"):
                if self._optional_id() is not None:  # a macro's name, which Graphviz ignores
                    self._expect("=")
                scope.set(target.kind, self._attributes())
            elif not self._accept(";"):
                self._statement(scope)

    def _statement(self, scope: _Scope) -> None:
        line, is_loose, first = self._next.line, self._next.kind == "loose", self._optional_id()
        if first is not None and self._accept("="):
            scope.set("graph", {first: self._value()})
            return
        if first is not None and is_loose:
            self._graph.loose_names[first] = None
        groups = [self._subgraph(scope) if first is None else self._nodes(scope, first)]
        while self._accept(self._arrow):
            is_node = self._next.kind in _TEXTS
            groups.append(self._nodes(scope, self._name()) if is_node else self._subgraph(scope))
        values = self._attributes()
        if len(groups) > 1:
            self._edges(scope, groups, values, line)
        elif first is not None:
            for node in groups[0]:
                self._graph.nodes[node].update(values)

    def _subgraph(self, scope: _Scope) -> Collection[str]:
        """All its nodes so far. A name stands for one subgraph among those of the same parent."""
        if self._next.kind != "{":
            self._expect("subgraph")
        parent = scope.subgraph
        subgraph = _Subgraph(parent.depth + 1)
        if (name := self._optional_id()) is not None:
            subgraph = parent.children.setdefault(name, subgraph)
        if self._next.kind == "{":
            defaults = {kind: outer | subgraph.own[kind] for kind, outer in scope.defaults.items()}
            self._statements(_Scope(subgraph, defaults))
            if parent.depth > 1:
                parent.members.update(subgraph.members)
        return subgraph.members

    def _nodes(self, scope: _Scope, first: str) -> Collection[str]:
        """Nodes with commas between them."""
        names = [first]
        while True:
            while self._accept(":"):  # a port
                self._id()
            if not self._accept(","):
                break
            names.append(self._name())
        for name in names:
            scope.subgraph.members.add(name)
            if name not in self._ranks:
                self._ranks[name] = len(self._ranks)
                self._graph.nodes[name] = dict(scope.defaults["node"])
        return names

    def _edges(self, scope: _Scope, groups: list[Collection[str]], own: _Values, line: int) -> None:
        key, edges = own.pop("key", None), self._graph.edges
        units = {n: text for n, text in scope.defaults["graph"].items() if "unit" in n.lower()}
        ordered = [sorted(g, key=self._ranks.__getitem__) if type(g) is set else g for g in groups]
        for tails, heads in pairwise(ordered):
            require_size(links=len(edges) + len(tails) * len(heads))
            for tail, head in product(tails, heads):
                values = units | scope.defaults["edge"] | own
                values.pop("key", None)  # a default key names no edge
                if (earlier := self._named_before(tail, head, key, values, line)) is not None:
                    earlier.update(own)
                else:
                    edges.append(DraftLink(tail, head, values, f"line {line}", self._arrow == "->"))

    def _named_before(
        self, tail: str, head: str, key: str | None, values: _Values, line: int
    ) -> _Values | None:
        """An earlier edge with these ends and this key or, in a strict graph, with these ends."""
        if key is None and not self._strict:
            return None
        ends = (tail, head) if self._arrow == "->" else tuple(sorted((tail, head)))
        found = self._known_edges.setdefault(ends if key is None else (*ends, key), values)
        if self._strict and self._known_edges.setdefault(ends, found) is not found:
            raise InputError(
                f"line {line}: the key {key!r} asks for a second edge between {tail!r} and "
                f"{head!r}, which a strict graph cannot have. Remove the key, or the word strict."
            )
        return None if found is values else found

    def _attributes(self) -> _Values:
        values = {}
        while self._accept("["):
            while not self._accept("]"):
                name = self._id()
                self._expect("=")
                values[name] = self._value()
                self._accept(",", ";")
        return values

    def _value(self) -> str:
        """HTML's tags are left out."""
        is_markup, text = self._next.kind == "html", self._id()
        return " ".join(re.split(r"<[^<>]*>", text)).strip() if is_markup else text

    def _name(self) -> str:
        if self._next.kind == "loose":
            self._graph.loose_names[self._next.text] = None
        return self._id()

    def _optional_id(self) -> str | None:
        return self._id() if self._next.kind in _TEXTS else None

    def _id(self) -> str:
        text = self._expect(*_TEXTS).text
        while self._accept("+"):
            text += self._expect(*_TEXTS).text
        return text

    def _accept(self, *kinds: str) -> _Token | None:
        if self._next.kind not in kinds:
            return None
        token, self._next = self._next, next(self._tokens)
        return token

    def _expect(self, *kinds: str) -> _Token:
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


def recognise(source: Source) -> bool:
    if source.head.startswith("<"):
        return False
    try:
        opening = [token.kind for token in islice(_tokens(source.text), _LONGEST_OPENING)]
    except InputError:  # HTML that is never closed
        return bool(re.match(r"(?i)(strict\s+)?(di)?graph\b[^\n]*\{", source.head))
    return bool(_OPENING.match(" ".join(opening)))


def parse(source: Source) -> Draft:
    graph = _Parser(source.text).graph()
    nodes = [DraftNode(name, _as_drawn(name, graph)) for name in graph.nodes]
    links = [_link(e) for e in graph.edges if "invis" not in e.attributes.get("style", "")]
    if graph.edges and not links:
        raise InputError("every edge has style=invis, and so is no link. Make the links visible.")
    draft = Draft(links, nodes, graph=graph.attributes, warnings=[*_doubts(graph, len(links))])
    draft.remarks = [graph.attributes.get("label", "")]
    draft.remarks += re.findall(r"(?m)(?:(?<!\S)#|//|/\*).*", source.text)
    return draft


def _doubts(graph: _Graph, visible: int) -> Iterator[str]:
    if hidden := len(graph.edges) - visible:
        yield f"Invisible edges are left out ({counted(hidden, 'edge')})."
    if len({edge.attributes.get("layer") for edge in graph.edges} - {None, "", "all"}) > 1:
        yield "The edges lie on several layers, and those of every layer are read as links."
    if graph.loose_names:
        names = some_of([*map(repr, graph.loose_names)])
        yield f"Graphviz would split these names, which are read whole: {names}. Quote them."


def _link(edge: DraftLink) -> DraftLink:
    values = edge.attributes
    if values.get("dir") == "none":  # which elsewhere is no value at all
        values = {**values, "dir": "both"}
    if "&" in values.get("label", ""):
        values = {**values, "label": without_entities(values["label"])}
    return edge if values is edge.attributes else edge._replace(attributes=values)


def _as_drawn(name: str, graph: _Graph) -> _Values:
    """A node's attributes, with its label as Graphviz draws it, and its position as x and y."""
    values, label = graph.nodes[name], name
    if "label" in values and "record" not in values.get("shape", "").lower():
        escapes = {"N": name, "G": graph.name, "n": " ", "l": " ", "r": " "}
        label = re.sub(r"\\(.)", lambda each: escapes.get(each[1], each[1]), values["label"])
    point = dict(zip("xy", values.get("pos", "").rstrip("!").split(","), strict=False))
    return point | values | {"label": without_entities(label)}
