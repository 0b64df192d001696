"""The ready-made studies. Each is the `STUDY` of the module with its name."""

from importlib import import_module

from planner.common.errors import require_choice
from sim.studies.study import Study

STUDIES = (
    "validate",
    "cycles",
    "rounding",
    "table-2",
    "conceptual-flows",
    "coding-advantage",
    "overlay",
    "joins",
    "new-session",
    "fairness",
    "widest-tree",
    "source-independence",
)


def find_study(name: str) -> Study:
    """The study with this name."""
    require_choice("The study", name, STUDIES)
    study: Study = import_module(f"sim.studies.ready.{name.replace('-', '_')}").STUDY
    return study
