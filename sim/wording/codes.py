"""Codes."""

from planner.codes.code import Code, Rlnc
from planner.common.errors import counted, some_of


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
