"""A study's folder: its settings, and a journal to which each run is added as it finishes."""

import json
import os
import platform
import sys
from collections.abc import Mapping
from contextlib import suppress
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any, NamedTuple

from planner.common.errors import InputError, located
from planner.common.files import make_folder, write_json, writing
from planner.common.text import decode, parse_json, read_bytes
from sim.studies.fingerprints import differ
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


class _Entry(NamedTuple):
    case: int
    rows: list[Row]
    measure: str | None


class Folder:
    """Holds the folder for this process alone, where it is `locked`.

    finished: the rows of each case, by its number. A case that failed earlier is not among them.
    outdated: how many of those came from another `measure` than the one with this fingerprint.
    """

    def __init__(self, path: str | Path, settings: Mapping[str, Any], fingerprint: str) -> None:
        self.path, self._fingerprint = make_folder(path), fingerprint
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
        with writing(self.path / "runs.jsonl"):
            self._journal = (self.path / "runs.jsonl").open("a+b")
        try:
            self.locked = self._lock()
            entries = [each for each in self._read_journal() if not has_failed(each.rows)]
        except InputError:
            self.close()
            raise
        self.finished = {each.case: each.rows for each in entries}
        self.outdated = sum(differ(each.measure, fingerprint) for each in entries)

    def _saved_settings(self) -> dict[str, Any]:
        file = self.path / "settings.json"
        if file.exists():
            with located(file):
                saved = parse_json(decode(read_bytes(file))[0])
            return saved if isinstance(saved, dict) and saved else {"format": None}
        if any(not each.name.startswith(".") for each in self.path.iterdir()):
            raise InputError(f"{self.path} holds other files. Choose an empty folder with --out.")
        return {}

    def _lock(self) -> bool:
        try:
            if sys.platform == "win32":
                import msvcrt

                self._journal.seek(2**30)  # a byte past any that is read
                msvcrt.locking(self._journal.fileno(), msvcrt.LK_NBLCK, 1)
            else:
                import fcntl

                fcntl.flock(self._journal, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except (BlockingIOError, PermissionError):
            raise InputError(f"Another command is writing to {self.path}. Wait for it.") from None
        except (OSError, ImportError):  # as on many clusters' file systems
            return False
        return True

    def _read_journal(self) -> list[_Entry]:
        """The latest entry of each case."""
        self._journal.seek(0)
        whole, end, _ = self._journal.read().rpartition(b"\n")
        self._journal.truncate(len(whole + end))  # a run that was being written when it was killed
        entries = {}
        for number, line in enumerate(whole.splitlines(), 1):
            try:
                saved = json.loads(line)
                rows = [*map(dict, saved["rows"])]
                entries[saved["case"]] = _Entry(saved["case"], rows, saved.get("measure"))
            except (ValueError, KeyError, TypeError):
                raise InputError(
                    f"{self.path / 'runs.jsonl'}, line {number}: it is damaged. Remove the line, "
                    "and that run is done again."
                ) from None
        return list(entries.values())

    def add(self, case: int, rows: list[Row]) -> None:
        """Save one run's rows."""
        line = json.dumps(_Entry(case, rows, self._fingerprint)._asdict())
        with writing(self.path / "runs.jsonl"):
            self._journal.write(line.encode() + b"\n")
            self._journal.flush()
        with suppress(OSError):  # not every file system can
            os.fsync(self._journal.fileno())
        self.finished[case] = rows

    def close(self) -> None:
        """Let go of the folder."""
        with suppress(OSError):  # `add` has reported it
            self._journal.close()


def has_failed(rows: list[Row]) -> bool:
    """Whether a run's rows hold an error."""
    return any(row.get("error") for row in rows)


def _versions() -> dict[str, str | None]:
    def installed(package: str) -> str | None:
        try:
            return version(package)
        except PackageNotFoundError:
            return None

    return {"python": platform.python_version()} | {name: installed(name) for name in _PACKAGES}
