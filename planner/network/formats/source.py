"""A topology file as a format sees it, and the other files that are often taken for one."""

import re
from functools import cached_property
from pathlib import Path

from planner.common.errors import InputError
from planner.common.text import UserFile
from planner.network.drafts.options import ReadOptions
from planner.network.formats.tables import workbook
from planner.network.formats.tables.rows import Sheet

_HEAD = 2**16
_BINARY = (
    (rb"\x1f\x8b|BZh[1-9]1AY|\xfd7zXZ|7z\xbc\xaf|\x28\xb5\x2f\xfd", "compressed. Unpack it first"),
    (rb"\xd0\xcf\x11\xe0", "an old or a locked Excel file. Save it as xlsx or CSV"),
    (rb"%PDF-|\x89PNG|\xff\xd8\xff|GIF8[79]a", "a picture or a PDF. List its links in a table"),
    (
        rb"\x80[\x02-\x05]|\x93NUMPY|MATLAB \d\.\d MAT|\x89HDF|PAR1\x15|SQLite format",
        "a program's own binary data. Export it as CSV or GraphML",
    ),
)
_TEXT = (
    (r"\A(?s:.*?)[\x01-\x08]", "binary data"),
    (r"(?i)\A<(!doctype html|html)", "a web page (download the raw file instead)"),
    (r"\A<[?!\w](?s:.*)>\s*\Z|\A<\?xml", "XML of another kind"),
    (r"\A```", "a Markdown code block (remove the lines of backticks)"),
    (r"\Aversion https://git-lfs", "a Git LFS pointer (fetch the file itself)"),
    (r"\A%%MatrixMarket", "a Matrix Market file"),
    (r"^(NODE_COORD|EDGE_WEIGHT)_SECTION", "a TSPLIB instance"),
    (r"^LEDA\.GRAPH", "a LEDA graph"),
    (r'\A\(tlp "', "a Tulip graph"),
    (r"(?i)^(node|edge)def>", "a GUESS (GDF) graph"),
    (r"(?i)\Adl[\s,]+n\s*=", "a UCINET (DL) graph"),
    (r"^<NUMBER OF (ZONES|NODES)>", "a TNTP road network"),
    (r"^\* GraphBase graph|^GRAPH \(#nodes", "a GT-ITM graph"),
    (r"^[ \t]*\$ns_? +(duplex|simplex)-link", "an ns-2 script"),
    (r"\A(graph|flowchart) +(TD|TB|LR|RL|BT)\b", "a Mermaid diagram"),
    (r"\A#!/|^(import [\w.]+$|from [\w.]+ import |#include\s*[<\"])", "a program's source"),
    (r"^(network|sessions): *($|[{[])", "a scenario (load it as one)"),
    (r"^[ \t]*(nodes|links|edges|topology):[ \t]*\n\s*(- |\w+:)", "YAML that is not a scenario"),
)


class Source:
    """`text` is empty for a workbook. `head` is its first lines, which may have a signature."""

    def __init__(self, file: UserFile, options: ReadOptions) -> None:
        for signature, advice in _BINARY:
            if re.match(signature, file.data):
                raise InputError(f"this file is {advice}.")
        self._data, self.options = file.data, options
        self.name = Path(file.path).name.lower()
        self.is_workbook = file.data.startswith(workbook.SIGNATURE)
        self.text, self.warnings = ("", []) if self.is_workbook else file.decoded(options.encoding)
        end = self.text.rfind("\n", 0, _HEAD) if len(self.text) > _HEAD else -1
        self.head = self.text[: end if end > 0 else _HEAD].lstrip()

    @cached_property
    def sheets(self) -> list[Sheet]:
        """A workbook's sheets."""
        return workbook.sheets(self._data)

    @cached_property
    def likeness(self) -> str | None:
        """What a text is, if it is of a kind that is known and not read."""
        head = self.head[:8192]
        return next((kind for sign, kind in _TEXT if re.search(sign, head, re.MULTILINE)), None)
