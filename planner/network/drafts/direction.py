"""What a link's attributes say about its direction."""

from collections.abc import Mapping
from functools import lru_cache
from typing import Literal

from planner.common.errors import InputError
from planner.network.drafts.attributes import plain

# "back" is one-way from the head, and "two-way" leaves open whether half or full duplex.
Direction = Literal["half", "full", "one-way", "back", "two-way"]
MEANINGS = ("direction", "directed", "undirected", "kind")
STATING = ("duplex", *MEANINGS[:-1])  # those that a link has only to state its direction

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
