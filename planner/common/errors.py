"""The error that users can fix, and helpers for wording it."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from difflib import get_close_matches
from typing import TypeVar

Choice = TypeVar("Choice", bound=str)


class InputError(ValueError):
    """Input that cannot be used. The message names the place, the value and the remedy."""


def did_you_mean(value: str, known: Iterable[str]) -> str:
    """Return " Did you mean 'x'?" for the nearest known name, or "" where none is near."""
    by_folded = {name.casefold(): name for name in known}
    nearest = get_close_matches(value.casefold(), by_folded, n=1)
    return f" Did you mean {by_folded[nearest[0]]!r}?" if nearest else ""


def some_of(names: Sequence[str], most: int = 5) -> str:
    """List the first few names, and count the rest."""
    shown = ", ".join(names[:most])
    return shown if len(names) <= most else f"{shown} and {len(names) - most:,} more"


def counted(number: int, noun: str) -> str:
    """As in "1 link" and "2 links"."""
    return f"1 {noun}" if number == 1 else f"{number:,} {noun}s"


def require(holds: bool, name: str, value: object, requirement: str) -> None:
    """Raise an `InputError` about an argument unless its requirement holds."""
    if not holds:
        raise InputError(f"{name} must be {requirement}, not {value!r}.")


def require_choice(name: str, value: object, choices: Sequence[Choice]) -> Choice:
    """The choice that the value is, or an `InputError` if it is none of them."""
    if not isinstance(value, str) or value not in choices:
        hint = did_you_mean(str(value), choices)
        raise InputError(f"{name} must be one of {', '.join(choices)}, not {value!r}.{hint}")
    return next(choice for choice in choices if choice == value)


@contextmanager
def located(place: object) -> Iterator[None]:
    """Put the place before the message of any `InputError` from the block, if it is known."""
    try:
        yield
    except InputError as error:
        if not place:
            raise
        joint = ", " if str(error).startswith("line ") else ": "
        raise InputError(f"{place}{joint}{error}") from None
