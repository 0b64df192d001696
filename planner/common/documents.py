"""Checking saved JSON documents, with errors that name the place."""

from collections.abc import Sequence
from typing import Any, TypeVar

from pydantic import BaseModel, ConfigDict, TypeAdapter, ValidationError

from planner.common.errors import InputError

Shape = TypeVar("Shape")


Document = dict[str, Any]


class Part(BaseModel):
    """A part of a saved document. Keys that it does not name are passed over."""

    model_config = ConfigDict(allow_inf_nan=False)


def dotted(path: Sequence[str | int]) -> str:
    """A place in a document, as in sessions[0].receivers."""
    return "".join(f"[{key}]" if isinstance(key, int) else f".{key}" for key in path).lstrip(".")


def checked(shape: type[Shape], document: Any, kind: str, newest_format: int) -> Shape:
    """The document as a value of this shape, if it is of the right kind and a known format."""
    if not isinstance(document, dict) or document.get("kind") != kind:
        raise InputError(f'this is not a saved {kind}: it lacks "kind": "{kind}".')
    if document.get("format") not in range(1, newest_format + 1):
        raise InputError(
            f"format {document.get('format')!r} is not known; the newest here is {newest_format}. "
            "Upgrade codedflow."
        )
    try:
        return TypeAdapter(shape).validate_python(document)
    except ValidationError as error:
        first = error.errors()[0]
        found = "" if first["type"] == "missing" else f", not {str(first['input'])[:60]}"
        raise InputError(
            f"{dotted(first['loc'])}: {first['msg']}{found}. Fix it, or save the {kind} again."
        ) from None
