"""A study's folder: its settings, and a journal to which each run is added as it finishes."""

import json
import os
import platform
import sys
from collections.abc import Mapping
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any

from planner.common.errors import InputError, located
from planner.common.files import make_folder, write_json
from planner.common.text import decode, parse_json, read_bytes
from sim.studies.study import Row

FORMAT = 1
_PACKAGES = (
    "codedflow",
    "cvxpy",
    "highspy",
    "galois",
    "networkx",
    "numba",
    "numpy",
    "scipy",
    "simpy",
)


class Folder:
    """Holds the folder for this process alone. `finished` has the rows of each case, by number."""

    def __init__(self, path: str | Path, settings: Mapping[str, Any]) -> None:
        self.path = make_folder(path)
        wanted = json.loads(json.dumps({"format": FORMAT, **settings}))
        saved = self._saved_settings()
        if differing := [key for key in wanted if saved and saved.get(key) != wanted[key]]:
            raise InputError(
                f"{path} holds results with other settings ({', '.join(differing)}). Choose "
                "another folder with --out, or remove that one."
            )
        versions = saved.get("versions", [])
        if _versions() not in versions:  # a study that is resumed after an upgrade names both
            write_json(self.path / "settings.json", wanted | {"versions": [*versions, _versions()]})
        self._journal = (self.path / "runs.jsonl").open("a+b")
        try:
            self._lock()
            self.finished = self._read_journal()
        except InputError:
            self.close()
            raise

    def _saved_settings(self) -> dict[str, Any]:
        file = self.path / "settings.json"
        if file.exists():
            with located(file):
                saved = parse_json(decode(read_bytes(file))[0])
            return saved if isinstance(saved, dict) and saved else {"format": None}
        if any(not each.name.startswith(".") for each in self.path.iterdir()):
            raise InputError(f"{self.path} holds other files. Choose an empty folder with --out.")
        return {}

    def _lock(self) -> None:
        if sys.platform != "win32":
            import fcntl

            try:
                fcntl.flock(self._journal, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise InputError(
                    f"Another command is writing to {self.path}. Wait for it."
                ) from None

    def _read_journal(self) -> dict[int, list[Row]]:
        self._journal.seek(0)
        whole, end, _ = self._journal.read().rpartition(b"\n")
        self._journal.truncate(len(whole + end))  # a run that was being written when it was killed
        finished = {}
        for number, line in enumerate(whole.splitlines(), 1):
            try:
                entry = json.loads(line)
                finished[entry["case"]] = entry["rows"]
            except (ValueError, KeyError, TypeError):
                raise InputError(
                    f"{self.path / 'runs.jsonl'}, line {number}: it is damaged. Remove the line, "
                    "and that run is done again."
                ) from None
        return finished

    def add(self, case: int, rows: list[Row]) -> None:
        """Save one run's rows."""
        self._journal.write(json.dumps({"case": case, "rows": rows}).encode() + b"\n")
        self._journal.flush()
        os.fsync(self._journal.fileno())
        self.finished[case] = rows

    def close(self) -> None:
        """Let go of the folder."""
        self._journal.close()


def _versions() -> dict[str, str | None]:
    def installed(package: str) -> str | None:
        try:
            return version(package)
        except PackageNotFoundError:
            return None

    return {"python": platform.python_version()} | {name: installed(name) for name in _PACKAGES}
