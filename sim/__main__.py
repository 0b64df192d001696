"""`python -m sim` is the `codedflow` command."""

import sys
from pathlib import Path

if __name__ == "__main__":
    # Python looks in the current folder first, where a user's planner.py would hide ours.
    if Path(sys.path[0]).resolve() == Path.cwd() != Path(__file__).resolve().parents[1]:
        sys.path.append(sys.path.pop(0))

    from sim.cli import main

    main()
