"""What the attributes and columns of a file mean, whatever their case, spacing or unit."""

import re
from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import NamedTuple

from planner.common.errors import InputError
from planner.common.units import cost_unit, rate_unit, time_unit

# Within a meaning, the earlier name wins.
_NAMES = {
    "tail": "from source src fromnode sourcenode srcnode nodea node1 a u tail start origin nodefrom"
    " endpointa sitea aend",
    "head": "to target dst dest destination tonode targetnode dstnode destnode destinationnode"
    " nodeb node2 b v head end nodeto endpointb siteb zend bend",
    "capacity": "capacity cap bandwidth bw linkcapacity linkbandwidth speed linkspeed datarate"
    " bitrate rate",
    "delay": "delay latency linkdelay linklatency propagationdelay propdelay",
    "distance": "dist distance length",
    "loss": "loss lossrate packetloss lossprobability",
    "queue": "queue queuesize queuelength",
    "duplex": "duplex",
    "jitter": "jitter linkjitter delayjitter",
    "background": "background backgroundtraffic backgroundload crosstraffic",
    "cost": "costpergb pricepergb cost price linkcost egresscost egressprice",
    "upload": "upload uploadlimit uploadcapacity uploadbandwidth uploadspeed hostbandwidthup"
    " bandwidthup egresslimit",
    "download": "download downloadlimit downloadcapacity downloadbandwidth downloadspeed"
    " hostbandwidthdown bandwidthdown ingresslimit",
    "label": "label name",
    "longitude": "longitude lon lng long",
    "latitude": "latitude lat",
    "x": "x",
    "y": "y",
}
_MEANINGS = {
    name: (meaning, rank)
    for meaning, names in _NAMES.items()
    for rank, name in enumerate(names.split())
}
_KILOMETRES = {"km": 1.0, "m": 1e-3, "mi": 1.609344, "miles": 1.609344}
_PERCENT = {"%": 0.01, "pct": 0.01, "percent": 0.01}
_UNITS: dict[str, Callable[[str], float]] = {
    "capacity": rate_unit,
    "delay": time_unit,
    "distance": lambda name: _KILOMETRES[name.lower()],
    "loss": lambda name: _PERCENT[name.lower()],
    "background": lambda name: _PERCENT[name.lower()],
    "jitter": time_unit,
    "cost": cost_unit,
    "upload": rate_unit,
    "download": rate_unit,
}
_SUFFIXED = re.compile(r"(.*?)(?:[\s_]+in)?[\s_]*(?:[(\[]\s*(.+?)\s*[)\]]|[\s_-]([^\s_]+))")
_CAMEL_SUFFIXED = re.compile(r"(.*[a-z])()([A-Z][a-z]+)")


class Attribute(NamedTuple):
    """`unit` is the one in the name, as in "capacity (Gbps)" or "delay_ms", if there is one."""

    meaning: str | None
    rank: int = 0
    unit: float | None = None


def plain(name: str) -> str:
    """A name without case, spaces or punctuation."""
    return re.sub(r"[\W_]+", "", name.casefold())


@lru_cache(maxsize=4096)
def understand(name: str) -> Attribute:
    """The meaning of an attribute's name; None for one that has no bearing on the network."""
    name = name.strip()[:100]
    match = _SUFFIXED.fullmatch(name) or _CAMEL_SUFFIXED.fullmatch(name)
    if match and plain(match[1]) in _MEANINGS:
        meaning, rank = _MEANINGS[plain(match[1])]
        try:
            return Attribute(meaning, rank, _UNITS[meaning](match[2] or match[3]))
        except (KeyError, InputError):
            pass  # the last word is no unit, as in "from_node" or "capacity_cost"
    return Attribute(*_MEANINGS.get(plain(name), (None,)))


def by_meaning(attributes: Mapping[str, str]) -> dict[str, str]:
    """For each meaning, the name of the best attribute that has a value."""
    best: dict[str, str] = {}
    for name, value in attributes.items():
        meaning, rank, _ = understand(name)
        if (
            meaning
            and value.strip()
            and (meaning not in best or rank < understand(best[meaning]).rank)
        ):
            best[meaning] = name
    return best
