"""The vocabulary: what a name means on a column, an attribute, a title or a file.

Case, spacing and units make no difference. The words for a link's direction are here too.
"""

import re
import unicodedata
from collections.abc import Callable, Iterable, Mapping
from functools import lru_cache
from typing import Literal, NamedTuple

from planner.common import units
from planner.common.errors import InputError, require

# Patterns of names, by meaning and by how that is measured. Within a meaning, the earlier wins.
_NAMES = {
    "tail": "from source src fromnode sourcenode srcnode nodea node1 a u tail start origin nodefrom"
    " endpointa sitea aend",
    "head": "to target dst dest destination tonode targetnode dstnode destnode destinationnode"
    " nodeb node2 b v head end nodeto endpointb siteb zend bend",
    "capacity": "capacity cap bandwidth bw linkcapacity linkbandwidth speed linkspeed datarate"
    " bitrate rate",
    "delay": "delay latency (propagation|prop|oneway)(delay|latency)",
    "delay: round trip": "(rtt|ping|roundtrip)(time|delay|latency)? (ping|latency)rtt",
    "loss": "(packet)?loss(rate|ratio|prob|probability)? per plr (packet|frame)error(rate|ratio)",
    "loss: delivery": "pdr prr (packet)?(delivery|reception|success)(rate|ratio|prob|probability)?",
    "loss: tq": "tq",
    "loss: nlq": "nlq neighbou?rlinkquality",
    "loss: lq": "lq linkquality",
    "loss: etx": "etx",
    "distance": "dist distance length",
    "medium": "medium",
    "queue": "queue queuesize queuelength maxqueuesize",
    "jitter": "jitter linkjitter delayjitter",
    "background": "background backgroundtraffic backgroundload crosstraffic",
    "cost": "costpergb pricepergb cost price linkcost egresscost egressprice",
    "upload": "upload uploadlimit uploadcapacity uploadbandwidth uploadspeed hostbandwidthup"
    " bandwidthup egresslimit uploadbw uploadrate",
    "download": "download downloadlimit downloadcapacity downloadbandwidth downloadspeed"
    " hostbandwidthdown bandwidthdown ingresslimit downloadbw downloadrate",
    "duplex": "duplex duplexmode",
    "direction": "direction dir directionality",
    "directed": "directed isdirected oneway unidirectional",
    "undirected": "undirected bidirectional isbidirectional bidirected bidir twoway",
    "kind": "type edgetype linktype kind mode",
    "unit": "unit units",
    "label": "label name",
    "longitude": "longitude lon lng long",
    "latitude": "latitude lat",
    "x": "x",
    "y": "y",
    "signal": "rssi? si?nr lqi ber quality signal reliability delivered lost drop(s|ped)? lag",
    "throughput": "throughput goodput",
    "weight": "weight hops demands? traffic",
}
NEVER_READ = (None, "signal", "throughput", "weight")  # but known, so as to be warned of
QUALITIES = ("delivery", "tq", "nlq", "lq", "etx")  # the measures that are not the loss itself
_PATTERNS = [(key, pattern) for key, names in _NAMES.items() for pattern in names.split()]
_ANY_NAME = re.compile("|".join(f"(?P<_{at}>{each})" for at, (_, each) in enumerate(_PATTERNS)))
_TYPICAL = r"(?:avg|average|mean|median)?"
_WAY = r"(?:(forward|fwd|source|src|ab)|(backward|back|reverse|rev|target|dst|ba))?"
_QUALIFIED = re.compile(rf"{_TYPICAL}(?:link(?!q))?{_WAY}(.*?){_WAY}{_TYPICAL}$")
# Among other words, as in "cost per link" or "content delivery", these mean something else.
_EVERYDAY = re.compile(r".*\bper\b.*|delivery|reception|success|quality|signal|lost|drop")
_FILLER = re.compile(r"matrix|table|links?|radio|mesh|in|pct|percent|\d+")
# "back" is one-way from the head, and "two-way" leaves open whether half or full duplex.
Direction = Literal["half", "full", "one-way", "back", "two-way"]
DIRECTING = ("duplex", "direction", "directed", "undirected")  # a "kind" may give one too

_ANYWHERE: dict[Direction, str] = {
    "half": "halfduplex",
    "full": "fullduplex",
    "one-way": "oneway directed unidirectional simplex 1way",
    "two-way": "twoway undirected bidirectional mutual duplex 2way",
}
_AS_DIRECTION: dict[Direction, str] = {
    "half": "half",
    "full": "full",
    "one-way": "forward fwd uni -> --> → >",
    "back": "back backward reverse rev <- <-- ← <",
    "two-way": "both bi bidir symmetric <-> <--> ↔ <>",
}
_FLAGS = dict.fromkeys(["true", "yes", "y", "1", "1.0"], True)
_FLAGS |= dict.fromkeys(["false", "no", "n", "0", "0.0"], False)
# How each quantity is read, from its text, the unit of a bare number and the decimal mark.
UNITS: dict[str, Callable[[str, float, str | None], float]] = {
    **dict.fromkeys(("capacity", "upload", "download"), units.parse_rate),
    **dict.fromkeys(("delay", "jitter"), units.parse_time),
    **dict.fromkeys(("loss", "loss_back", "background"), units.parse_share),
    "distance": units.parse_length,
    "cost": units.parse_cost,
}
# A fault in one of these is an error. Other names may stand for something else, and only warn.
ESSENTIAL = ("tail", "head", "capacity", "delay", "distance", "loss", "queue", "duplex")
# A missing value, as people type it, and as programs write it too: in a scenario, NaN is a fault.
TYPED_BLANKS = frozenset({"", "-", "--", "–", "—", "n/a", "na", "none", "null", "?", "unknown"})
BLANKS = TYPED_BLANKS | {
    "nan", "-nan", "+nan", ".nan", "nan(ind)", "-nan(ind)", "1.#qnan", "-1.#qnan", "1.#ind",
    "-1.#ind", "<na>", "nat", "#n/a", "#na", "#nv", "n.a.", "n.a", "n/d", "nil", "nothing",
    "missing", "undefined", "undef", "(null)", "<null>", "<nil>", "(blank)", "\\n", ".", "---",
}  # fmt: skip
_SUFFIX = re.compile(r"[\s_,:./-]*(?:(?i:in)[\s_]+)?[(\[]?\s*(?:(?i:in)\s+)?(.+?)\s*[)\]]?")
_PERCENT = re.compile(r"(?i)(?:in)?[\s_]*(?:%|percent(?:age)?|pct)")
_ONLY_A_UNIT = {"capacity": r"(?i).*(bps|/s|bits?)", "distance": r"(?i)km|miles"}


class Attribute(NamedTuple):
    """`unit` is the one in the name, as in "capacity (Gbps)" or "delay_ms", if there is one.

    An attribute that holds the unit of another has a meaning such as "capacity unit". `measure`
    tells the figures of one meaning apart, such as a round trip from a delay.
    """

    meaning: str | None
    rank: int = 0
    unit: float | None = None
    measure: str | None = None


def plain(name: str) -> str:
    """A name without case, spaces or punctuation."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", name).casefold())


def words(name: str) -> list[str]:
    """The words and numbers in a name such as "srcNode_1", in lower case."""
    return re.findall(r"[^\W\d_]+|\d+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).casefold())


@lru_cache(maxsize=4096)
def understand(name: str) -> Attribute:
    """The meaning of an attribute's name; None for one that has no bearing on the network."""
    name = name.strip()[:100]
    for stem, suffix in _splits(name):
        known = _known(plain(stem))
        if known.meaning in UNITS and plain(suffix) in ("unit", "units"):
            return Attribute(f"{known.meaning} unit", known.rank)
        if known.meaning and (unit := as_unit(suffix, known.meaning)):
            return known._replace(unit=unit)
    for meaning, pattern in _ONLY_A_UNIT.items():
        if re.fullmatch(pattern, name) and (unit := as_unit(name, meaning)):
            return Attribute(meaning, 2 * len(_PATTERNS), unit)
    known = _known(plain(_PERCENT.sub("", name)))
    if known.meaning in ("loss", "loss_back") and _PERCENT.search(name):
        return known._replace(unit=0.01)
    return _known(plain(name))


def _known(word: str) -> Attribute:
    """A loss may say which way it is, and a loss or a delay that it is a mean."""
    if found := _ANY_NAME.fullmatch(word):
        at = int(str(found.lastgroup)[1:])
        meaning, _, measure = _PATTERNS[at][0].partition(": ")
        return Attribute(meaning, 2 * at, None, measure or None)
    there, back, core, there_after, back_after = next(_QUALIFIED.finditer(word)).groups()
    known = _known(core) if core != word else Attribute(None)
    is_back, is_there = back or back_after, there or there_after
    if known.meaning == "loss" or (known.meaning == "delay" and not (is_back or is_there)):
        return known._replace(
            meaning="loss_back" if is_back else known.meaning, rank=known.rank + 1
        )
    return Attribute(None)


@lru_cache(maxsize=4096)
def mentions(text: str) -> Mapping[str, Attribute]:
    """The figures that a title or a long name speaks of, as in "Mean round-trip times by city"."""
    said, found, at = words(text[:1000]), {}, 0
    is_terse = sum(not _FILLER.fullmatch(word) for word in said) == 1
    while at < len(said):
        phrases = (" ".join(said[at : at + count]) for count in (4, 3, 2, 1))
        phrase = next((each for each in phrases if _figure(each)), said[at])
        if (known := _figure(phrase)) and (is_terse or not _EVERYDAY.fullmatch(phrase)):
            found[phrase] = known
        at += len(phrase.split())
    return found


def _figure(phrase: str) -> Attribute | None:
    forms = (phrase, re.sub(r"((?<=ss)es|s|\Bmatrix)$", "", phrase), re.sub("ies$", "y", phrase))
    known = (understand(form) if form.endswith("bps") else _known(plain(form)) for form in forms)
    return next((each for each in known if each.meaning in (*UNITS, *NEVER_READ[1:])), None)


@lru_cache(maxsize=4096)
def is_round_trip(text: str) -> bool:
    """Whether a name or a title speaks of round trips, and not of one way or of half of them."""
    is_halved = re.search(r"(?i)one.?way|half|/ ?2", text)
    return not is_halved and any(each.measure == "round trip" for each in mentions(text).values())


@lru_cache(maxsize=4096)
def unit_in(name: str, meaning: str) -> float | None:
    """The unit that ends any name, such as "Durchsatz (Gbps)", if the name has this meaning."""
    if (known := understand(name)).meaning == meaning:
        return known.unit
    last = re.search(r"[(\[]([^()[\]]+)[)\]]$|(?:[\s_-]|(?<=[a-z])(?=[A-Z]))([^\s_-]{2,})$", name)
    return as_unit(last[1] or last[2], meaning) if last else None


def unit_of(text: str, meaning: str) -> float:
    """What a unit of this quantity stands for, which is the value of one of it."""
    require(bool(re.match(r"\s*[^\d\s.,_'’]", text)), "A unit", text, "a name such as Mbps or ms")
    return UNITS[meaning](f"1 {text}", 1.0, None)


@lru_cache(maxsize=4096)
def as_unit(text: str, meaning: str) -> float | None:
    """What the text stands for as a unit of this quantity, if it is one."""
    try:
        return unit_of(text.strip().strip("()[]"), meaning)
    except (KeyError, InputError):
        return None


def _splits(name: str) -> Iterable[tuple[str, str]]:
    """Each way to cut the name into a stem and what may be a unit, the longest stem first."""
    for cut in range(len(name) - 1, 0, -1):
        stem, rest = name[:cut], name[cut:]
        # The s of "delays" is no unit.
        if stem[-1].isalnum() and (len(rest) > 1 or not rest.isalpha()):
            match = _SUFFIX.fullmatch(rest)
            yield stem, match[1] if match else rest


@lru_cache(maxsize=4096)
def by_meaning(names: tuple[str, ...]) -> Mapping[str, str]:
    """For each meaning, the best of these names. "etx" has an ETX, even if a better one stands."""
    ranked = sorted(names, key=lambda name: understand(name).rank)[::-1]
    found = {meaning: name for name in ranked if (meaning := understand(name).meaning)}
    measures = {understand(name).measure: name for name in ranked}
    if "nlq" in measures and "lq" in measures:  # as in OLSR, where lq is what the first end hears
        found.setdefault("loss_back", measures["lq"])
        if plain(found.get("cost", "")) in ("cost", "linkcost"):
            found["etx"] = found.pop("cost")
    return found | ({"etx": measures["etx"]} if "etx" in measures else {})


def stated(attributes: Mapping[str, str], blanks: frozenset[str] = BLANKS) -> dict[str, str]:
    """The attributes that have a value."""
    return {name: text for name, text in attributes.items() if text.strip().lower() not in blanks}


def flag(text: str) -> bool | None:
    """True or false, however it is spelt; None for anything else."""
    return _FLAGS.get(text.strip().casefold())


def is_directed(graph: Mapping[str, str]) -> bool:
    """Whether a graph's own attributes say that its links are one-way."""
    text = next((text for name, text in graph.items() if name.lower() == "directed"), "no")
    if (holds := flag(text)) is None:
        raise InputError(f"the graph's directed is {text[:40]!r}. Write true or false, or 1 or 0.")
    return holds


@lru_cache(maxsize=1024)
def direction(meaning: str, text: str) -> Direction | None:
    """The direction that an attribute of this meaning gives, if its value is understood."""
    if meaning in ("directed", "undirected") and (holds := flag(text)) is not None:
        return "one-way" if holds == (meaning == "directed") else "two-way"
    word = plain(text) or text.strip()
    for words in (_ANYWHERE,) if meaning == "kind" else (_ANYWHERE, _AS_DIRECTION):
        for found, spellings in words.items():
            if word in spellings.split():
                return found
    return None
