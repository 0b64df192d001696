"""The decorators for loops that numba compiles."""

from collections.abc import Callable
from typing import Any, TypeVar

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile a function on first use, and keep the machine code between runs."""
    return _compile(function)


def tight_kernel(function: Function) -> Function:
    """Compile a function that allocates nothing, so that passing arrays to it costs nothing."""
    return _compile(function, _nrt=False, error_model="numpy")


def inline_kernel(function: Function) -> Function:
    """A `tight_kernel` that becomes part of its callers."""
    return _compile(function, _nrt=False, error_model="numpy", forceinline=True)


def _compile(function: Function, **options: Any) -> Function:
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # no folder can be written to, so every run compiles anew
        return numba.njit(**options)(function)
