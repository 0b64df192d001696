import csv
import json
import os
import shutil
import subprocess
import time

import pytest

import sim
from planner import InputError
from sim.studies.catalogue import STUDIES, find_study
from tests.sim.studies.cluster import Cluster
from tests.support import COMMAND, ROOT, STORED

SWEEP = """\
scenario:
  network: {file: links.csv}
  sessions: [{source: a, receivers: [b, c]}]
  simulation: {duration: 1500 s}
grid:
  network.duplex: [half, full, sideways]
  network.defaults.loss: [0, 0.001]
seeds: 4
"""


def rows_in(folder):
    with (folder / "results.csv").open() as file:
        return list(csv.DictReader(file))


@pytest.fixture(scope="module")
def sweep(tmp_path_factory):
    """A sweep's file, and the folder that a run of it in one process fills."""
    folder = tmp_path_factory.mktemp("sweep")
    (folder / "links.csv").write_text("a,b,1\nb,c,1\na,c,1\n")
    (folder / "grid.yaml").write_text(SWEEP)
    subprocess.run(
        [*COMMAND, "sweep", folder / "grid.yaml", "--out", folder / "out", "--jobs=1"],
        cwd=ROOT,
        check=True,
    )
    return folder / "grid.yaml", folder / "out"


def wait_for_runs(process, folder, count):
    journal = folder / "runs.jsonl"
    while not journal.exists() or journal.read_bytes().count(b"\n") < count:
        assert process.poll() is None
        time.sleep(0.01)


def test_a_sweep_has_a_row_for_each_run_and_a_failure_is_a_row(sweep):
    rows = rows_in(sweep[1])
    assert [(row["network.duplex"], row["seed"]) for row in rows[7:9]] == [
        ("half", "4"),
        ("full", "1"),
    ]
    assert [float(row["measured_bps"]) for row in (rows[0], rows[8])] == pytest.approx([1.5e6, 2e6])
    assert ["sideways" in row["error"] for row in rows] == [False] * 16 + [True] * 8
    assert json.loads((sweep[1] / "settings.json").read_text())["versions"][0]["numpy"]


def test_a_killed_sweep_resumes_on_other_workers_with_the_same_rows(sweep, tmp_path):
    command = [*COMMAND, "sweep", sweep[0], "--out", tmp_path, "--jobs=2"]
    with subprocess.Popen(command, cwd=ROOT) as process:
        wait_for_runs(process, tmp_path, 3)
        process.kill()
    with (tmp_path / "runs.jsonl").open("ab") as journal:
        journal.write(b'{"case": 23, "ro')
    subprocess.run(command, cwd=ROOT, check=True)
    assert rows_in(tmp_path) == rows_in(sweep[1])
    assert len((tmp_path / "runs.jsonl").read_text().splitlines()) == 24


def test_dask_gives_the_same_rows_though_a_worker_and_the_command_are_killed(sweep, tmp_path):
    out = tmp_path / "out"
    with Cluster(tmp_path) as cluster:
        command = [*COMMAND, "sweep", sweep[0], "--out", out, "--scheduler", cluster.address]
        first = cluster.start(*command, stderr=subprocess.PIPE, text=True)
        assert any("Waiting for workers" in line for line in first.stderr)
        workers = [cluster.add_worker() for _ in range(2)]
        wait_for_runs(first, out, 2)
        first.kill()
        first.wait()
        second = cluster.start(*command)
        wait_for_runs(second, out, (out / "runs.jsonl").read_bytes().count(b"\n") + 1)
        workers[0].kill()
        assert second.wait(timeout=240) == 0
    assert rows_in(out) == rows_in(sweep[1])
    assert len((out / "runs.jsonl").read_text().splitlines()) == 24


def test_a_folder_with_other_settings_or_other_files_is_left_alone(codedflow, sweep, tmp_path):
    before = {path.name: path.read_bytes() for path in sweep[1].iterdir()}
    ran = codedflow("sweep", sweep[0], "--out", sweep[1], "--set", "coding.field=4")
    assert (ran.status, "other settings" in ran.err) == (2, True)
    assert {path.name: path.read_bytes() for path in sweep[1].iterdir()} == before
    (tmp_path / "thesis.tex").touch()
    assert "other files" in codedflow("sweep", sweep[0], "--out", tmp_path).err


def test_a_misspelt_grid_key_stops_the_sweep_before_it_starts(codedflow, tmp_path):
    (tmp_path / "grid.yaml").write_text("scenario: butterfly\ngrid: {coding.feild: [1, 2]}")
    ran = codedflow("sweep", "grid.yaml")
    assert (ran.status, "Did you mean 'field'" in ran.err) == (2, True)


def square_or_die(number):
    if number == 2:
        os._exit(1)
    return {"square": number**2}


def test_a_run_that_kills_its_worker_is_one_failed_row(tmp_path):
    study = sim.Study("squares", "", lambda quick: [{"number": n} for n in range(5)], square_or_die)
    outcome = sim.run_study(study, tmp_path, jobs=2)
    assert ([row.get("square") for row in outcome.rows], outcome.failed) == ([0, 1, None, 9, 16], 1)
    (tmp_path / "runs.jsonl").write_text("damaged\n")
    with pytest.raises(InputError, match="line 1: it is damaged"):
        sim.run_study(study, tmp_path)


@pytest.mark.parametrize("name", STUDIES)
def test_every_study_writes_its_table_figure_and_findings(tmp_path, name):
    outcome = sim.run_study(find_study(name), tmp_path, quick=True, jobs=1)
    assert outcome.failed == 0
    assert len(rows_in(tmp_path)) == len(outcome.rows)
    assert "Measured:" in (tmp_path / "findings.txt").read_text()
    assert (tmp_path / "figure.png").read_bytes().startswith(b"\x89PNG")
    assert (tmp_path / "figure.pdf").read_bytes().startswith(b"%PDF")
    if name in ("validate", "table-2", "source-independence"):
        assert all(line.startswith("Holds") for line in outcome.findings)


def test_a_sweep_folder_of_format_1_still_resumes(codedflow, tmp_path):
    shutil.copytree(STORED / "sweep-1", tmp_path / "out")
    assert codedflow("sweep", STORED / "sweep-1.yaml", "--out", "out", "--jobs=1").status == 0
    assert [row["optimal_bps"] for row in rows_in(tmp_path / "out")] == ["1500000.0", "2000000.0"]
    journal = (tmp_path / "out" / "runs.jsonl").read_text()
    assert journal.startswith((STORED / "sweep-1" / "runs.jsonl").read_text())
    assert len(journal.splitlines()) == 2
