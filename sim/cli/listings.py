"""The commands that only show something: `inspect`, `examples` and `schema`."""

from pathlib import Path
from typing import Annotated

import typer

from planner.common.errors import require_choice
from sim.cli.arguments import Input, Json, option
from sim.scenario import examples as bundled


def inspect(
    given: Input,
    as_json: Json = False,
    export: Annotated[Path | None, option("--export", "FILE", "Links as GraphML or DOT.")] = None,
) -> None:
    """Show what was read, and every assumption made."""
    from planner.network.writing import write_network
    from sim.cli import inputs, terminal
    from sim.cli.views import network

    inputs.check_outputs([export], [given.name])
    scenario, _ = inputs.load(given, to_run=False)
    if export:
        write_network(scenario.network, export)
    if as_json:
        terminal.show_json(network.describe(scenario))
    else:
        network.show(scenario)


def examples(
    name: Annotated[str | None, typer.Argument(help="Leave it out to list the examples.")] = None,
    as_json: Json = False,
) -> None:
    """List the bundled scenarios, or print one to start from."""
    from sim.cli.terminal import show_json, show_summaries

    known = bundled.examples()
    if name is None:
        show_summaries("examples", {n: bundled.summary(path) for n, path in known.items()}, as_json)
        return
    require_choice("The example", name, list(known))
    text = known[name].read_text(encoding="utf-8")
    if as_json:
        show_json({"format": 1, "name": name, "text": text})
    else:
        print(text, end="")


def schema() -> None:
    """Print the JSON Schema of scenario files, for editors."""
    from sim.cli.terminal import show_json
    from sim.scenario.schema import json_schema

    show_json(json_schema())
