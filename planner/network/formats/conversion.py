"""From a draft to a network: names, units and defaults, with every assumption noted."""

import unicodedata
from collections import Counter, defaultdict
from collections.abc import Mapping

from planner.common.errors import InputError, counted, located, some_of
from planner.common.limits import MAX_LINKS, MAX_NODES
from planner.common.units import parse_rate
from planner.network.formats.attributes import by_meaning, understand
from planner.network.formats.draft import Draft, DraftNode
from planner.network.formats.link_reader import LinkReader, Point, ReadOptions
from planner.network.network import Link, Network
from planner.network.node_limits import NodeLimit


def to_network(draft: Draft, options: ReadOptions) -> Network:
    """Build the network. A capacity that neither the draft nor the options give is an error."""
    ends = dict.fromkeys(end for link in draft.links for end in (link.tail, link.head))
    nodes = [DraftNode(end, {}) for end in ends] if draft.nodes is None else draft.nodes
    for kind, count, most in (
        ("nodes", len(nodes), MAX_NODES),
        ("links", len(draft.links), MAX_LINKS),
    ):
        if count > most:
            raise InputError(f"{count:,} {kind} are past the limit of {most:,}. Use fewer.")
    if not draft.links:
        raise InputError("the network has no links. Give it at least one.")
    notes, warnings = list(draft.assumptions), list(draft.warnings)
    names = _names(nodes, notes)
    positions, geographic = _positions(nodes, names)
    reader = LinkReader(draft, options, names, positions if geographic else {})
    links: list[Link] = []
    missing: list[int] = []
    for each in draft.links:
        try:  # `located` costs too much for a million links
            link, has_capacity = reader.read(each)
        except InputError as error:
            raise InputError(f"{each.place}: {error}") from None
        missing += [] if has_capacity else [len(links)]
        links.append(link)
    if missing:
        warnings.append(reader.complaint([str(links[number]) for number in missing]))
        if not options.allow_missing:
            raise InputError(warnings[-1])
    notes += [f"{what} ({counted(count, 'link')})." for what, count in reader.tally.items()]
    for name, faults in reader.unread.items():
        warnings.append(
            f"{name!r} is not read on {counted(len(faults), 'link')}, as at {faults[0]}"
        )
    if loops := sum(link.tail == link.head for link in links):
        notes.append(f"A link from a node to itself carries nothing ({counted(loops, 'link')}).")
    warnings += _doubts(links) + (_near_duplicates(list(ends)) if draft.nodes is None else [])
    return Network(
        tuple(links),
        tuple(names.values()),
        positions=positions,
        geographic=geographic,
        assumptions=tuple(notes),
        warnings=tuple(warnings),
        missing_capacities=tuple(missing),
        node_limits=_limits(nodes, names),
    )


def _limits(nodes: list[DraftNode], names: Mapping[str, str]) -> dict[str, NodeLimit]:
    limits = {}
    for node in nodes:
        found, rates = by_meaning(node.attributes), {}
        for meaning in found.keys() & {"upload", "download"}:
            name = found[meaning]
            with located(f"node {names[node.id]!r}: {name}"):
                rates[meaning] = parse_rate(node.attributes[name], understand(name).unit or 1e6)
        if rates:
            limits[names[node.id]] = NodeLimit(**rates)
    return limits


def _names(nodes: list[DraftNode], notes: list[str]) -> dict[str, str]:
    labels = {}
    for node in nodes:
        if node.id in labels:
            raise InputError(f"two nodes have the id {node.id!r}. Give each an id of its own.")
        attribute = by_meaning(node.attributes).get("label")
        labels[node.id] = node.attributes[attribute].strip() if attribute else node.id
    uses = Counter(labels.values())
    if repeated := [repr(label) for label, count in uses.items() if count > 1]:
        notes.append(f"Nodes that share a label are named label#id: {some_of(repeated)}.")
    names = {}
    for node_id, label in labels.items():
        names[node_id] = label
        if uses[label] > 1:
            while names[node_id] in uses:
                names[node_id] += f"#{node_id}"
            uses[names[node_id]] = 1
    return names


def _positions(nodes: list[DraftNode], names: Mapping[str, str]) -> tuple[dict[str, Point], bool]:
    degrees: dict[str, Point] = {}
    planar: dict[str, Point] = {}
    for node in nodes:
        found = by_meaning(node.attributes)
        for points, axes, most in (
            (degrees, ("longitude", "latitude"), (360, 90)),
            (planar, ("x", "y"), (1e15, 1e15)),
        ):
            try:
                x, y = (float(node.attributes[found[axis]]) for axis in axes)
            except (KeyError, ValueError):
                continue
            if abs(x) <= most[0] and abs(y) <= most[1]:
                points[names[node.id]] = x, y
    return (degrees, True) if degrees else (planar, False)


def _near_duplicates(names: list[str]) -> list[str]:
    """In a table, a slip of the shift key makes a new node."""
    alike = defaultdict(list)
    for name in names:
        alike[unicodedata.normalize("NFKC", name).casefold()].append(repr(name))
    groups = [" and ".join(group) for group in alike.values() if len(group) > 1]
    return [f"Names that look alike are different nodes: {some_of(groups)}."] if groups else []


def _doubts(links: list[Link]) -> list[str]:
    doubts = []
    pairs = {(e.tail, e.head) for e in links if e.duplex != "one-way" and e.tail != e.head}
    if pairs and sum(pair[::-1] in pairs for pair in pairs) >= 0.9 * len(pairs):
        doubts.append(
            "Links are listed in both directions, so each counts as two parallel links. If each "
            "row is one direction, use --duplex one-way."
        )
    if slow := sum(link.delay >= 2 for link in links):
        doubts.append(
            f"The delay is 2 seconds or more on {counted(slow, 'link')}. If milliseconds were "
            "meant, write ms or, for a file's delays, set network.delay_unit."
        )
    return doubts
