"""XML without namespaces or entity expansion, for the formats that use it."""

import io
from xml.etree.ElementTree import Element

from defusedxml import DefusedXmlException, ElementTree

from planner.common.errors import InputError
from planner.common.text import require_shallow


def parse_xml(text: str) -> Element:
    """The root element."""
    depth, root = 0, Element("")
    try:
        for event, root in ElementTree.iterparse(io.StringIO(text.lstrip()), ("start", "end")):
            depth += 1 if event == "start" else -1
            require_shallow(depth)
            root.tag = root.tag.rpartition("}")[2]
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
    return root
