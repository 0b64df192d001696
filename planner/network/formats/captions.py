"""What a corner, a title or the file's name says that a table's unnamed numbers are."""

import re
from collections.abc import Sequence

from planner.common.errors import InputError
from planner.network.drafts.attributes import UNITS, as_unit, is_round_trip, mentions, understand
from planner.network.drafts.draft import Draft
from planner.network.formats.source import Source
from planner.network.formats.tables.rows import Sheet, is_quantity

_REMEDY = "Say what they are in a header or a matrix's corner, as in Mbps, delay_ms, rtt_ms or pdr."
_DECISIVE = ("delay", "loss", "signal")  # even in a file's name, unlike the cost of COST 266
# Most units are words too, as in "US backbone" or "second draft", and so need their brackets.
_UNIT = re.compile(
    r"(?i)%|(?<![a-z])(?:ms|msecs?|µs|(?:milli|micro)seconds?|pct|percent)(?![a-z])"
    r"|(?<=in )seconds|(?<=[(\[])\w+(?=[)\]])"
)
_SHARE = re.compile(r"0?[.,]\d+|[01]([.,]0*)?|.*%")


def quantity(
    cells: Sequence[str], caption: Sequence[str], sheet: Sheet, source: Source, draft: Draft
) -> str:
    """What the cells are, as an attribute's name. The draft gets a warning of any doubt."""
    options, numbers = source.options, {*filter(is_quantity, cells)}
    units = {re.sub(r".*\d\.?\s*", "", cell) for cell in numbers}
    is_told = options.capacity_unit or any(as_unit(unit, "capacity") for unit in units)
    places = {"title": " ".join(f"({text})" for text in caption if len(text) > 1)}
    if not (is_told or options.capacity_attribute or options.delay_attribute):
        places |= {"sheet's name": sheet.name, "file's name": source.name.rsplit(".", 1)[0]}
    stated = (text for text in reversed(caption) if understand(text).meaning in UNITS)
    name = next(stated, None) or _spoken_of(places, draft.warnings)
    if not name and any(as_unit(unit, "delay") for unit in units):
        name = "delay"
    is_rate = len(numbers) == 1 and options.capacity is options.radio_capacity is None
    are_shares = numbers - {"1"} and all(map(_SHARE.fullmatch, numbers))
    if options.medium == "radio" and are_shares and not (name or is_told or is_rate):
        raise InputError(f"the numbers could be delivery ratios, losses or rates. {_REMEDY}")
    meaning, _, unit, _ = understand(name := name or "capacity")
    if meaning == "delay" and not is_round_trip(name) and any(map(is_round_trip, places.values())):
        doubt = "The numbers are read as one-way delays, but a title or name speaks of round trips"
        draft.warnings.append(f"{doubt}. {_REMEDY}")
    fitting = (f"{name} ({each})" for text in places.values() for each in _units(text, meaning))
    return next(fitting, name) if meaning in _DECISIVE and not unit else name


def _units(text: str, meaning: str | None) -> list[str]:
    return [each for each in _UNIT.findall(text) if as_unit(each, str(meaning))]


def _spoken_of(places: dict[str, str], warnings: list[str]) -> str | None:
    """The quantity that the first place to mention any, or else a unit of time, stands for."""
    found = [(place, mentions(text)) for place, text in places.items()]
    found += [
        (p, dict.fromkeys(_units(t, "delay"), understand("delay"))) for p, t in places.items()
    ]
    for place, said in (each for each in found if each[1]):
        if any(each.meaning in ("capacity", "throughput") for each in said.values()):
            return "capacity"
        decisive = (*_DECISIVE, "distance", "cost") if place == "title" else _DECISIVE
        word = max(said, key=lambda at: (said[at].meaning in decisive, bool(said[at].measure)))
        meaning, _, _, measure = said[word]
        cause = f"the {place} speaks of {word}. {_REMEDY}"
        if meaning not in decisive:
            warnings.append(f"The numbers are read as capacities, but {cause}")
            return "capacity"
        is_one_way = meaning == "delay" and not is_round_trip(places[place])
        name = word if meaning == "signal" else "delay" if is_one_way else measure or meaning
        if place != "title":
            warnings.append(f"The numbers are read as {name!r}, since {cause}")
        return name
    return None
