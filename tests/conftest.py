import hashlib
import json
import os
from pathlib import Path
from typing import NamedTuple

import pytest
from hypothesis import HealthCheck, settings

from sim.cli import execute

ROOT = Path(__file__).parent.parent

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=25,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

# numba recompiles a kernel when its own file changes, but not when a kernel that it calls does.
sources = (
    path.read_bytes() for top in ("planner", "sim") for path in sorted(ROOT.glob(f"{top}/**/*.py"))
)
kernels = b"".join(text for text in sources if b"kernel\n" in text or b"@intrinsic" in text)
cache = ROOT / ".numba_cache" / hashlib.sha256(kernels).hexdigest()[:12]
os.environ.setdefault("NUMBA_CACHE_DIR", str(cache))


class Ran(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)


@pytest.fixture
def codedflow(capsys, tmp_path, monkeypatch):
    """Runs a command in this process, in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        status = execute([str(each) for each in arguments])
        return Ran(status, *capsys.readouterr())

    return run
