"""Quantities that may not be known."""

from planner.common.units import format_rate, format_time

_NOTHING = "–"


def rate(value: float | None) -> str:
    """A rate, or a dash for one that is not known."""
    return _NOTHING if value is None else format_rate(value)


def seconds(value: float | None) -> str:
    """A time, or a dash for one that is not known."""
    return _NOTHING if value is None else format_time(value)
