"""The `codedflow` command, which no other `sim` or `planner` on the path can hide.

Importing this module first does the same for a script.
"""

import sys
from importlib.machinery import PathFinder
from importlib.util import module_from_spec
from pathlib import Path


def _import_sibling(name: str) -> None:
    spec = PathFinder.find_spec(name, [str(Path(__file__).parent)])
    if name not in sys.modules and spec and spec.loader:
        sys.modules[name] = module_from_spec(spec)
        spec.loader.exec_module(sys.modules[name])


def main() -> None:
    """Run the process's command."""
    import sim.cli

    sim.cli.main()


_import_sibling("planner")
_import_sibling("sim")

if __name__ == "__main__":
    main()
