"""Writing output files so that a failure or an interrupt leaves the old file whole."""

import errno
import json
import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from planner.common.errors import InputError
from planner.common.values import as_path

NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
_REMEDY = "Choose a folder that exists and can be written to."
_scratch_files: set[Path] = set()


def require_writable(path: str | Path) -> None:
    """Raise an `InputError` now, rather than after a long run, if a file cannot go there."""
    path = as_path(path, "path")
    if os.access(path, os.F_OK) and not path.is_file():
        raise InputError(f"Cannot write {path}: it is not a plain file. Name a file instead.")
    if not os.access(path.parent, os.W_OK):
        raise InputError(f"Cannot write {path}. {_REMEDY}")


@contextmanager
def replacing(path: str | Path) -> Iterator[Path]:
    """Yield a scratch path that takes the place of `path` once the block ends without error."""
    require_writable(path)
    target = Path(path).resolve()  # through a symbolic link, which stays
    scratch = target.with_name(f".{uuid.uuid4().hex}.part")
    with writing(target):
        _scratch_files.add(scratch)
        scratch.touch()
        try:
            yield scratch
            scratch.replace(target)
        finally:
            scratch.unlink(missing_ok=True)
            _scratch_files.discard(scratch)


def remove_scratch_files() -> None:
    """For a process that must end at once, inside `replacing`."""
    for scratch in list(_scratch_files):
        with suppress(OSError):
            scratch.unlink()


@contextmanager
def writing(path: str | Path) -> Iterator[None]:
    """Turn the block's failure to write this file into an `InputError`."""
    try:
        yield
    except OSError as error:
        remedy = "Make room, or choose another folder." if error.errno in NO_ROOM else _REMEDY
        raise InputError(f"Cannot write {path}: {error.strerror or error}. {remedy}") from error


def make_folder(path: str | Path) -> Path:
    """The folder, made if it is not there."""
    try:
        Path(path).mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"Cannot make the folder {path}: {error.strerror}. Choose another."
        ) from None
    if not os.access(path, os.W_OK):
        raise InputError(f"The folder {path} cannot be written to. Choose another.")
    return Path(path)


def write_text(path: str | Path, text: str) -> None:
    """Write UTF-8 text atomically."""
    with replacing(path) as scratch:
        scratch.write_text(text, encoding="utf-8", newline="")


def write_json(path: str | Path, document: Any) -> None:
    """Write a JSON document atomically."""
    write_text(path, to_json(document) + "\n")


def to_json(value: Any, indent: str = "") -> str:
    """JSON that people can read and edit: whatever is short enough stays on one line."""
    nested = isinstance(value, dict | list) and len(value) > 0
    if not nested or len(value) < 40:
        flat = json.dumps(value, allow_nan=False)
        if not nested or len(flat) + len(indent) <= 120:
            return flat
    inner = indent + " "
    if isinstance(value, dict):
        members = (f"{json.dumps(key)}: {to_json(each, inner)}" for key, each in value.items())
        return f"{{\n{inner}" + f",\n{inner}".join(members) + f"\n{indent}}}"
    if not any(isinstance(each, dict | list) for each in value):
        return json.dumps(value, allow_nan=False)
    return (
        f"[\n{inner}" + f",\n{inner}".join(to_json(each, inner) for each in value) + f"\n{indent}]"
    )
