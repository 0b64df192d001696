"""Saving matplotlib figures, without pyplot and its global state."""

import warnings
from pathlib import Path

from matplotlib import rc_context
from matplotlib.figure import Figure

from planner.common.errors import InputError
from planner.common.files import replacing

# Without dates, so that one seed gives one file.
_METADATA = {"png": {}, "svg": {"Date": None}, "pdf": {"CreationDate": None}}


def save_figure(figure: Figure, path: str | Path) -> None:
    """Write a figure atomically, in the format that its name ends in."""
    kind = Path(path).suffix.lower().removeprefix(".")
    if kind not in _METADATA:
        raise InputError(f"Cannot tell the format of {path}. End its name in .png, .svg or .pdf.")
    text_stays_text = rc_context({"svg.fonttype": "none", "svg.hashsalt": "0", "pdf.fonttype": 42})
    with replacing(path) as scratch, text_stays_text, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(scratch, format=kind, dpi=200, metadata=_METADATA[kind])
