"""The network in a saved plan. `describe_network` writes it."""

from pydantic import Field as Key

from planner.common.documents import Part
from planner.network.network import Duplex, Link, Network


class _Link(Part):
    tail: str = Key(alias="from")
    head: str = Key(alias="to")
    capacity: float = Key(alias="capacity_bps")
    delay: float = Key(alias="delay_s")
    loss: float
    queue: int | None
    duplex: Duplex


class SavedNetwork(Part):
    """What `describe_network` writes."""

    nodes: tuple[str, ...]
    links: list[_Link]
    hosts: tuple[str, ...] | None
    positions: dict[str, tuple[float, float]]
    geographic: bool
    assumptions: tuple[str, ...]
    warnings: tuple[str, ...]


def read_saved_network(saved: SavedNetwork) -> Network:
    """Undo `describe_network`."""
    links = tuple(Link(**dict(link)) for link in saved.links)
    return Network(links, **saved.model_dump(exclude={"links"}))
