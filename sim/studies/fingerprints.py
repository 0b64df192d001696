"""Short digests of code, to notice that results would come from two versions of it."""

import hashlib
import sys
from collections.abc import Iterator
from contextlib import suppress
from functools import cache, partial
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from types import CodeType, FunctionType, MethodType
from typing import Any

from planner.common.values import plain

_PYTHON = sys.implementation.cache_tag  # bytecode can be compared only within one of these


@cache
def installation() -> str:
    """codedflow's version, and a digest of its sources, since a checkout's version says little."""
    root, digest = Path(__file__).parents[2], hashlib.sha256()
    files = (file for top in ("planner", "sim") for file in (root / top).rglob("*.py"))
    for file in sorted(files, key=lambda file: file.parts):
        digest.update(file.read_bytes().replace(b"\r\n", b"\n"))
    number = "unnumbered"
    with suppress(PackageNotFoundError):
        number = version("codedflow")
    return f"{number} (sources {digest.hexdigest()[:8]})"


def fingerprint(function: object) -> str:
    """Covers a function's code and values, and the functions of its own module that it uses."""
    parts = "\n".join(_parts(function, None, set()))
    return f"{_PYTHON}:{hashlib.sha256(parts.encode(errors='replace')).hexdigest()[:12]}"


def differ(earlier: object, now: str) -> bool:
    """Whether two fingerprints show a change. One that is missing, or another Python's, cannot."""
    return str(earlier).startswith(f"{_PYTHON}:") and earlier != now


def _parts(value: Any, home: str | None, seen: set[int]) -> Iterator[str]:
    if isinstance(value, FunctionType):
        if id(value) not in seen and home in (None, value.__module__):
            seen.add(id(value))
            yield from _parts(_used_by(value), value.__module__, seen)
    elif isinstance(value, CodeType):
        yield value.co_code.hex()
        yield from _parts((value.co_names, value.co_consts), home, seen)
    elif isinstance(value, partial):
        yield from _parts((value.func, value.args, *value.keywords.items()), home, seen)
    elif isinstance(value, MethodType):
        yield from _parts(value.__func__, home, seen)
    elif isinstance(value, tuple):  # lists and dicts are left out, as runs may fill them
        for each in value:
            yield from _parts(each, home, seen)
    elif isinstance(value, frozenset):
        yield from sorted(part for each in value for part in _parts(each, home, seen))
    elif home is None and callable(value) and isinstance(type(value).__call__, FunctionType):
        yield from _parts(type(value).__call__, home, seen)
    elif getattr(value, "ndim", None) == 0 or isinstance(value, str | bytes | int | float | None):
        yield repr(plain(value))


def _used_by(function: FunctionType) -> tuple[Any, ...]:
    code, defaults = function.__code__, (function.__kwdefaults__ or {}).values()
    named = [function.__globals__.get(name) for name in _names(code)]
    with suppress(ValueError):  # a variable that is not set yet
        named += [cell.cell_contents for cell in function.__closure__ or ()]
    return code, function.__defaults__, *defaults, *named


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from _names(inner)
