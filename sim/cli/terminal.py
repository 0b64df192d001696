"""The terminal: results go to standard output, and progress and warnings to standard error."""

import re
import sys
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

from rich import box
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn
from rich.table import Table
from rich.text import Text

from planner.common.files import to_json

_PATIENCE = 1.0  # seconds of work before a progress bar appears
_PIPE_WIDTH = 200


def printable(text: str) -> str:
    """Users' text without the control characters that would steer a terminal."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f]", lambda found: repr(found[0])[1:-1], text)


def _console() -> Console:
    return Console(highlight=False, width=None if sys.stdout.isatty() else _PIPE_WIDTH)


def say(text: str = "", label: str = "", style: str = "bold") -> None:
    """Print a line, after a label that stands out."""
    line = Text.assemble((printable(label), style), printable(text))
    _console().print(line, soft_wrap=not sys.stdout.isatty())


def warn(text: str) -> None:
    """Print a warning."""
    print(f"Warning: {printable(text)}", file=sys.stderr, flush=True)


def show_json(document: Any) -> None:
    """Print a JSON document."""
    print(to_json(document), flush=True)


def show_table(titles: Sequence[str], rows: Sequence[Sequence[object]], words: int = 1) -> None:
    """Print a table whose first `words` columns are text, and whose others are figures."""
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 1, 0, 0))
    for number, title in enumerate(titles):
        table.add_column(title, justify="left" if number < words else "right", overflow="fold")
    for row in rows:
        table.add_row(*(Text(printable(str(cell))) for cell in row))
    _console().print(table, "")


def show_first(
    titles: Sequence[str], rows: Sequence[Sequence[object]], most: int, words: int = 1
) -> None:
    """As `show_table`, with the rows past `most` only counted."""
    more = [[f"and {len(rows) - most:,} more"]] if len(rows) > most else []
    show_table(titles, [*rows[:most], *more], words)


def show_summaries(kind: str, summaries: Mapping[str, str], as_json: bool) -> None:
    """List the examples or the studies."""
    if as_json:
        listed = [{"name": name, "summary": summary} for name, summary in summaries.items()]
        show_json({"format": 1, kind: listed})
    else:
        show_table(("Name", "What it shows"), list(summaries.items()), words=2)


@contextmanager
def progress_bar() -> Iterator[Callable[[str, float], None]]:
    """Yield a function to tell of progress. A bar shows on a terminal, once the work is slow."""
    columns = (
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TaskProgressColumn(),
        TimeRemainingColumn(),
    )
    bar = Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False)
    task, appear = bar.add_task("Working", total=1.0), threading.Timer(_PATIENCE, bar.start)
    if sys.stderr.isatty():
        appear.start()

    def report(doing: str, share: float) -> None:
        if doing.partition(":")[0] != bar.tasks[0].description.partition(":")[0]:
            bar.reset(task)  # other work, and not just more detail
        bar.update(task, description=printable(doing), completed=share)

    try:
        yield report
    finally:
        appear.cancel()
        if appear.is_alive():
            appear.join()
        if bar.live.is_started:
            bar.stop()
