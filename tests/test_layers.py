"""The import contracts catch what they are there for."""

import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support import ROOT

LINT = Path(sys.executable).with_name("lint-imports")


@pytest.mark.parametrize(
    ("module", "imported"),
    [
        ("sim/engine/meter.py", "sim.protocols.planned"),
        ("sim/engine/meter.py", "planner.streams.streams"),
        ("sim/engine/meter.py", "planner.codes.code"),
        ("planner/options.py", "sim.engine.records"),
        ("sim/engine/meter.py", "planner.flows.rates"),
        ("planner/saved/writing.py", "planner.plan"),
    ],
)
def test_a_forbidden_import_breaks_a_contract(tmp_path, module, imported):
    for package in ("planner", "sim"):
        shutil.copytree(
            ROOT / package, tmp_path / package, ignore=shutil.ignore_patterns("__pycache__")
        )
    shutil.copy(ROOT / "pyproject.toml", tmp_path)
    with (tmp_path / module).open("a") as file:
        file.write(f"import {imported}\n")
    ran = subprocess.run([LINT], cwd=tmp_path, capture_output=True, text=True)
    assert ran.returncode == 1
    assert f"{module.removesuffix('.py').replace('/', '.')} -> {imported}" in ran.stdout
