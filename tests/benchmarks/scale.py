"""Large networks, long runs and start-up. The peer is a smaller run, or the bare imports."""

import json
import sys
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import planner
from tests.benchmarks.measuring import Figure, best_times, process, skipped, timed
from tests.benchmarks.planning import waxman
from tests.support import COMMAND, REFERENCE, TOPOLOGIES


def ring_in_brite(nodes):
    lines = [f"Topology: ( {nodes} Nodes, {2 * nodes} Edges )", f"Nodes: ( {nodes} )"]
    lines += [f"{n} {n % 1000} {n // 1000} 4 4 -1 RT_NODE" for n in range(nodes)]
    lines.append(f"Edges: ( {2 * nodes} )")
    lines += [
        f"{n} {n // 2} {(n // 2 + 1 + n % 2) % nodes} 9.5 0.03 {10 + n % 97}.5 -1 -1 E_RT U"
        for n in range(2 * nodes)
    ]
    return "\n".join(lines)


def large_plans():
    network = waxman(500, 1)
    planner.make_plan(network, planner.draw_sessions(network, 1, 3))  # loads the kernels
    for what, most, on, count, members, fairness in (
        ("Overlay rate, 10 hosts on 500 nodes", 30, replace(network, hosts=()), 1, 10, "weighted"),
        ("Max-min rates, 5 sessions of 5 on 350 nodes", 30, waxman(350, 1), 5, 5, "max-min"),
    ):
        plan = planner.find_rates(
            on, planner.draw_sessions(on, count, members), planner.PlanOptions(fairness=fairness)
        )
        yield Figure(what, "s", plan.timing["rate"], most=most)
    what, path = "`plan`, 20 receivers on 10,000 nodes", TOPOLOGIES / "brite" / "brite-router.brite"
    if not path.exists():
        yield skipped(what, "needs BRITE's 10,000-node file")
        return
    seconds, network = timed(lambda: planner.read_network(path))
    yield Figure("Reading BRITE's 10,000 nodes", "s", seconds, most=2)
    source, *others = planner.draw_sessions(network, 1, 21)[0].members
    seconds, memory = process(
        *COMMAND, "plan", path, "--source", source, "--receivers", ",".join(others)
    )
    yield Figure(what, "s", seconds, most=20)
    yield Figure(what, "MB", memory, most=2000)


def large_files(folder):
    paths = [folder / "large.brite", folder / "small.brite"]
    for path, nodes in zip(paths, (100_000, 10_000), strict=True):
        path.write_text(ring_in_brite(nodes))
    times = best_times(*(lambda path=path: planner.read_network(path) for path in paths), rounds=4)
    yield Figure("Reading 100,000 nodes, against 10,000", "s", *times)
    scenario = {
        "network": {
            "generate": {"model": "waxman", "nodes": 100, "max_capacity": 50},
            "defaults": {"delay": "2 ms"},
        },
        "sessions": [{"source": "n0", "receivers": ["n1"]}],
        "events": [{"at": 2 * n, "join": f"n{n + 1}"} for n in range(1, 51)],
    }
    (folder / "joins.json").write_text(json.dumps(scenario))
    yield Figure(
        "`run`, 50 joins on 100 nodes",
        "s",
        process(*COMMAND, "run", folder / "joins.json")[0],
        most=15,
    )


def start_up():
    commands = (
        [sys.executable, "-c", "import cvxpy, galois, simpy, networkx"],
        [*COMMAND, "run", "butterfly"],
        [*COMMAND, "--help"],
    )
    imports, second, helped = best_times(
        *(lambda command=command: process(*command) for command in commands)
    )
    yield Figure("A second `run butterfly`, against the imports", "s", second, imports, most=1.5)
    yield Figure("`--help`, against the imports", "s", helped, imports, most=0.25)


def long_runs():
    command = *COMMAND, "run", REFERENCE / "mesh-30.yaml", "--set"
    long, short = (process(*command, f"simulation.duration={seconds}") for seconds in (2000, 200))
    yield Figure("Ten times the duration: time", "s", long[0], short[0], most=11)
    yield Figure("Ten times the duration: memory", "MB", long[1], short[1], most=1.2)


def run():
    yield from start_up()
    yield from long_runs()
    yield from large_plans()
    with TemporaryDirectory() as folder:
        yield from large_files(Path(folder))
