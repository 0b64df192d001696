"""Quantities as people write them, and as they read best. Nothing ambiguous is guessed."""

import math
import re
from collections.abc import Iterable

from planner.common.errors import InputError

EITHER_MARK = "?"  # as `decimal`: the file may use points or commas, and has not shown which

_NUMBER = re.compile(r"([+-]?(?:\d[\d.,_' ]*|[.,]\d+)(?:[eE][+-]?\d+)?)\s*(.*)", re.DOTALL)
_PLAIN = re.compile(r"[0-9]{1,30}(?:\.[0-9]*)?")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}(?:([,._' ])\d{3})(?:\1\d{3})*")
_CLEARLY_DECIMAL = re.compile(r"(?:0(?=.\d{3})|\d[\d.,]*?(?![.,]\d{3}\b))([.,])\d+(?![\d.,])")
_PREFIXES = {"": 1.0, "k": 1e3, "m": 1e6, "g": 1e9, "t": 1e12, "p": 1e15}
_PREFIX_WORDS = {"kilo": "k", "mega": "m", "giga": "g", "tera": "t"}
_RATE_UNIT = re.compile(
    r"(?P<prefix>(?i:kilo|mega|giga|tera|[kmgtp])?)(?P<binary>i?)"
    r"(?P<what>(?i:bits?|bytes?|b|e)?)(?P<per>(?i:ps|\s*/\s*s(?:ec(?:ond)?)?|\s*per\s*sec(?:ond)?)?)"
)
_TIMES = {
    "ns": 1e-9, "us": 1e-6, "µs": 1e-6, "μs": 1e-6, "usec": 1e-6, "ms": 1e-3, "msec": 1e-3,
    "s": 1.0, "sec": 1.0, "second": 1.0, "seconds": 1.0, "min": 60.0, "h": 3600.0,
    "nanoseconds": 1e-9, "microseconds": 1e-6, "µsec": 1e-6, "milliseconds": 1e-3, "millis": 1e-3,
    "millisecond": 1e-3, "msecs": 1e-3, "secs": 1.0, "minutes": 60.0,
}  # fmt: skip
_SHARES = {"%": 0.01, "pct": 0.01, "percent": 0.01, "percentage": 0.01, "fraction": 1.0}
_LENGTHS = {"km": 1.0, "m": 1e-3, "mi": 1.609344, "miles": 1.609344}
_SIZES = {"b": 1, "kb": 1e3, "mb": 1e6, "gb": 1e9}
_SIZES |= {"kib": 2**10, "mib": 2**20, "gib": 2**30}
_CURRENCY = re.compile(r"(?i)(?:[$€£¥]|usd|eur|gbp)_*")
_VOLUMES = {"": 1e9, "mb": 1e6, "gb": 1e9, "tb": 1e12, "gib": 2**30, "tib": 2**40}
_CARRIER = re.compile(r"(?<![a-z])(oc|stm)[- ]?(\d+)c?(?![\d.])", re.IGNORECASE)
_CARRIER_RATES = {"oc": 51.84e6, "stm": 155.52e6}


def parse_number(text: str, decimal: str | None = None) -> float:
    """A plain number. `decimal` is the decimal mark, where the file has shown which it uses."""
    value, unit = _split(text, decimal, "a number")
    if unit:
        raise InputError(f"{text!r} is not a number. Write it without a unit, as in 1.5.")
    return value


def parse_count(text: str, decimal: str | None = None) -> int:
    """A whole number, 0 or more."""
    if text.isascii() and text.isdigit() and len(text) < 100:
        return int(text)  # exactly, since a seed can have more digits than a float
    value = parse_number(text, decimal)
    if value < 0 or not value.is_integer():
        raise InputError(f"{text!r} is not a whole number of 0 or more. Write one such as 8.")
    return int(value)


def parse_rate(text: str, unit: float = 1e6, decimal: str | None = None) -> float:
    """A rate in bit/s. A bare number counts in `unit` bit/s."""
    if carrier := _CARRIER.fullmatch(text.strip()):
        return int(carrier[2]) * _CARRIER_RATES[carrier[1].lower()]
    value, written = _split(text, decimal, "a rate such as 10 Mbps")
    return _scaled(text, value, rate_unit(written) if written else unit)


def rate_unit(name: str) -> float:
    """The bit/s that a unit stands for. A capital B is bytes, as in MB/s."""
    match = _RATE_UNIT.fullmatch(name.strip())
    named = match and (match["prefix"] or match["what"].lower() not in ("", "e"))
    if not match or not named or name.strip().lower() == "pps":  # packets, not petabits
        raise InputError(f"{name!r} is not a unit of rate. Use bps, kbps, Mbps, Gbps or Tbps.")
    if match["what"] == "B" and match["per"] not in ("ps", "/s", "/sec"):
        raise InputError(
            f"The unit {name!r} could mean bits or bytes a second. "
            f"Write {match['prefix']}bit/s or {match['prefix']}B/s."
        )
    prefix = match["prefix"].lower()
    factor = _PREFIXES[_PREFIX_WORDS.get(prefix, prefix)]
    if match["binary"]:
        factor = 1024.0 ** round(math.log10(factor) / 3)
    in_bytes = match["what"] == "B" or match["what"].lower().startswith("byte")
    return factor * 8 if in_bytes else factor


def parse_time(text: str, unit: float = 1.0, decimal: str | None = None) -> float:
    """A time in seconds. A bare number counts in `unit` seconds."""
    value, written = _split(text, decimal, "a time such as 5 ms")
    if written and written.lower() not in _TIMES:
        raise InputError(f"{written!r} is not a unit of time. Use ns, us, ms, s, min or h.")
    return _scaled(text, value, _TIMES.get(written.lower(), unit))


def parse_size(text: str) -> int:
    """A whole number of bytes."""
    value, unit = _split(text, None, "a size such as 1024 B")
    if (factor := _size_unit(unit)) == 1:  # no one writes thousandths of a byte, as in 500.000
        value, _ = _split(text, EITHER_MARK, "a size")
    if not (size := significant(value * factor, 15)).is_integer():
        raise InputError(
            f"{text!r} is not a whole number of bytes. Write it as 1024, or in kB, MB, KiB or MiB."
        )
    return int(size)


def _size_unit(name: str) -> float:
    if name.endswith("b") or name.lower().endswith(("bit", "bits")):
        raise InputError(f"The unit {name!r} may mean bits. Give bytes, as in kB, MB, KiB or MiB.")
    short = re.sub(r"bytes?$", "b", name.lower() or "b")
    short = _PREFIX_WORDS.get(short[:-1], short[:-1]) + short[-1]
    if short not in _SIZES:
        raise InputError(f"{name!r} is not a unit of size. Use B, kB, MB, KiB or MiB.")
    return _SIZES[short]


def parse_share(text: str, unit: float = 1.0, decimal: str | None = None) -> float:
    """A number from 0 to 1, which may be written as a percentage."""
    value, written = _split(text, decimal, "a share such as 0.05 or 5%")
    share = _scaled(text, value, _SHARES.get(written.lower(), unit))
    if written.lower() not in ("", *_SHARES) or share > 1:
        raise InputError(
            f"{text!r} is not a share. Write a number from 0 to 1, or one such as 5%. In a table "
            "of percentages, put (%) after their name."
        )
    return share


def parse_length(text: str, unit: float = 1.0, decimal: str | None = None) -> float:
    """A length in km. A bare number counts in `unit` km."""
    value, written = _split(text, decimal, "a length such as 40 km")
    if written and written.lower() not in _LENGTHS:
        raise InputError(f"{written!r} is not a unit of length. Use m, km or mi.")
    return _scaled(text, value, _LENGTHS.get(written.lower(), unit))


def parse_cost(text: str, unit: float = 1.0, decimal: str | None = None) -> float:
    """The price of a GB, in any one currency. A bare number is for 1/`unit` GB."""
    bare = _CURRENCY.sub("", text).strip()
    value, written = _split(bare or text, decimal, "a cost such as 0.02")
    volume = re.sub(r"(?i)^[\s_]*(/|per)[\s_]*", "", written).strip().lower()
    if volume not in _VOLUMES:
        raise InputError(f"{written!r} is not a unit of cost. Give the price of a GB, as in 0.02.")
    return _scaled(text, value, 1e9 / _VOLUMES[volume] if written else unit)


def decimal_mark(cells: Iterable[str]) -> str | None:
    """The decimal mark that these numbers show beyond doubt;  `EITHER_MARK` if they show both."""
    marks = {match[1] for cell in cells if (match := _CLEARLY_DECIMAL.match(cell))}
    return EITHER_MARK if len(marks) > 1 else next(iter(marks), None)


def significant(value: float, digits: int) -> float:
    """The value rounded to so many decimal digits."""
    return float(f"{value:.{digits}g}")


def format_rate(rate: float) -> str:
    """A rate with four digits and its unit."""
    rate = significant(rate, 4)
    for factor, prefix in ((1e15, "P"), (1e12, "T"), (1e9, "G"), (1e6, "M"), (1e3, "k")):
        if rate >= factor:
            return f"{rate / factor:.4g} {prefix}bit/s"
    return f"{rate:.4g} bit/s"


def format_size(size: float) -> str:
    """So many bytes, with four digits and their unit."""
    size = significant(size, 4)
    for factor, prefix in ((1e12, "T"), (1e9, "G"), (1e6, "M"), (1e3, "k")):
        if size >= factor:
            return f"{size / factor:.4g} {prefix}B"
    return f"{size:.4g} B"


def format_time(seconds: float) -> str:
    """A time with three digits and its unit."""
    for factor, unit in ((1e-9, "ns"), (1e-6, "µs"), (1e-3, "ms")):
        if 0 < significant(seconds, 3) < 1000 * factor * (1 - 1e-9):
            return f"{seconds / factor:.3g} {unit}"
    return f"{seconds:.3g} s" if seconds < 100 else f"{seconds:,.0f} s"


def _scaled(text: str, value: float, unit: float) -> float:
    if value < 0:
        raise InputError(f"{text!r} is negative. Write 0 or more.")
    if not math.isfinite(value * unit):
        raise InputError(f"{text!r} is too large. Write a finite number.")
    # Through decimal digits, so that 0.0096 Mbit/s is 9600 and not 9599.999999999998.
    return value if unit == 1 else significant(value * unit, 15)


def _split(text: str, decimal: str | None, expected: str) -> tuple[float, str]:
    """The number at the start of the text, and what follows it."""
    if decimal != "," and decimal != EITHER_MARK and _PLAIN.fullmatch(text):
        return float(text), ""
    plain = re.sub(r"[\u00a0\u2009\u202f]", " ", text).replace("−", "-").replace("’", "'").strip()
    try:
        if not (match := _NUMBER.fullmatch(plain)):
            raise ValueError(text)
        value = float(_without_marks(match[1].strip(), decimal))
    except InputError:
        raise
    except ValueError:
        raise InputError(f"{text!r} is not {expected}. Write a finite number there.") from None
    if not math.isfinite(value):
        raise InputError(f"{text!r} is too large. Write a finite number.")
    return value, match[2].strip()


def _without_marks(number: str, decimal: str | None) -> str:
    """The number as Python writes it: no marks between thousands, and a decimal point."""
    if not (grouped := _GROUPED.match(number)):
        return number.replace(",", ".")
    mark, rest = grouped[1], number[grouped.end() :]
    if rest[:1].isdigit():  # more than three digits follow the mark
        return number.replace(",", ".")
    if mark in ".," and grouped[0].count(mark) == 1 and rest[:1] not in (".", ","):
        if mark == decimal or (mark == "." and decimal is None) or rest:
            return number.replace(",", ".")
        if decimal in (None, EITHER_MARK):
            whole = number.replace(mark, "")
            raise InputError(
                f"{number!r} is ambiguous: it could be {whole} or {number.replace(mark, '.')}. "
                "Write it with no mark, or with other than three decimals."
            )
    return grouped[0].replace(mark, "") + rest.replace(",", ".")
