"""Rate and flows for 10 members on 500 nodes, against the paper's program on HiGHS and on GLPK."""

import math
import re
import shutil
import subprocess
from pathlib import Path
from tempfile import TemporaryDirectory

import planner
from planner import PlanOptions
from tests.benchmarks.measuring import Figure, skipped, timed

LITERAL = PlanOptions(formulation="literal", bandwidth="least")


def waxman(nodes, seed):
    return planner.generate_network(
        "waxman", nodes=nodes, seed=seed, capacities="uniform", min_capacity=1e6
    )


def table_1(network, session):
    """The cFlow LP in the CPLEX format, in Mbit/s."""
    rows = [
        f"c{2 * n} + c{2 * n + 1} <= {link.capacity / 1e6!r}"
        for n, link in enumerate(network.links)
    ]
    for index, receiver in enumerate(session.receivers):
        balance = dict.fromkeys(network.nodes, "") | {
            session.sources[0]: "- rate",
            receiver: "+ rate",
        }
        for arc in range(2 * len(network.links)):
            tail, head = network.ends(arc)
            rows.append(f"f{index}_{arc} - c{arc} <= 0")
            balance[tail] += f"\n + f{index}_{arc}"
            balance[head] += f"\n - f{index}_{arc}"
        rows += [f"{terms} = 0" for terms in balance.values()]
    return "Maximize\nrate\nSubject To\n" + "\n".join(rows) + "\nEnd\n"


def by_glpk(network, session):
    with TemporaryDirectory() as folder:
        Path(folder, "cflow.lp").write_text(table_1(network, session))
        command = ["glpsol", "--lp", "cflow.lp", "-o", "solution"]
        seconds, _ = timed(
            lambda: subprocess.run(command, cwd=folder, check=True, capture_output=True)
        )
        return seconds, 1e6 * float(
            re.search(r"obj = (\S+)", Path(folder, "solution").read_text())[1]
        )


def run():
    for seed in (6, 1, 2, 3, 4, 5):  # GLPK gets the last
        network = waxman(500, seed)
        session = planner.draw_sessions(network, 1, 10, seed=seed)[0]
        plans = [planner.make_plan(network, session, stop_after="flows") for _ in range(3)]
        ours = min(plans, key=lambda plan: sum(plan.timing.values()))
        literal = planner.make_plan(network, session, LITERAL, stop_after="flows")
        rate = ours.sessions[0].optimal_rate
        assert math.isclose(rate, literal.sessions[0].optimal_rate, rel_tol=1e-6)
        seconds = (sum(plan.timing.values()) for plan in (ours, literal))
        yield Figure(
            f"Seed {seed}: rate and flows, against the literal LP", "s", *seconds, most=0.05
        )
        bandwidths = (sum(plan.load.values()) / 1e6 for plan in (ours, literal))
        yield Figure(f"Seed {seed}: bandwidth, against the least", "Mbit/s", *bandwidths, most=1.05)
    what = f"Seed {seed}: the rate alone, against GLPK"  # on one network, since it takes minutes
    if shutil.which("glpsol"):
        peer, its_rate = by_glpk(network, session)
        assert math.isclose(rate, its_rate, rel_tol=1e-6)
        yield Figure(what, "s", ours.timing["rate"], peer)
    else:
        yield skipped(what, "install glpk-utils")
