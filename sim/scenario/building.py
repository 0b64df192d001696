"""From a scenario's checked keys to a network and its sessions."""

from collections.abc import Sequence
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

from planner.errors import InputError, located, require
from planner.network.formats.draft import Draft, DraftLink, DraftNode
from planner.network.generators import draw_sessions, generate_network
from planner.network.link_reader import DUPLEX_MEANINGS, ReadOptions
from planner.network.model import Link, Network
from planner.network.reading import from_topohub, read_network
from planner.network.session import Session
from planner.network.settling import settle
from planner.network.units import format_rate
from sim.scenario.document import Document, KeyPath
from sim.scenario.schema import GenerateSpec, LinkSpec, NetworkSpec, SessionSpec

_ORIGINS = ("links", "file", "generate", "topohub")


class Builder:
    """Builds the parts of one scenario, and names the place of any fault."""

    def __init__(
        self, document: Document, spec: NetworkSpec, seed: int, allow_missing: bool
    ) -> None:
        self.document, self._spec, self._seed = document, spec, seed
        self.scale = spec.scale
        given: dict[str, Any] = dict(spec) | dict(spec.defaults) | {"allow_missing": allow_missing}
        self._options = {each.name: given[each.name] for each in fields(ReadOptions)}

    def network(self, folder: Path) -> Network:
        """The network, before any event. A file is looked for in `folder`."""
        spec, place = self._spec, self.document.place
        origins = [key for key in _ORIGINS if getattr(spec, key) is not None]
        if len(origins) != 1:
            raise InputError(
                f"{place('network')}: it has {' and '.join(origins) or 'no links'}. Give exactly "
                "one of links, file, generate and topohub."
            )
        if spec.links is not None:
            network = self._inline(spec.links, ("network", "links"), spec.nodes or ())
        elif spec.file and not place("network"):  # it was named on the command line
            network = read_network(spec.file, **self._options)
        else:
            with located(place("network", origins[0])):
                network = self._fetched(folder)
        for key, nodes in (("positions", spec.positions), ("nodes", spec.nodes or ())):
            with located(place("network", key)):
                for node in nodes:
                    network.require_node(node)
        if spec.positions:
            network = replace(network, positions=spec.positions, geographic=spec.geographic)
        if self.scale != 1:
            note = f"Every capacity is multiplied by {self.scale:g}."
            links = self._scaled(network.links)
            network = replace(network, links=links, assumptions=(*network.assumptions, note))
        if spec.hosts is None:
            return network
        members_only = self.document.root["network"]["hosts"] == "members"
        with located(place("network", "hosts")):
            return replace(network, hosts=() if members_only else tuple(spec.hosts))

    def links(self, specs: Sequence[LinkSpec], path: KeyPath) -> tuple[Link, ...]:
        """Links that an event brings, under the network's defaults."""
        return self._scaled(self._inline(specs, path, ()).links)

    def _scaled(self, links: Sequence[Link]) -> tuple[Link, ...]:
        return tuple(replace(link, capacity=link.capacity * self.scale) for link in links)

    def _inline(self, specs: Sequence[LinkSpec], path: KeyPath, nodes: Sequence[str]) -> Network:
        links = []
        for number, spec in enumerate(specs):
            values = {key: value for key, value in spec if value and key not in ("tail", "head")}
            links.append(
                DraftLink(spec.tail, spec.head, values, self.document.place(*path, number))
            )
        axes = ("longitude", "latitude") if self._spec.geographic else ("x", "y")
        names = dict.fromkeys([*nodes, *(end for link in links for end in link[:2])])
        points = self._spec.positions
        drafts = [
            DraftNode(n, dict(zip(axes, map(str, points.get(n, ())), strict=False))) for n in names
        ]
        return settle(Draft(links, drafts), ReadOptions(**self._options))

    def _fetched(self, folder: Path) -> Network:
        spec = self._spec
        if spec.generate:
            return self._generated(spec.generate)
        if spec.topohub:
            return from_topohub(spec.topohub, **self._options)
        return read_network(folder / Path(str(spec.file)).expanduser(), **self._options)

    def _generated(self, spec: GenerateSpec) -> Network:
        defaults, given = self._spec.defaults, {"seed": self._seed}
        arguments: dict[str, Any] = given | {key: value for key, value in spec if value is not None}
        if spec.max_capacity is not None:
            arguments.setdefault("capacities", "uniform")
        if defaults.capacity is not None and "capacities" not in arguments:
            arguments.setdefault("min_capacity", defaults.capacity)
        network = generate_network(**arguments)
        delay, duplex = defaults.delay or 0.0, self._spec.duplex or "half"
        links = tuple(
            replace(link, delay=delay, loss=defaults.loss, queue=defaults.queue, duplex=duplex)
            for link in network.links
        )
        low, high = (format_rate(pick(link.capacity for link in links)) for pick in (min, max))
        note = (
            f"The network is generated with seed {arguments['seed']}. Links have "
            f"{low if low == high else f'{low} to {high}'}, and are {DUPLEX_MEANINGS[duplex]}."
        )
        return replace(network, links=links, assumptions=(note,))

    def sessions(self, specs: Sequence[SessionSpec], network: Network) -> list[Session]:
        """The sessions that run from the start."""
        sessions: list[Session] = []
        total = sum(spec.count for spec in specs)
        for number, spec in enumerate(specs):
            with located(self.document.place("sessions", number)):
                require(0 < spec.count <= 10_000, "count", spec.count, "from 1 to 10,000")
                drawn = self._drawn(spec, network, sessions)
                for copy in range(spec.count):
                    name = f"{spec.name}-{copy + 1}" if spec.name and spec.count > 1 else spec.name
                    name = name or ("main" if total == 1 else f"session-{len(sessions) + 1}")
                    if any(each.name == name for each in sessions):
                        raise InputError(
                            f"another session is named {name!r}. Give each its own name."
                        )
                    if drawn:
                        sessions.append(replace(drawn[copy], name=name, weight=spec.weight))
                    else:
                        raw = self.document.root["sessions"][number]
                        sessions.append(listed_session(spec, raw, network, name))
        return sessions

    def _drawn(
        self, spec: SessionSpec, network: Network, earlier: Sequence[Session]
    ) -> list[Session]:
        if spec.random_members is None:
            require(
                spec.count == 1, "count", spec.count, "left out, unless random_members is given"
            )
            return []
        if spec.model_fields_set & {"source", "sources", "receivers", "shares", "paths"}:
            raise InputError(
                "random_members draws the source and receivers. Do not also name them."
            )
        return draw_sessions(
            network, spec.count, spec.random_members, seed=self._seed, besides=earlier
        )


def listed_session(spec: SessionSpec, raw: dict[str, Any], network: Network, name: str) -> Session:
    """A session that names its members. `raw` tells the word `all` from a list of one node."""
    if (spec.source is None) == (spec.sources is None):
        raise InputError("a session needs either `source` or `sources`. Give exactly one.")
    sources = [spec.source] if spec.source else spec.sources or []
    receivers = spec.receivers or []
    if raw.get("receivers") == "all":
        receivers = [node for node in network.nodes if [node] != sources]
    if not receivers:
        raise InputError("the session has no receivers. List at least one, or write `all`.")
    shares = spec.shares
    if isinstance(shares, dict):
        require(set(shares) == set(sources), "The keys of shares", list(shares), f"{sources}")
        shares = [shares[source] for source in sources]
    session = Session(sources, receivers, name, spec.weight, shares, spec.paths)
    session.check_against(network)
    for node in spec.paths or ():
        require(node in receivers, "A key of paths", node, "one of the receivers")
    return session
