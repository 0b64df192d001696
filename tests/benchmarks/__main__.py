"""Runs the groups that are named, or all. A group is a module of this folder with a `run()`."""

import sys
from importlib import import_module
from pathlib import Path

GROUPS = sorted(
    path.stem
    for path in Path(__file__).parent.glob("[!_]*.py")
    if "\ndef run(" in path.read_text(encoding="utf-8")
)

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(GROUPS):
        sys.exit(f"There is no group {min(unknown)!r}. Choose from {', '.join(GROUPS)}.")
    print("| What | Ours | Peer | Ratio | Target | Met |\n|---|---|---|---|---|---|")
    for name in sys.argv[1:] or GROUPS:
        for figure in import_module(f"tests.benchmarks.{name}").run():
            print(figure, flush=True)
