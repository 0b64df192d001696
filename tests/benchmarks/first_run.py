"""The first run after an install, which compiles every kernel that it needs."""

from tempfile import TemporaryDirectory

from tests.benchmarks.measuring import Figure, process
from tests.support import COMMAND


def first_run():
    with TemporaryDirectory() as empty:
        return process("env", f"NUMBA_CACHE_DIR={empty}", *COMMAND, "run", "butterfly")[0]


def run():
    yield Figure("The first `run butterfly`", "s", min(first_run(), first_run()), most=12)
