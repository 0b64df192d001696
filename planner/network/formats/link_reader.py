"""A link's capacity, delay and the rest, from its attributes and the user's defaults."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from planner.common import units
from planner.common.errors import (
    InputError,
    counted,
    did_you_mean,
    located,
    require_choice,
    some_of,
)
from planner.network.formats.attributes import by_meaning, plain, understand
from planner.network.formats.draft import Draft, DraftLink
from planner.network.network import DUPLEX_MODES, Duplex, Link

_FIBRE_SPEED = 200_000.0  # km/s
_EARTH_RADIUS = 6371.0  # km
_BLANKS = frozenset({"", "-", "--", "n/a", "na", "none", "null", "?", "unknown"})
_DUPLEX_WORDS: dict[str, Duplex] = {plain(mode): mode for mode in DUPLEX_MODES}
_EXTRAS = {"jitter": units.parse_time, "background": units.parse_share, "cost": units.parse_cost}
DUPLEX_MEANINGS = {
    "half": "half-duplex: the two directions share the capacity",
    "full": "full-duplex: each direction has the whole capacity",
    "one-way": "one-way",
}

Point = tuple[float, float]


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """How to read a topology. `read_network` describes each option."""

    capacity: float | None = None
    delay: float | None = None
    loss: float = 0.0
    queue: int | None = None
    duplex: Duplex | None = None
    capacity_attribute: str | None = None
    capacity_unit: str | None = None
    delay_attribute: str | None = None
    delay_unit: str | None = None
    encoding: str | None = None
    allow_missing: bool = False
    jitter: float = 0.0
    background: float = 0.0
    cost: float | None = None

    def applied_to(self, link: Link) -> Link:
        """A link that states only its capacity, with the defaults for the rest."""
        return replace(
            link,
            delay=self.delay or 0.0,
            loss=self.loss,
            queue=self.queue,
            duplex=self.duplex or link.duplex,
            jitter=self.jitter,
            background=self.background,
            cost=self.cost,
        )


class LinkReader:
    """Reads links one at a time, and counts what it had to assume."""

    def __init__(
        self,
        draft: Draft,
        options: ReadOptions,
        names: Mapping[str, str],
        degrees: Mapping[str, Point],
    ) -> None:
        self.options, self.names, self.degrees = options, names, degrees
        self.decimal, self.own_names = draft.decimal, draft.own_names
        self.unread: dict[str, list[str]] = {}
        self.tally: Counter[str] = Counter()
        self.attributes = list(dict.fromkeys(n for link in draft.links for n in link.attributes))
        self.chosen = {
            meaning: self._existing(name)
            for meaning in ("capacity", "delay")
            if (name := getattr(options, f"{meaning}_attribute"))
        }
        self.rate_unit = options.capacity_unit and units.rate_unit(options.capacity_unit)
        self.time_unit = options.delay_unit and units.time_unit(options.delay_unit)

    def _existing(self, wanted: str) -> str:
        for name in sorted(self.attributes, key=lambda name: name != wanted):
            if plain(name) == plain(wanted):
                return name
        hint = did_you_mean(wanted, self.attributes) or self._on_offer()
        raise InputError(f"no link has the attribute {wanted!r}.{hint}")

    def _on_offer(self) -> str:
        listed = some_of([repr(name) for name in self.attributes], 12)
        return f" The links' attributes are {listed}." if listed else ""

    def read(self, link: DraftLink) -> tuple[Link, bool]:
        """The link, and whether it has a capacity."""
        for end in (link.tail, link.head):
            if end not in self.names:
                raise InputError(f"no node has the id {end!r}. Add the node, or fix the link.")
        tail, head = self.names[link.tail], self.names[link.head]
        values = {n: v for n, v in link.attributes.items() if v.strip().lower() not in _BLANKS}
        found = by_meaning(values) | self.chosen
        given = {meaning: (name, values[name]) for meaning, name in found.items() if name in values}
        capacity = self._capacity(values, given.get("capacity"))
        loss, queue = self.options.loss, self.options.queue
        if "loss" in given:
            name, text = given["loss"]
            loss = units.parse_share(text, understand(name).unit or 1.0, self.decimal)
        if "queue" in given:
            queue = units.parse_count(given["queue"][1], self.decimal)
        delay = self._delay(given, tail, head)
        duplex = self._duplex(link, given)
        extras = self._extras(given, link.place)
        read = Link(tail, head, capacity or 0.0, delay, loss, queue, duplex, **extras)
        return read, capacity is not None

    def _extras(self, given: Mapping[str, tuple[str, str]], place: str) -> dict[str, Any]:
        """Files use these names for other things too, so a value that does not fit only warns."""
        extras = {}
        for meaning, parse in _EXTRAS.items():
            extras[meaning] = getattr(self.options, meaning)
            if meaning not in given:
                continue
            name, text = given[meaning]
            try:
                extras[meaning] = parse(text, understand(name).unit or 1.0, self.decimal)
            except InputError as error:
                if self.own_names:
                    raise InputError(f"{name}: {error}") from None
                self.unread.setdefault(name, []).append(f"{place}: {error}")
        return extras

    def _capacity(self, values: Mapping[str, str], given: tuple[str, str] | None) -> float | None:
        if "capacity" not in self.chosen and (not given or given[0] == "LinkSpeed"):
            if (speed := self._zoo_speed(values)) is not None:
                return speed
            given = None if "LinkSpeedUnits" in values else given
        if given:
            name, text = given
            unit = self.rate_unit or understand(name).unit or (name == "LinkSpeedRaw" and 1.0)
            if not unit and text.rstrip()[-1].isdigit():
                self.tally["A capacity without a unit is in Mbit/s"] += 1
            with located(name):
                return units.parse_rate(text, unit or 1e6, self.decimal)
        if (default := self.options.capacity) is not None:
            self.tally[f"A link with no capacity has {units.format_rate(default)}"] += 1
        return default

    def _zoo_speed(self, values: Mapping[str, str]) -> float | None:
        if "LinkSpeedRaw" in values:
            with located("LinkSpeedRaw"):
                return units.parse_rate(values["LinkSpeedRaw"], 1.0, ".")
        stated = f"{values.get('LinkSpeed', '')} {values.get('LinkSpeedUnits', '')}"
        if (speed := units.rate_in_label(stated)) is not None:
            return speed
        if (speed := units.rate_in_label(values.get("LinkLabel", ""))) is not None:
            self.tally["Capacity is read from the link's label"] += 1
        return speed

    def _delay(self, given: Mapping[str, tuple[str, str]], tail: str, head: str) -> float:
        if "delay" in given:
            name, text = given["delay"]
            unit = self.time_unit or understand(name).unit
            if not unit and text.rstrip()[-1].isdigit():
                self.tally["A delay without a unit is in seconds"] += 1
            with located(name):
                return units.parse_time(text, unit or 1.0, self.decimal)
        if (default := self.options.delay) is not None:
            self.tally[f"A link that states no delay has {units.format_time(default)}"] += 1
            return default
        if "distance" in given:
            name, text = given["distance"]
            self.tally["Delay is the link's length in km, at 200,000 km/s"] += 1
            with located(name):
                length = units.parse_number(text.strip().removesuffix("km"), self.decimal)
            return length * (understand(name).unit or 1.0) / _FIBRE_SPEED
        if tail in self.degrees and head in self.degrees:
            self.tally["Delay is the great-circle distance, at 200,000 km/s"] += 1
            return _great_circle(self.degrees[tail], self.degrees[head]) / _FIBRE_SPEED
        self.tally["A link that states no delay has none"] += 1
        return 0.0

    def _duplex(self, link: DraftLink, given: Mapping[str, tuple[str, str]]) -> Duplex:
        if "duplex" in given:
            text = given["duplex"][1]
            mode = _DUPLEX_WORDS.get(plain(text).removesuffix("duplex"))
            require_choice("duplex", mode or text, DUPLEX_MODES)
            return mode or "half"
        mode = self.options.duplex or ("one-way" if link.directed else "half")
        require_choice("duplex", mode, DUPLEX_MODES)
        self.tally[f"Links are {DUPLEX_MEANINGS[mode]}"] += 1
        return mode

    def complaint(self, lacking: Sequence[str]) -> str:
        """What to say of the links that have no capacity."""
        verb = "has" if len(lacking) == 1 else "have"
        return (
            f"{counted(len(lacking), 'link')} {verb} no capacity: "
            f"{some_of(lacking)}. Give such links one with --capacity RATE "
            "(network.defaults.capacity), or name the attribute that holds it with "
            f"--capacity-attribute.{self._on_offer()}"
        )


def _great_circle(start: Point, end: Point) -> float:
    (x1, y1), (x2, y2) = map(math.radians, start), map(math.radians, end)
    half = math.sin((y2 - y1) / 2) ** 2 + math.cos(y1) * math.cos(y2) * math.sin((x2 - x1) / 2) ** 2
    return 2 * _EARTH_RADIUS * math.asin(math.sqrt(min(half, 1.0)))
