"""Running cases: in this process, on a pool of processes, or on a Dask cluster."""

import json
import multiprocessing
import os
import signal
import threading
from collections import deque
from collections.abc import Callable, Generator, Mapping
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from typing import Any

from planner.common.errors import InputError
from sim.studies.study import Row

Measure = Callable[..., Row | list[Row]]
Finished = Generator[tuple[int, list[Row]], None, None]
_DIED = [{"error": "The worker died in this run, perhaps for lack of memory."}]


def attempt(measure: Measure, case: Row) -> list[Row]:
    """A case's rows as plain values, or one row with its error."""
    try:
        rows = measure(**case)
        plain = json.dumps([rows] if isinstance(rows, dict) else rows, default=lambda n: n.item())
        return list(json.loads(plain))
    except InputError as error:
        return [{"error": str(error)}]
    except Exception as error:
        return [{"error": f"{type(error).__name__}: {error}"}]


def run_locally(measure: Measure, cases: Mapping[int, Row], jobs: int) -> Finished:
    """Yield each case's number and rows as it finishes."""
    if jobs == 1:
        yield from ((number, attempt(measure, case)) for number, case in cases.items())
        return
    waiting = deque(cases)
    while waiting:
        suspects = yield from _on_pool(measure, cases, waiting, jobs)
        # When a worker dies it takes the pool along, so each run under way is tried again alone.
        for number in suspects:
            if (yield from _on_pool(measure, cases, deque([number]), 1)):
                yield number, _DIED


def _on_pool(
    measure: Measure, cases: Mapping[int, Row], waiting: deque[int], jobs: int
) -> Generator[tuple[int, list[Row]], None, list[int]]:
    """Run what is waiting. If a worker dies, stop and return the cases that were under way."""
    others = set(multiprocessing.active_children())
    # galois does not survive a fork.
    pool = ProcessPoolExecutor(jobs, multiprocessing.get_context("spawn"), _serve_parent)
    running: dict[Future[list[Row]], int] = {}
    try:
        while waiting or running:
            while waiting and len(running) <= jobs:
                running[pool.submit(attempt, measure, cases[waiting[0]])] = waiting[0]
                waiting.popleft()
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                rows = future.result()
                yield running.pop(future), rows
        return []
    except BrokenProcessPool:
        return sorted(running.values())
    finally:
        for worker in set(multiprocessing.active_children()) - others if running else ():
            worker.terminate()
        pool.shutdown(cancel_futures=True)


def _serve_parent() -> None:
    """Leave Ctrl-C to the parent, and end when it does."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def follow() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=follow, daemon=True).start()


def run_on_dask(measure: Measure, cases: Mapping[int, Row], address: str) -> Finished:
    """As `run_locally`. The scheduler gives a dead worker's runs to another."""
    try:
        from distributed import Client, KilledWorker, as_completed
    except ImportError:
        raise InputError("Dask is not installed. Run: pip install 'dask[distributed]'") from None
    try:
        client: Any = Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"--scheduler {address}: {error}. Start one with `dask scheduler`, and give the "
            "address that it prints."
        ) from None
    with client:
        futures = {
            client.submit(attempt, measure, case, pure=False): n for n, case in cases.items()
        }
        for future in as_completed(futures, loop=client.loop):
            try:
                yield futures[future], future.result()
            except KilledWorker:
                yield futures[future], _DIED
            except Exception as error:
                raise InputError(
                    f"--scheduler {address}: {error!r}. Check that it is up and that its workers "
                    "have codedflow installed; the same command then resumes."
                ) from None
