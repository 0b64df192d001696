"""What the streams of a small code carry, written as a, b and a + D b."""

from collections import defaultdict
from contextlib import suppress

from planner.codes.code import Code
from planner.common.errors import InputError
from sim.wording.codes import kernel_labels

_MOST_SYMBOLS, _MOST_STREAMS = 5, 48


def combinations_by_arc(code: Code) -> dict[int, str]:
    """For each arc, its streams' global kernels; nothing for a large code."""
    streams, by_arc = code.streams, defaultdict(list)
    if len(streams.symbols) <= _MOST_SYMBOLS and len(streams.streams) <= _MOST_STREAMS:
        with suppress(InputError):
            for stream, label in zip(streams.streams, kernel_labels(code), strict=True):
                for arc in stream.arcs:
                    by_arc[arc].append(label)
    return {arc: ", ".join(sorted(texts)) for arc, texts in by_arc.items()}
