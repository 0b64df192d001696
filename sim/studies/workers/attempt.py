"""One run of a study, wherever it takes place."""

import json
from collections.abc import Callable, Generator

from planner.common.errors import InputError
from planner.common.values import plain
from sim.studies.study import Row

Measure = Callable[..., Row | list[Row]]
Finished = Generator[tuple[int, list[Row]], None, None]  # each case's number and rows
Notify = Callable[[str], None]
DIED = [{"error": "The worker died in this run, perhaps for lack of memory."}]


def attempt(measure: Measure, case: Row) -> list[Row]:
    """A case's rows as plain values, or one row with its error."""
    try:
        given = plain(measure(**case))
        rows = json.loads(json.dumps([given] if isinstance(given, dict) else given))
        if not (isinstance(rows, list) and all(isinstance(row, dict) for row in rows)):
            raise InputError(f"measure must give a dict or a list of them, not {str(given)[:60]}.")
        return rows
    except InputError as error:
        return [{"error": str(error)}]
    except Exception as error:
        return [{"error": f"{type(error).__name__}: {error}"}]
