"""A cell's number format is part of its value: 0.05 may show as 5%, and 10 as 10 Gbps."""

import operator
import re
from datetime import time, timedelta
from functools import lru_cache
from typing import NamedTuple

from planner.network.formats.tables.rows import Number

_PIECE = re.compile(r'"[^"]*"|\\.|\[[^\]]*\]|[_*].|(?i:general)|[eE][+-]|.')
_CONDITION = re.compile(r"\[(<=|>=|<>|<|>|=)(-?[\d.]+(?:[eE][+-]?\d+)?)\]")
_HOLDS = {
    "<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge,
    "=": operator.eq, "<>": operator.ne,
}  # fmt: skip


class _Section(NamedTuple):
    """One of a format's alternatives. `digits` is the width to which it pads with zeros."""

    condition: tuple[str, float] | None
    before: str
    after: str
    factor: float
    digits: int


def shown(value: object, number_format: str | None) -> str:
    """A cell as text, with its unit and with all its digits."""
    if isinstance(value, time):
        value = timedelta(0, value.second, value.microsecond, 0, value.minute, value.hour)
    if isinstance(value, timedelta):
        return Number(f"{_figures(value.total_seconds())} s")
    if isinstance(value, bool) or not isinstance(value, int | float):
        return str(value)
    sections = _sections(number_format or "General")
    fitting = (
        each
        for each in sections
        if not each.condition or _HOLDS[each.condition[0]](value, each.condition[1])
    )
    section = next(fitting, sections[0])
    figures = _figures(value if section.factor == 1 else float(f"{value * section.factor:.15g}"))
    padded = figures.zfill(section.digits) if figures.isdigit() else figures
    return Number(f"{section.before}{padded}{section.after}".strip())


def _figures(value: float) -> str:
    text = str(value).removesuffix(".0")
    # A fourth decimal keeps 2.125 from being taken for thousands.
    return f"{text}0" if re.fullmatch(r"-?[1-9]\d{0,2}\.\d{3}", text) else text


@lru_cache(maxsize=256)
def _sections(number_format: str) -> list[_Section]:
    groups: list[list[str]] = [[]]
    for piece in _PIECE.findall(number_format):
        if piece == ";":
            groups.append([])
        else:
            groups[-1].append(piece)
    return [_section(pieces) for pieces in groups]


def _section(pieces: list[str]) -> _Section:
    condition, mask, before, after = None, "", "", ""
    for piece in pieces:
        if match := _CONDITION.fullmatch(piece):
            condition = match[1], float(match[2])
        elif piece in "0#?.,@" or piece.lower() in ("general", "e+", "e-"):
            mask += piece
        elif piece[0] not in "[_*":
            literal = piece.strip('"') if piece[0] == '"' else piece[-1]
            before, after = (before, after + literal) if mask else (before + literal, after)
    thousands = len(mask) - len(mask.rstrip(","))
    factor = 100.0 ** pieces.count("%") / 1000.0**thousands
    is_fraction = "?" in mask and "/" in after
    digits = len(mask) if not mask.strip("0") else 0
    return _Section(condition, before, "" if is_fraction else after, factor, digits)
