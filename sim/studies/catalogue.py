"""The ready-made studies. Each is the `STUDY` of the module of `ready` that has its name."""

from importlib import import_module
from pkgutil import iter_modules

from planner.common.errors import require_choice
from sim.studies import ready
from sim.studies.study import Study

STUDIES = tuple(
    module.name.replace("_", "-")
    for module in iter_modules(ready.__path__)
    if not module.name.startswith("_")
)


def find_study(name: str) -> Study:
    """The study with this name."""
    require_choice("The study", name, STUDIES)
    study: Study = import_module(f"{ready.__name__}.{name.replace('-', '_')}").STUDY
    return study
