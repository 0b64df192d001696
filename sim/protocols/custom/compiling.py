"""A user's code: loading it, making kernels of it, and naming the line at fault."""

import ast
import builtins
import dis
import hashlib
import inspect
import itertools
import linecache
import pickle
import re
import sys
import textwrap
import traceback
import zlib
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import cache, lru_cache
from importlib.util import decode_source
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numba
import numpy as np
from llvmlite import binding

from planner.common.compilation import in_python, inline_kernel, users_kernel
from planner.common.errors import InputError, located
from planner.common.text import read_bytes
from sim.engine.options import SimulationOptions
from sim.engine.records import Count
from sim.engine.state import State, address_of, compiled_for, words_named

_MOST_TURNS = 10**8  # of `while` loops in one call of a handler: a second or so
_LINES = 10**7  # more than a file has
_STEADY = ("builtins", "math", "numpy", "sim")  # modules whose values need not be in a cache's key
_PLAINER = {  # than numba's words
    r"Node_\w+": "node",
    r"Record\([^;]*?\[.*": "this record",
    r"BoundFunction\(\(<class '.*?'>, '(\w+)'\) for node\)": r"node.\1",
    r"No conversion from .* to none for .*": "a handler must return nothing",
    r".*(FORMAT_WITH_SPEC|format spec).*": "numba has no formats in f-strings",
    r" Raised from .*": "",
}


class Running(State):
    """Where the handler that runs has got to."""

    place: int  # its file's checksum × _LINES + its line; 0 outside handlers
    turns: Count


RUNNING, _FILES = Running(), dict[int, str]()
binding.add_symbol(__name__, RUNNING.address)


@numba.extending.intrinsic
def _running(_: Any) -> Any:
    return Running._numba_type_(), lambda _, builder, *__: words_named(builder, __name__)


@inline_kernel
def _turn() -> None:
    _running().turns += 1
    if _running().turns > _MOST_TURNS:
        raise RuntimeError("This loop does not end.")


class _Marker(ast.NodeTransformer):
    """Has each statement say where it is, since compiled code leaves no traceback."""

    def __init__(self, file: str) -> None:
        self._first = zlib.crc32(file.encode()) * _LINES
        _FILES[self._first // _LINES] = file

    def visit(self, node: ast.AST) -> Any:
        self.generic_visit(node)
        if not isinstance(node, ast.stmt) or isinstance(node, ast.FunctionDef):
            return node
        text = f"_running().place = {self._first + node.lineno}\n_turn()"
        mark, turn = (ast.increment_lineno(e, node.lineno - e.lineno) for e in ast.parse(text).body)
        if isinstance(node, ast.While):
            node.body[:0] = mark, turn
        return [mark, node]


def _marked(function: FunctionType) -> FunctionType:
    """The function with marks, if its source can be found. What it closes over becomes global."""
    try:
        lines, first = inspect.getsourcelines(function)
        tree = ast.increment_lineno(ast.parse(textwrap.dedent("".join(lines))), first - 1)
    except (OSError, SyntaxError):
        tree = None
    if not (tree and isinstance(tree.body[0], ast.FunctionDef)):
        return FunctionType(
            function.__code__, {}, None, function.__defaults__, function.__closure__
        )
    file = function.__code__.co_filename
    parts = compile(_Marker(file).visit(tree), file, "exec").co_consts
    code = next(
        e for e in parts if isinstance(e, CodeType) and e.co_name == function.__code__.co_name
    )
    return FunctionType(code, {}, None, function.__defaults__)


def as_kernel(function: Any, callers: tuple[Any, ...] = ()) -> tuple[Any, bytes | None]:
    """A kernel of a function and of all that it calls, and a digest of those, if one can be had."""
    function = in_python(function)
    place = f"{function.__code__.co_filename}, line {function.__code__.co_firstlineno}"
    if function in callers:
        raise InputError(f"{place}: {function.__name__} calls itself. Write that as a loop.")
    own, values = _marked(function), _values_used(function)
    steps = [(each.opname, each.argval) for each in _instructions(own.__code__)]
    parts: list[Any] = [steps, own.__defaults__, place]
    for name, value in sorted(values.items()):
        home = "__name__" if isinstance(value, ModuleType) else "__module__"
        module = getattr(value, home, None) or ""
        draws = value is np and any(
            first == ("LOAD_GLOBAL", name) and second[1] == "random"
            for first, second in itertools.pairwise(steps)
        )
        if draws or "random" in module.split("."):
            raise InputError(
                f"{place}: a seed does not fix {name}'s random numbers. Use node.random()."
            )
        if module.partition(".")[0] in _STEADY:
            parts.append((module, getattr(value, "__name__", value)))
        elif isinstance(in_python(value), FunctionType):
            values[name], digest = as_kernel(value, (*callers, function))
            parts.append(digest)
        else:
            is_plain = isinstance(value, int | float | str | tuple | np.ndarray)
            parts.append(pickle.dumps(value) if is_plain else None)
    digest = None if None in parts[3:] else hashlib.sha256(repr(parts).encode()).digest()
    own.__module__ = f"{__package__}.own"  # whose code becomes part of the kernel
    own.__globals__.update(values, _running=_running, _turn=_turn, __name__=own.__module__)
    return users_kernel(own, digest), digest


def _instructions(code: CodeType) -> Iterator[dis.Instruction]:
    """Those of some code, with each inner function's in its place."""
    for each in dis.get_instructions(code):
        yield from _instructions(each.argval) if isinstance(each.argval, CodeType) else [each]


def _values_used(function: FunctionType) -> dict[str, Any]:
    """What it closes over, and the global names that it reads."""
    values = dict(inspect.getclosurevars(function).nonlocals)
    for each in _instructions(function.__code__):
        name, line = each.argval, each.positions and each.positions.lineno
        place = f"{function.__code__.co_filename}, line {line}"
        if each.opname == "STORE_GLOBAL":
            raise InputError(f"{place}: {name} is global. Keep what changes in node.per_node().")
        if each.opname == "LOAD_GLOBAL" and name in function.__globals__:
            values[name] = function.__globals__[name]
        elif each.opname == "LOAD_GLOBAL" and not hasattr(builtins, name):
            raise InputError(f"{place}: {name} is not defined.")
    return values


class Handler:
    """A user's function, as a hook can hold it. It takes a node of this type."""

    def __init__(self, function: Callable[..., Any], node: Any) -> None:
        self._function, self._node = function, node

    def __call__(self, *arguments: Any) -> None:
        self._function(*arguments)

    def link(self, as_hook: Any) -> int:
        """As a service's."""
        signature = numba.none(self._node, *as_hook.args)
        return address_of(_compiled(self._function, signature))


@lru_cache(maxsize=256)
def _compiled(function: Callable[..., Any], signature: Any) -> Any:
    return compiled_for(as_kernel(function)[0], signature)


@contextmanager
def blaming(files: Collection[str]) -> Iterator[None]:
    """Turn an error that comes from code in these files into a short one that names its line."""
    RUNNING.place = 0
    try:
        yield
    except Exception as error:
        places, text = _explained(error)
        own = {Path(file).resolve() for file in files}
        places = [e for e in places if RUNNING.place or Path(e[0]).resolve() in own]
        if not places or any(re.match(rf"{re.escape(file)}, line \d", text) for file in files):
            raise
        (file, line), gist = places[-1], text.partition("\n")[0][:300].rstrip(".")
        source = linecache.getline(file, line).strip()
        raise InputError(f"{file}, line {line}: {gist}. In: {source}") from error
    finally:
        RUNNING.place = 0


def _explained(error: Exception) -> tuple[list[tuple[str, int]], str]:
    """The files and lines that led to an error, the innermost last, and what is wrong."""
    text, kind = str(error), "" if isinstance(error, InputError) else f"{type(error).__name__}: "
    if RUNNING.place:
        return [(_FILES[RUNNING.place // _LINES], RUNNING.place % _LINES)], kind + text
    if isinstance(error, SyntaxError):
        return [(error.filename or "", error.lineno or 0)], kind + error.msg
    if type(error).__module__.startswith("numba"):
        named = re.findall(r'File "(.+)", line (\d+)', text)[::-1]
        named += re.findall(r"Raised from (.+) \((\d+)", text)
        return [(str(Path(file).resolve()), int(line)) for file, line in named], _gist(text)
    frames = [
        frame
        for each in filter(None, (error, error.__cause__))  # SimPy raises a copy
        for frame in traceback.walk_tb(each.__traceback__)
    ]
    # Where numba was, if it failed with an error that is not its own.
    spots = [frame.f_locals.get("loc") for frame, _ in frames]
    if places := [(e.filename, e.line) for e in spots if isinstance(e, numba.core.ir.Loc)]:
        return places, f"There is no field {text}" if isinstance(error, KeyError) else kind + text
    return [(frame.f_code.co_filename, line) for frame, line in frames], kind + text


def _gist(message: str) -> str:
    """The line of numba's error that says what is wrong, without the layout of our types."""
    lines = [each.strip() for each in re.sub(r"\x1b\[\d+m", "", message).splitlines()]
    reasons = [e.partition("Error: ")[2] for e in lines if re.match(r"\w+Error: \w", e)]
    reasons += [f"nothing fits {each[4:]}" for each in lines if each.startswith(">>> ")]
    gist = next(e for e in (*reasons, *lines) if e and not e.startswith("Failed in"))
    for pattern, plainer in _PLAINER.items():
        gist = re.sub(pattern, plainer, gist)
    return f"It cannot be compiled: {gist}"


@dataclass(frozen=True)
class ProtocolFile:
    """What `--protocol` names, with its text, since a worker may share no disk."""

    path: str
    source: bytes

    @classmethod
    def read(cls, path: str | Path) -> "ProtocolFile":
        """Read and run a file."""
        file = cls(str(Path(path).resolve()), read_bytes(path))
        _load(file)
        return file


@contextmanager
def running_own(
    file: ProtocolFile | None, options: SimulationOptions
) -> Iterator[SimulationOptions]:
    """Give some options with a file's protocol, if there is one, and blame it for its errors."""
    if file:
        protocol, follows_plan = _load(file)
        with located(file.path):
            options = replace(options, protocol=protocol, follows_plan=follows_plan)
    with blaming([file.path] if file else []):
        yield options


@cache
def _load(file: ProtocolFile) -> tuple[Any, Any]:
    module = ModuleType(f"protocol_{hashlib.sha256(file.source).hexdigest()[:12]}")
    sys.modules[module.__name__], module.__file__ = module, file.path
    sys.path.insert(0, folder := str(Path(file.path).parent))  # as when Python runs a file
    try:
        with blaming([file.path]):
            with suppress(SyntaxError, UnicodeError):  # which compiling reports better
                lines = decode_source(file.source).splitlines(keepends=True)
                linecache.cache[file.path] = len(file.source), None, lines, file.path
            exec(compile(file.source, file.path, "exec", dont_inherit=True), vars(module))
    finally:
        sys.path.remove(folder)
    if not hasattr(module, "protocol"):
        raise InputError(
            f"{file.path} does not define `protocol`. Set that to a function of a node, or to "
            "sim.Handlers(...)."
        )
    return module.protocol, getattr(module, "follows_plan", False)
