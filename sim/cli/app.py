"""The commands and their options. `actions` does the work."""

from pathlib import Path
from typing import Annotated, Any

import typer

from sim.cli import arguments as shared
from sim.cli.arguments import option

app = typer.Typer(
    help="Plan optimal network-coded multicast, then check it packet by packet.",
    epilog="To begin: codedflow run butterfly",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _actions() -> Any:
    from sim.cli import actions

    return actions


def _print_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"codedflow {version('codedflow')}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    pass


@app.command()
def run(
    name: shared.Input,
    source: shared.Source = None,
    receivers: shared.Receivers = None,
    receiver: shared.Receiver = None,
    capacity: shared.Capacity = None,
    duplex: shared.Duplex = None,
    capacity_attribute: shared.CapacityAttribute = None,
    capacity_unit: shared.CapacityUnit = None,
    settings: shared.Overrides = None,
    as_json: shared.Json = False,
    report: Annotated[Path | None, option("--report", "FILE.html", "Write a report.")] = None,
    send: Annotated[Path | None, option("--send", "FILE", "Send this file.")] = None,
    received: Annotated[Path | None, option("--received", "DIR", "Keep the copies here.")] = None,
    trace: Annotated[Path | None, option("--trace", "FILE.csv", "Log each transmission.")] = None,
    series: Annotated[Path | None, option("--series", "FILE.csv", "Write rates over time.")] = None,
    save: Annotated[Path | None, option("--save", "FILE.json", "Save result and plans.")] = None,
    find_limit: Annotated[bool, option("--find-limit", None, "Search for the top rate.")] = False,
) -> None:
    """Plan, simulate, and check the decoded rate and bytes."""
    raise typer.Exit(_actions().run(locals()))


@app.command()
def plan(
    name: shared.Input,
    source: shared.Source = None,
    receivers: shared.Receivers = None,
    receiver: shared.Receiver = None,
    capacity: shared.Capacity = None,
    duplex: shared.Duplex = None,
    capacity_attribute: shared.CapacityAttribute = None,
    capacity_unit: shared.CapacityUnit = None,
    settings: shared.Overrides = None,
    as_json: shared.Json = False,
    stop_after: Annotated[
        str, option("--stop-after", "STAGE", "rate, flows, streams or code.")
    ] = "code",
    plot: Annotated[Path | None, option("--plot", "FILE", "Draw it as PNG, SVG or PDF.")] = None,
    export: Annotated[Path | None, option("--export", "FILE", "Arcs as GraphML or DOT.")] = None,
    save: Annotated[Path | None, option("--save", "FILE.json", "Save the plan, for `run`.")] = None,
) -> None:
    """Find the optimal rate, flows, streams and code."""
    _actions().plan(locals())


@app.command()
def compare(
    name: shared.Input,
    source: shared.Source = None,
    receivers: shared.Receivers = None,
    receiver: shared.Receiver = None,
    capacity: shared.Capacity = None,
    duplex: shared.Duplex = None,
    capacity_attribute: shared.CapacityAttribute = None,
    capacity_unit: shared.CapacityUnit = None,
    settings: shared.Overrides = None,
    as_json: shared.Json = False,
    session: Annotated[str | None, option("--session", "NAME", "Which, of several.")] = None,
    count_trees: Annotated[bool, option("--count-trees", None, "Count Steiner trees.")] = False,
    time_limit: Annotated[
        str, option("--time-limit", "TIME", "For each hard value [20 s].")
    ] = "20",
) -> None:
    """Set coding beside its bounds and the uncoded strategies."""
    _actions().compare(locals())


@app.command()
def inspect(
    name: shared.Input,
    source: shared.Source = None,
    receivers: shared.Receivers = None,
    receiver: shared.Receiver = None,
    capacity: shared.Capacity = None,
    duplex: shared.Duplex = None,
    capacity_attribute: shared.CapacityAttribute = None,
    capacity_unit: shared.CapacityUnit = None,
    settings: shared.Overrides = None,
    as_json: shared.Json = False,
    export: Annotated[Path | None, option("--export", "FILE", "Links as GraphML or DOT.")] = None,
) -> None:
    """Show what was read, and every assumption made."""
    _actions().inspect(locals())


@app.command()
def study(
    name: Annotated[str | None, typer.Argument(help="Leave it out to list the studies.")] = None,
    out: shared.Out = None,
    quick: shared.Quick = False,
    jobs: shared.Jobs = None,
    scheduler: shared.Scheduler = None,
    as_json: shared.Json = False,
) -> None:
    """Run a ready-made experiment, or list them."""
    raise typer.Exit(_actions().study(locals()))


@app.command()
def sweep(
    file: Annotated[Path, typer.Argument(help="A base scenario, a grid and seeds.")],
    out: shared.Out = None,
    quick: shared.Quick = False,
    jobs: shared.Jobs = None,
    scheduler: shared.Scheduler = None,
    settings: shared.Overrides = None,
    as_json: shared.Json = False,
) -> None:
    """Run your own grid of scenario values and seeds."""
    raise typer.Exit(_actions().sweep(locals()))


@app.command()
def examples(
    name: Annotated[str | None, typer.Argument(help="Leave it out to list the examples.")] = None,
    as_json: shared.Json = False,
) -> None:
    """List the bundled scenarios, or print one to start from."""
    _actions().examples(name, as_json)


@app.command()
def schema() -> None:
    """Print the JSON Schema of scenario files, for editors."""
    _actions().schema()
