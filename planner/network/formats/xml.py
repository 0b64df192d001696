"""XML without namespaces or entity expansion, for the formats that use it."""

import io
import re
from collections import deque
from collections.abc import Iterator
from typing import IO
from xml.etree.ElementTree import Element

from defusedxml import DefusedXmlException, ElementTree

from planner.common.errors import InputError
from planner.common.text import require_shallow

_ROOT = re.compile(
    r"(?:\s|<\?.*?\?>|<!--.*?-->|<!DOCTYPE(?:[^>[]|\[.*?\](?=\s*>))*+>)*+<(?:[\w.-]+:)?(\w+)",
    re.DOTALL,
)


def root_name(text: str) -> str | None:
    """The name of the outermost element, however much stands before it; None if it is not XML."""
    return found[1] if (found := _ROOT.match(text)) else None


def parse_xml(text: str) -> Element:
    """The root element."""
    return deque(elements(io.StringIO(text.lstrip())), maxlen=1)[0]


def elements(file: IO[str] | IO[bytes]) -> Iterator[Element]:
    """Each element as it ends."""
    depth = 0
    try:
        for event, element in ElementTree.iterparse(file, ("start", "end")):
            depth += 1 if event == "start" else -1
            require_shallow(depth)
            if event == "end":
                element.tag = element.tag.rpartition("}")[2]
                yield element
    except DefusedXmlException:
        raise InputError(
            "the file declares XML entities, which are never expanded. Write their text in place."
        ) from None
    except ElementTree.ParseError as error:
        reason = str(error).partition(":")[0]
        raise InputError(
            f"line {error.position[0]}: this is not valid XML: {reason}. Fix it there, or check "
            "that the file is whole."
        ) from None
