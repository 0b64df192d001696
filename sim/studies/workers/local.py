"""Running cases on this machine."""

import logging
import multiprocessing
import os
import pickle
import signal
import sys
import threading
from collections import deque
from collections.abc import Generator, Mapping
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from pathlib import Path
from typing import Any

from sim.studies.study import Row
from sim.studies.workers.attempt import DIED, Finished, Measure, Notify, attempt

_MOST_ON_WINDOWS = 61  # it cannot wait for more processes at once
_SPAWN = multiprocessing.get_context("spawn")  # galois does not survive a fork
_compiling = logging.getLogger("planner.compiling")


def run_locally(
    measure: Measure, cases: Mapping[int, Row], jobs: int | None, warn: Notify
) -> Finished:
    """Yield each case's number and rows as it finishes."""
    jobs = pool_size(jobs)
    if jobs > 1 and (obstacle := _obstacle_to_pool(measure)):
        warn(f"The runs take turns in this process, since {obstacle}.")
        jobs = 1
    if jobs == 1:
        yield from ((number, attempt(measure, case)) for number, case in cases.items())
        return
    waiting = deque(cases)
    while waiting:
        suspects = yield from _on_pool(measure, cases, waiting, jobs)
        # When a worker dies it takes the pool along, so each run under way is tried again alone.
        for number in suspects:
            if (yield from _on_pool(measure, cases, deque([number]), 1)):
                yield number, DIED


def pool_size(jobs: int | None) -> int:
    """The processes to use: by default one for each core, and never more than the system allows."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    jobs = jobs or cores or 1
    return min(jobs, _MOST_ON_WINDOWS) if sys.platform == "win32" else jobs


def _obstacle_to_pool(measure: Measure) -> str | None:
    unimportable = "others cannot import `measure`. Define it at the top level of a file"
    try:
        pickled = pickle.dumps(measure)
    except (pickle.PicklingError, AttributeError, TypeError):
        return unimportable
    script = getattr(sys.modules["__main__"], "__file__", "")  # a notebook has none
    if b"__main__" in pickled and not Path(script).is_file():
        return unimportable
    try:
        _SPAWN.Lock()
    except (OSError, ImportError):
        return "this system has no locks that processes can share"
    return None


def _on_pool(
    measure: Measure, cases: Mapping[int, Row], waiting: deque[int], jobs: int
) -> Generator[tuple[int, list[Row]], None, list[int]]:
    """Run what is waiting. If a worker dies, stop and return the cases that were under way."""
    others, compiling = set(multiprocessing.active_children()), _SPAWN.RawValue("b", False)
    pool = ProcessPoolExecutor(jobs, _SPAWN, _serve_parent, (compiling,))
    running: dict[Future[list[Row]], int] = {}
    try:
        while waiting or running:
            while waiting and len(running) <= jobs:
                running[pool.submit(attempt, measure, cases[waiting[0]])] = waiting[0]
                waiting.popleft()
            for future in wait(running, timeout=0.5, return_when=FIRST_COMPLETED).done:
                rows = future.result()
                yield running.pop(future), rows
            if compiling.value:
                compiling.value = False
                _compiling.info("A worker is compiling")
        return []
    except BrokenProcessPool:
        return sorted(running.values())
    finally:
        for worker in set(multiprocessing.active_children()) - others if running else ():
            worker.terminate()
        pool.shutdown(cancel_futures=True)


def _serve_parent(compiling: Any) -> None:
    """Leave Ctrl-C to the parent, tell it of compiling, and end when it does."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def tell(record: logging.LogRecord) -> bool:
        compiling.value = True
        return False

    def follow() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    _compiling.setLevel(logging.INFO)
    _compiling.addFilter(tell)
    threading.Thread(target=follow, daemon=True).start()
