"""Codes."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from string import ascii_lowercase

from planner.codes.code import Code, Rlnc
from planner.codes.junctions import Junctions
from planner.codes.transfer import Matrix
from planner.common.errors import InputError, counted, some_of
from planner.fields.rational import RationalFunction
from planner.streams.streams import Streams, Term

_MOST_SYMBOLS, _MOST_STREAMS, _MOST_CHARACTERS = 8, 160, 30_000
_LONGEST_LABEL = 22  # characters
TOO_LARGE = (
    "This code is too large to print. In Python, see its local_kernel, global_kernel and "
    "transfer_function."
)


def coding(code: Code | Rlnc, proven: bool | None = None) -> str:
    """A code in a sentence. `proven` says whether a search showed its coding nodes to be fewest."""
    text = f"{code.method} over {code.field}"
    if isinstance(code, Rlnc):
        return f"{text}, in generations of {code.generation}, with {code.header_size}-byte headers."
    nodes = code.coding_nodes
    text += (
        f"; {counted(len(nodes), 'coding node')}: {some_of(nodes)}" if nodes else "; copies only"
    )
    if nodes and proven is not None:
        symbols = counted(len(code.streams.symbols), "symbol")
        text += f" (proven fewest with {symbols})" if proven else " (the fewest found, not proven)"
    if lagged := code.lagged_streams:
        streams = (code.streams.streams[number] for number in lagged)
        text += f"; lagged streams: {some_of([f'{each.tail} → {each.head}' for each in streams])}"
        delays = [f"{node} {decoder.delay:,}" for node, decoder in code.decoders.items() if decoder]
        text += f"; decoding delay in generations: {some_of(delays)}"
    if code.lacking_rank:
        text += f"; lacking rank: {some_of(code.lacking_rank)}"
    return f"{text}."


def algebra(code: Code | Rlnc | None, always: bool = False) -> list[tuple[str, str]]:
    """Labels and lines for the kernels and transfer matrices, by default only where D appears."""
    if not isinstance(code, Code) or not (always or code.has_memory):
        return []
    if is_small(code):
        with suppress(InputError):
            lines = [*_local_kernels(code), *_global_kernels(code), *_transfer_matrices(code)]
            if sum(len(text) for _, text in lines) <= _MOST_CHARACTERS:
                return lines
    return [("Kernels: ", TOO_LARGE)]


def is_small(code: Code) -> bool:
    """Whether a code has few enough symbols and streams to write out."""
    return len(code.streams.symbols) <= _MOST_SYMBOLS and len(code.inputs) <= _MOST_STREAMS


def kernel_labels(code: Code) -> list[str]:
    """Each stream's global kernel. A long one with D in it is called f1, f2…, as in `algebra`."""
    kernels = [combination(code.global_kernel(number)) for number in range(len(code.inputs))]
    long = dict.fromkeys(text for text in kernels if "D" in text and len(text) > _LONGEST_LABEL)
    names = {text: f"f{number}" for number, text in enumerate(long, 1)}
    return [names.get(text, text) for text in kernels]


def stream_names(streams: Streams) -> list[str]:
    """Each stream by its ends, and by its number too where others have the same ends."""
    ends = [f"{stream.tail} → {stream.head}" for stream in streams.streams]
    count = Counter(ends)
    return [name if count[name] == 1 else f"{name} #{n}" for n, name in enumerate(ends)]


def combination(factors: Iterable[RationalFunction], names: Iterable[str] = ascii_lowercase) -> str:
    """A sum such as "a + (1 + D^3) b"."""
    terms = []
    for factor, name in zip(factors, names, strict=False):
        if (text := str(factor)) != "0":
            text = f"({text})" if " " in text and "/" not in text else text
            terms.append(name if text == "1" else f"{text}{'' if text.isdigit() else ' '}{name}")
    return " + ".join(terms) or "0"


def _packet_names(streams: Streams, terms: Sequence[Term]) -> list[str]:
    names = stream_names(streams)
    return [
        f"[{names[t.number]}]" if t.kind == "stream" else ascii_lowercase[t.number] for t in terms
    ]


def _local_kernels(code: Code) -> Iterator[tuple[str, str]]:
    streams, names = code.streams.streams, stream_names(code.streams)
    junctions = set(Junctions(len(code.streams.symbols), code.inputs).numbers)
    for node in dict.fromkeys(streams[number].tail for number in sorted(junctions)):
        leaving, held = code.ports(node)
        inputs = _packet_names(code.streams, held)
        rows = zip(leaving, code.local_kernel(node), strict=True)
        sums = (f"[{names[number]}] = {combination(row, inputs)}" for number, row in rows)
        yield f"Local kernel of {node}: ", "; ".join(sums)


def _global_kernels(code: Code) -> Iterator[tuple[str, str]]:
    carriers: dict[str, list[str]] = {}
    labelled = zip(stream_names(code.streams), kernel_labels(code), strict=True)
    for number, (name, label) in enumerate(labelled):
        kernel = combination(code.global_kernel(number))
        carriers.setdefault(kernel if label == kernel else f"{label} = {kernel}", []).append(name)
    for kernel, names in carriers.items():
        yield f"Global kernel of {', '.join(names)}: ", kernel


def _transfer_matrices(code: Code) -> Iterator[tuple[str, str]]:
    for receiver in code.decoders:
        found = code.transfer_function(receiver)
        rows = ", ".join(_packet_names(code.streams, code.received(receiver)))
        delay = found.decoding_delay
        outcome = "it cannot decode" if delay is None else f"decoding delay {delay:,}"
        text = f"{_matrix(found.matrix)} for {rows}; determinant {found.determinant}; {outcome}"
        yield f"Transfer matrix of {receiver}: ", text


def _matrix(matrix: Matrix) -> str:
    return "[" + ", ".join(f"[{', '.join(map(str, row))}]" for row in matrix) + "]"
