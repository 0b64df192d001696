"""The `study` and `sweep` commands."""

from pathlib import Path
from typing import Annotated

import typer

from sim.cli.arguments import Batch, Json, Settings, option
from sim.studies.catalogue import STUDIES, find_study
from sim.studies.study import Study


def study(
    batch: Batch,
    name: Annotated[str | None, typer.Argument(help="Leave it out to list the studies.")] = None,
    as_json: Json = False,
) -> None:
    """Run a ready-made experiment, or list them."""
    from sim.cli.terminal import show_summaries

    if name:
        _carry_out(find_study(name), batch, as_json)
    else:
        show_summaries("studies", {each: find_study(each).summary for each in STUDIES}, as_json)


def sweep(
    batch: Batch,
    file: Annotated[Path, typer.Argument(help="A base scenario, a grid and seeds.")],
    settings: Settings = None,
    as_json: Json = False,
    protocol: Annotated[Path | None, option("--protocol", "FILE.py", "Run your own.")] = None,
) -> None:
    """Run your own grid of scenario values and seeds."""
    from sim.cli.inputs import parse_overrides
    from sim.studies.sweep import load_sweep

    _carry_out(load_sweep(file, parse_overrides(settings), protocol), batch, as_json)


def _carry_out(chosen: Study, batch: Batch, as_json: bool) -> None:
    from sim.cli.terminal import progress_bar, say, show_json, warn
    from sim.studies.runner import run_study

    out = batch.out or Path("results", f"{chosen.name}-quick" if batch.quick else chosen.name)
    with progress_bar() as progress:
        outcome = run_study(
            chosen,
            out,
            quick=batch.quick,
            jobs=batch.jobs,
            scheduler=batch.scheduler,
            progress=progress,
            warn=warn,
        )
    if as_json:
        counts = {"runs": outcome.runs, "failed": outcome.failed, "reused": outcome.reused}
        show_json(
            {"format": 1, "study": chosen.name, "folder": str(out)}
            | counts
            | {"findings": outcome.findings}
        )
    else:
        for finding in outcome.findings:
            say(finding)
        reused = f" {outcome.reused:,} of the {len(outcome.rows):,} rows were reused."
        say(f"{outcome.runs:,} runs are in {out}.{reused * bool(outcome.reused)}", "Done: ")
    if outcome.failed:
        warn(
            f"{outcome.failed:,} of the runs failed. The `error` column of results.csv says why, "
            "and the same command tries them again."
        )
    raise typer.Exit(1 if outcome.failed == outcome.runs else 0)
