"""The arguments and options that several commands share."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option


def option(name: str, metavar: str | None, text: str) -> Any:
    """An option whose help is the same wherever it stands."""
    return Option(name, metavar=metavar, help=text, show_default=False)


Input = Annotated[
    str,
    Argument(
        metavar="INPUT",
        help="A scenario file, a bundled example, a saved plan, or a topology file with --source "
        "and --receivers.",
    ),
]
Source = Annotated[
    list[str] | None, option("--source", "NODE", "The node that sends. Repeat it for a group.")
]
Receivers = Annotated[
    list[str] | None, option("--receivers", "NODES", "Comma-separated nodes, or `all`.")
]
Receiver = Annotated[
    list[str] | None, option("--receiver", "NODE", "One receiver, whose name may hold commas.")
]
Capacity = Annotated[str | None, option("--capacity", "RATE", "For links that have none.")]
Duplex = Annotated[str | None, option("--duplex", "MODE", "half, full or one-way.")]
CapacityAttribute = Annotated[
    str | None, option("--capacity-attribute", "NAME", "The attribute or column of capacities.")
]
CapacityUnit = Annotated[
    str | None, option("--capacity-unit", "UNIT", "Of a file's bare capacities, such as kbps.")
]
Overrides = Annotated[
    list[str] | None,
    option("--set", "KEY=VALUE", "Override a scenario key, as in coding.field=16."),
]
Json = Annotated[bool, option("--json", None, "Print one JSON document and nothing else.")]
Out = Annotated[Path | None, option("--out", "DIR", "The results' folder [default: results/NAME].")]
Quick = Annotated[bool, option("--quick", None, "Run a small version.")]
Jobs = Annotated[
    int | None,
    Option("--jobs", metavar="N", min=1, max=1024, help="Processes to use [default: all cores]."),
]
Scheduler = Annotated[str | None, option("--scheduler", "ADDRESS", "Run on this Dask scheduler.")]
