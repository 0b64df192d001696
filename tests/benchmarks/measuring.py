import os
import subprocess
import time
from pathlib import Path
from typing import NamedTuple

from tests.support import ROOT


class Figure(NamedTuple):
    """A row of the table. The target bounds `ours` over `peer`, or `ours` where there is none."""

    what: str
    unit: str
    ours: float
    peer: float | None = None
    least: float | None = None
    most: float | None = None

    def __str__(self):
        value = self.ours if self.peer is None else self.ours / self.peer
        peer, ratio = (
            ("", "") if self.peer is None else (f"{_digits(self.peer)} {self.unit}", f"{value:.3g}")
        )
        target = met = ""
        if self.least is not None:
            target, met = f"≥ {self.least:g}", "yes" if value >= self.least else "NO"
        if self.most is not None:
            target, met = f"≤ {self.most:g}", "yes" if value <= self.most else "NO"
        ours = f"{_digits(self.ours)} {self.unit}"
        return f"| {self.what} | {ours} | {peer} | {ratio} | {target} | {met} |"


def _digits(value):
    return f"{float(f'{value:.3g}'):,g}"


def skipped(what, remedy):
    return f"| {what} | skipped: {remedy} | | | | |"


def timed(work):
    started = time.perf_counter()
    value = work()
    return time.perf_counter() - started, value


def best_times(*works, rounds=5):
    """The least time of each, taken in turns so that they meet the same noise."""
    return [
        min(times)
        for times in zip(*([timed(w)[0] for w in works] for _ in range(rounds)), strict=True)
    ]


def process(*command):
    """A command's wall time in seconds, and its peak memory in MB."""
    started = time.perf_counter()
    environment = {
        name: value for name, value in os.environ.items() if name != "PYTHONDONTWRITEBYTECODE"
    }
    child = subprocess.Popen(command, cwd=ROOT, env=environment, stdout=subprocess.DEVNULL)
    peak = 0
    # The peak that wait4 gives would start from this process's own.
    while child.poll() is None:
        with Path(f"/proc/{child.pid}/status").open() as status:
            peak = max(
                [peak, *(int(line.split()[1]) for line in status if line.startswith("VmHWM"))]
            )
        time.sleep(0.005)
    assert child.returncode == 0, command
    return time.perf_counter() - started, peak / 1000
