"""Networks from files, from networkx and from TopoHub."""

import gc
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from planner.common.errors import InputError, located, require
from planner.common.text import UserFile
from planner.network.formats import (
    brite,
    gml,
    graphml,
    node_link,
    repetita,
    rocketfuel,
    sndlib,
    table,
    xlsx,
)
from planner.network.formats.conversion import to_network
from planner.network.formats.draft import Draft, DraftLink, DraftNode
from planner.network.formats.link_reader import ReadOptions
from planner.network.network import Network

# A table has no signature, so it comes last.
_TEXT_FORMATS = (graphml, node_link, brite, repetita, sndlib, gml, rocketfuel, table)


def read_network(path: str | Path, **options: Any) -> Network:
    """Read a topology file, whose format is told by its content.

    capacity, delay, loss, queue: for links that do not say, in bit/s, seconds and packets.
    jitter, background, cost: likewise, in seconds, as a share of the capacity, and for a GB.
    duplex: "half", "full" or "one-way". By default one-way in a directed graph, else half.
    capacity_attribute, delay_attribute: the attribute or column to use, if its name is unusual.
    capacity_unit, delay_unit: the unit of bare numbers there, such as "kbps" or "ms".
    encoding: of a text file that is neither Unicode nor Windows-1252.
    allow_missing: leave a link that has no capacity at 0, with a warning, rather than fail.
    """
    return network_in(UserFile.read(path), ReadOptions(**options))


def network_in(file: UserFile, settings: ReadOptions) -> Network:
    """The network that a topology file holds."""
    with located(file.path), _collector_paused():
        name, draft = _parse(file, settings.encoding)
        draft.assumptions.insert(0, f"The file was read as: {name}.")
        return to_network(draft, settings)


def from_networkx(graph: Any, **options: Any) -> Network:
    """Convert any networkx graph, with the options of `read_network`.

    Edge attributes are read as in a file: a bare `capacity` is Mbit/s, and "10 Gbps" is understood.
    Nodes are named by `str`.
    """
    nodes = [
        DraftNode(
            str(node), node_link.as_text(data) | node_link.coordinates(data) | {"label": str(node)}
        )
        for node, data in graph.nodes(data=True)
    ]
    links = [
        DraftLink(str(a), str(b), node_link.as_text(data), f"edge {a} – {b}", graph.is_directed())
        for a, b, data in graph.edges(data=True)
    ]
    with located("The graph"):
        return to_network(Draft(links, nodes), ReadOptions(**options))


def as_network(network: Any, name: str = "network") -> Network:
    """A network, or a networkx graph as `from_networkx` converts it."""
    if isinstance(network, Network):
        return network
    require(hasattr(network, "is_multigraph"), name, network, "a Network or a networkx graph")
    return from_networkx(network)


def from_topohub(name: str, **options: Any) -> Network:
    """A network from the topohub package, such as "sndlib/germany50". None has capacities."""
    try:
        import topohub
    except ImportError:
        raise InputError("TopoHub is not installed. Run: pip install topohub") from None
    try:
        if not re.fullmatch(r"\w[\w-]*(/\w[\w.-]*)+", name):
            raise KeyError(name)
        document = topohub.get(name)
    except (KeyError, OSError):
        raise InputError(
            f"TopoHub has no network {name!r}. Its names are like sndlib/germany50, "
            "topozoo/Abilene and gabriel/100/0."
        ) from None
    with located(f"TopoHub's {name}"):
        return to_network(node_link.from_document(document), ReadOptions(**options))


@contextmanager
def _collector_paused() -> Iterator[None]:
    """Reading makes no cycles, and scanning for them would slow a large file more than in step."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


def _parse(file: UserFile, encoding: str | None) -> tuple[str, Draft]:
    data = file.data
    if data.startswith(xlsx.SIGNATURE):
        return xlsx.NAME, xlsx.parse(data)
    if data.startswith((b"\x1f\x8b", b"\xd0\xcf\x11\xe0")):
        raise InputError(
            "this is a gzip or an old Excel file. Unpack it, or save it as xlsx or CSV."
        )
    text, warnings = file.decoded(encoding)
    reader = next((each for each in _TEXT_FORMATS if each.recognise(text)), None)
    if reader is table and str(file.path).endswith("weights.intra"):
        reader = rocketfuel  # whose names need not hold the plus signs that give it away
    if reader is None:
        known = ", ".join(each.NAME for each in (*_TEXT_FORMATS, xlsx))
        raise InputError(f"its format is not one that is known. Use one of: {known}.")
    draft = reader.parse(text)
    draft.warnings += warnings
    return reader.NAME, draft
