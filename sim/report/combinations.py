"""What the streams of a small code carry, written as a, b and a + b."""

from collections import defaultdict
from string import ascii_lowercase

from planner.codes.code import Code
from planner.codes.system import LinearSystem
from planner.streams.streams import Term

_MOST_SYMBOLS, _MOST_STREAMS = 5, 48


def combinations_by_arc(code: Code) -> dict[int, str]:
    """For each arc, its streams' combinations; nothing for a large code. ⋯ is older generations."""
    streams = code.streams
    if len(streams.symbols) > _MOST_SYMBOLS or len(streams.streams) > _MOST_STREAMS:
        return {}
    everything = [Term("stream", number) for number in range(len(streams.streams))]
    vectors, memory = LinearSystem(code.field, streams, code.inputs).split(everything)
    by_arc = defaultdict(list)
    for stream, vector, older in zip(streams.streams, vectors.tolist(), memory, strict=True):
        named = zip(vector, ascii_lowercase, strict=False)
        terms = [f"{factor if factor > 1 else ''}{symbol}" for factor, symbol in named if factor]
        if older.any():
            terms.append("⋯")
        for arc in stream.arcs:
            by_arc[arc].append(" + ".join(terms) or "0")
    return {arc: ", ".join(sorted(texts)) for arc, texts in by_arc.items()}
