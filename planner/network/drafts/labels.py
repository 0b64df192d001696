"""Speeds in links' labels, such as "2x10Gb/s" or "OC48/STM16". Only a whole label counts."""

import math
import re
from functools import lru_cache

from planner.common.errors import InputError
from planner.common.units import parse_rate

_LONGEST = 200
_TIMES = r"\s*[x×*]\s*"
_UNIT = (
    r"(?:[kmgt]|kilo|mega|giga|tera)i?(?:bits?|bytes?|b)(?:ps|\s*/\s*s(?:ec)?)?"
    r"|gb?e|gig(?:\s?e)?|bps|bit/s|(?-i:[kKMgGT])"
)
_SPEED = re.compile(
    rf"(?<![\w.,])(?:(?P<before>\d+){_TIMES})?"
    rf"(?:(?P<number>\d+(?:[.,]\d+)*)\s*(?P<unit>{_UNIT})|(?P<carrier>(?:oc|stm)[- ]?\d+c?))"
    rf"(?:{_TIMES}(?P<after>\d+))?(?!\w)",
    re.IGNORECASE,
)
# Circuits that only confirm a speed, since E1 and T3 alone are common names for edges.
_CIRCUITS = {
    "t1": 1.544e6, "ds1": 1.544e6, "e1": 2.048e6, "e3": 34.368e6, "t3": 44.736e6, "ds3": 44.736e6,
}  # fmt: skip
_CIRCUIT = re.compile(r"\b(t|e|ds)-?([13])\b", re.IGNORECASE)
# Words that say what a link is made of, and nothing about how fast it is.
_NEUTRAL = re.compile(
    r"\b(access|atm|backbone|bandwidth|bw|cable|capacity|circuit|connection|copper|core|[cd]?wdm"
    r"|dark|dedicated|eth|ethernet|fib(er|re)|ip|lambda|lan|leased|line|link|lit|managed|microwave"
    r"|mpls|optic|optical|peering|pos|radio|satellite|sdh|serial|sonet|speed|submarine|transit"
    r"|trunk|uplink|wan|wave|wavelength|wireless)s?\b|[\s()[\],:=/]|\s-\s",
    re.IGNORECASE,
)
_SAME = 0.05  # 2.5 Gbit/s is the usual name of 2.488


def mentions_speed(label: str) -> bool:
    """Whether a label speaks of a speed at all."""
    pattern = rf"\d\s*(?:{_UNIT})(?![a-z])|(?:oc|stm)[- ]?\d|gig"
    return bool(re.search(pattern, label, re.IGNORECASE))


@lru_cache(maxsize=4096)
def rate_in_label(label: str) -> float | None:
    """The speed that a label gives; None for a range, a bound, a choice or unknown words."""
    if len(label) > _LONGEST:
        return None
    try:
        terms = [_term(each) for each in label.split("+")]
    except InputError:
        return None
    return None if None in terms else math.fsum(filter(None, terms))


def _term(text: str) -> float | None:
    """One speed, which may be given under several names."""
    # A speed in figures comes before a carrier's.
    found = sorted(_SPEED.finditer(text), key=lambda each: each["number"] is None)
    rest = _SPEED.sub(" ", text)
    speeds = [_speed(each) for each in found]
    speeds += [_CIRCUITS["".join(each).lower()] for each in _CIRCUIT.findall(rest)]
    if not found or _NEUTRAL.sub("", _CIRCUIT.sub(" ", rest).replace(" - ", " ")):
        return None
    if len({each["number"] for each in found} - {None}) > 1:
        return None
    agreed = all(math.isclose(speed, speeds[0], rel_tol=_SAME) for speed in speeds)
    return speeds[0] if agreed else None


def _speed(found: re.Match[str]) -> float:
    unit = re.sub(r"(?i)^(gb?e|gig(\s?e)?)$", "G", found["unit"] or "")
    rate = parse_rate(found["carrier"] or f"{found['number']} {unit}")
    return rate * int(found["before"] or 1) * int(found["after"] or 1)
