"""What a file says of radios: each link's medium, its loss each way, and the rules of the air."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal, NamedTuple

from planner.common.errors import counted, require, require_choice
from planner.network.drafts.attributes import flag, plain
from planner.network.link import Link, Medium
from planner.network.network import INTERFERENCES

_WIRES = re.compile(r"wired?|cable|ethernet|copper|fibre|fiber|vpn|tunnel|other")
_RADIOS = re.compile(r"wifi.*|wireless|wlan|air|lora|802154|80211.*")
_CABLE = re.compile(r"0[.,](10*|099\d*)")  # olsrd's etx_ffeth gives a cable a tenth of 1
_BROKEN = 4096  # olsrd's 2^22, in its units of 1/1024
_BABEL_INFINITY, _BABEL_PERFECT = 65535, 256


class Entry(NamedTuple):
    """A link as one entry of a file has it.

    `half` is set if the same link may be listed from its other end too: an "arc" has the loss of
    one direction, and a "report" has what its tail knows of both.
    """

    link: Link
    has_capacity: bool
    half: Literal["arc", "report"] | None = None


def medium_named(text: str, usual: Medium) -> Medium | None:
    """The medium that an attribute names, if any.

    A wireless link may be a dish with a channel of its own, which is a wire in all but name. So
    any word but radio means the shared air only where the user has said that there are radios.
    """
    word = plain(text)
    if word == "radio" or (usual == "radio" and _RADIOS.fullmatch(word)):
        return "radio"
    return "wire" if _WIRES.fullmatch(word) else None


def is_cable(etx: str) -> bool:
    """Whether an ETX is olsrd's mark of a cable that loses nothing."""
    return bool(_CABLE.fullmatch(etx.strip()))


def is_broken(etx: str) -> bool:
    """Whether an ETX is olsrd's mark of a link that is down."""
    whole = re.fullmatch(r"(\d+)([.,]0+)?", etx.strip())
    return float(whole[1]) >= _BROKEN if whole else plain(etx) in ("inf", "infinite", "infinity")


def is_babels(attributes: Mapping[str, str]) -> bool:
    """yanic gives the ends of Babel's links IPv6 addresses, and those of batman-adv's MACs."""
    return bool(re.match(r"(?i)fe80:|.*::", attributes.get("source_addr", "")))


def babel_loss(shortfall: float, medium: Medium) -> float:
    """The loss where yanic's TQ is so far below 1. A wire's cost says only whether it is up."""
    cost = round(shortfall * _BABEL_INFINITY)
    if cost == _BABEL_INFINITY:
        return 1.0
    return 1 - max(cost / _BABEL_PERFECT, 1) ** -0.5 if medium == "radio" else 0.0


def paired(entries: Sequence[Entry]) -> tuple[list[Entry], list[str]]:
    """One link for two entries that are its two halves, and what was assumed for that."""
    first: dict[tuple[str, str, Medium], int] = {}
    for at, (link, _, half) in enumerate(entries):
        if half and link.tail != link.head:
            first.setdefault((link.tail, link.head, link.medium), at)
    opposite = {at: first.get((head, tail, medium)) for (tail, head, medium), at in first.items()}
    if not (pairs := sum(other is not None for other in opposite.values()) // 2):
        return [*entries], []
    lone = {at for at, other in opposite.items() if other is None and entries[at].half == "arc"}
    kept = []
    for at, entry in enumerate(entries):
        link, other = entry.link, opposite.get(at)
        if other is None:
            link = replace(link, loss_back=1.0) if at in lone and len(lone) < pairs else link
        elif other < at:
            continue
        elif entry.half == "arc":
            link = replace(link, loss_back=entries[other].link.loss)
        else:  # each end knows best what it hears
            link = replace(link, loss=entries[other].link.losses[1], loss_back=link.losses[1])
        kept.append(entry._replace(link=link))
    notes = [
        f"A link that is listed each way is one, with each way's loss ({counted(pairs, 'link')}). "
        "The other counts take it twice."
    ]
    if count := len(lone):
        means = (
            "is heard only that way, since most are listed" if count < pairs else "has that loss"
        )
        notes.append(f"One that is listed one way {means} both ways ({counted(count, 'link')}).")
    return kept, notes


def rules_of_the_air(graph: Mapping[str, str]) -> dict[str, Any]:
    """The `interference` and `overhearing` that a graph's own attributes state."""
    rules: dict[str, Any] = {}
    if text := graph.get("interference"):
        rules["interference"] = require_choice("the graph's interference", text, INTERFERENCES)
    if text := graph.get("overhearing"):
        require(flag(text) is not None, "the graph's overhearing", text, "true or false")
        rules["overhearing"] = flag(text)
    return rules
