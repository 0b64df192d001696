"""Attributes that are nested, as in JSON, GML and networkx, made flat."""

import math
from collections.abc import Mapping
from typing import Any

from planner.common.text import require_shallow
from planner.network.drafts.attributes import plain

# What these hold belongs to the link itself, unlike what "reverse" or "measured" may hold.
_CONTAINERS = {
    "properties", "props", "data", "attributes", "attrs", "attr", "metadata", "meta", "metrics",
    "params", "parameters", "config", "options", "opts", "qos", "link",
}  # fmt: skip


def flattened(attributes: Mapping[Any, Any], depth: int = 0) -> dict[str, str]:
    """Each single value as text. An inner name follows the outer one, as in "capacity.unit"."""
    require_shallow(depth)
    own: dict[str, str] = {}
    inner: dict[str, str] = {}
    for key, value in attributes.items():
        name = str(key)
        if isinstance(value, str | float | int):
            own[name] = str(value)
        elif isinstance(value, Mapping):
            for part, text in flattened(value, depth + 1).items():
                hoisted = plain(name) in _CONTAINERS and part not in attributes
                inner[part if hoisted else name if part == "value" else f"{name}.{part}"] = text
        elif isinstance(value, list | tuple | set) or getattr(value, "shape", None):
            own[f"{name} (a list)"] = "…"  # so that it can be named as unread
        elif hasattr(value, "total_seconds"):
            seconds = value.total_seconds()
            own[name] = "" if math.isnan(seconds) else f"{seconds} s"
        elif value is not None:
            own[name] = str(value)
    return own | inner
