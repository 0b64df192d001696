"""The one runner of studies and sweeps."""

import os
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path

from planner.common.files import write_text
from planner.common.tables import write_csv
from sim.studies.folder import Folder
from sim.studies.study import Row, Study
from sim.studies.workers import run_locally, run_on_dask


@dataclass(frozen=True)
class Outcome:
    """A finished study. `rows` are those of results.csv, in the order of the cases."""

    rows: list[Row]
    findings: list[str]
    runs: int
    failed: int


def run_study(
    study: Study,
    out: str | Path,
    *,
    quick: bool = False,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: Callable[[str, float], None] | None = None,
) -> Outcome:
    """Run the cases that the folder `out` lacks, then write its table, figure and findings.

    jobs: local processes; by default, one for each core.
    scheduler: the address of a Dask scheduler to use instead.
    """
    cases = list(study.cases(quick))
    settings = {
        "study": study.name,
        "quick": quick,
        "settings": dict(study.settings),
        "cases": cases,
    }
    with closing(Folder(out, settings)) as folder:
        if lacking := {n: case for n, case in enumerate(cases) if n not in folder.finished}:
            if scheduler:
                runs = run_on_dask(study.measure, lacking, scheduler)
            else:
                runs = run_locally(study.measure, lacking, jobs or _cores())
            with closing(runs):
                for number, rows in runs:
                    folder.add(number, rows)
                    if progress:
                        progress("Running", len(folder.finished) / len(cases))
        rows = [case | row for number, case in enumerate(cases) for row in folder.finished[number]]
        failed = sum(any(row.get("error") for row in each) for each in folder.finished.values())
        findings = _write_up(study, folder.path, rows)
    return Outcome(rows, findings, len(cases), failed)


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _write_up(study: Study, folder: Path, rows: list[Row]) -> list[str]:
    columns = [name for row in rows for name in row if name != "error"]
    write_csv(folder / "results.csv", rows, [*dict.fromkeys(columns), "error"])
    good = [row for row in rows if not row.get("error")]
    findings = study.conclude(good) if good and study.conclude else []
    if failed := len(rows) - len(good):
        findings.append(f"{failed:,} runs failed, and are left out of these figures.")
    write_text(
        folder / "findings.txt", "\n".join([f"{study.name}: {study.summary}", *findings, ""])
    )
    if good and study.draw:
        from matplotlib.figure import Figure

        from sim.report.figures import save_figure

        figure = Figure(figsize=(9, 3.8), layout="constrained")
        study.draw(figure, good)
        for name in ("figure.png", "figure.pdf"):
            save_figure(figure, folder / name)
    return findings
