"""The memory of a Dask scheduler, as a sweep with a 2 MB topology grows tenfold."""

from pathlib import Path
from subprocess import PIPE
from tempfile import TemporaryDirectory

from tests.benchmarks.measuring import Figure
from tests.sim.studies.cluster import Cluster
from tests.support import COMMAND

SWEEP = """\
scenario:
  network: {{file: triangle.graphml}}
  sessions: [{{source: a, receivers: [b, c]}}]
seeds: {}
stop_after: rate
"""
# Nearly all of it is blank, so that the runs are quick.
TOPOLOGY = f"""\
<graphml xmlns="http://graphml.graphdrawing.org/xmlns">
<key id="c" for="edge" attr.name="capacity"><default>10 Mbps</default></key>
<graph edgedefault="undirected"><node id="a"/><node id="b"/><node id="c"/>
<edge source="a" target="b"/><edge source="b" target="c"/><edge source="a" target="c"/>
</graph>{" " * 2_000_000}</graphml>
"""


def scheduler_peak(runs):
    with TemporaryDirectory() as name, Cluster(folder := Path(name)) as cluster:
        (folder / "triangle.graphml").write_text(TOPOLOGY)
        (folder / "sweep.yaml").write_text(SWEEP.format(runs))
        for _ in range(2):
            cluster.add_worker()
        options = ["--out", folder / "out", "--scheduler", cluster.address]
        sweep = cluster.start(*COMMAND, "sweep", folder / "sweep.yaml", *options, stdout=PIPE)
        assert f"{runs:,} rows" in sweep.communicate()[0].decode()
        status = Path(f"/proc/{cluster.scheduler.pid}/status").read_text()
        return int(status.partition("VmHWM:")[2].split()[0]) / 1000


def run():
    what = "A Dask scheduler's peak memory for 2,000 runs, against 200"
    yield Figure(what, "MB", scheduler_peak(2000), scheduler_peak(200), most=1.5)
