"""Codes on cycles beside their slowest paths, the search for a field, and assignment's time."""

from statistics import fmean

import planner
import sim
from planner.codes.comparison import smallest_field
from sim.studies.networks import forced_cycles
from tests.benchmarks.measuring import Figure, timed
from tests.planner.codes.test_memory import slowest_path
from tests.planner.codes.test_search import LEAST_FIELDS, one_way_combination
from tests.support import assert_full_rate, receivers


def run():
    ratios = []
    for seed in range(200):
        plan = planner.make_plan(*forced_cycles(2 + seed % 5, seed), planner.PlanOptions(field=1))
        assert_full_rate(result := sim.simulate(plan))
        ratios.append(max(each.mean_delay for each in receivers(result)) / slowest_path(plan))
    yield Figure(
        "Delay over the slowest path, mean of 200 cyclic flows", "times", fmean(ratios), most=1.3
    )
    yield Figure("The same, at worst", "times", max(ratios))
    for n, k, least in LEAST_FIELDS:
        plan = planner.make_plan(*one_way_combination(n, k), stop_after="streams")
        seconds, answers = timed(lambda plan=plan: smallest_field(plan.sessions[0].streams, 60))
        assert [each.answer for each in answers] == ["none"] * (least - 1) + ["code"]
        yield Figure(f"The smallest field of C({n}, {k}), with proofs", "s", seconds, most=60)
    for nodes in (200, 2000):
        network = planner.generate_network("barabasi-albert", nodes=nodes, m=1)
        session = planner.Session("n0", network.nodes[1:])
        seconds = planner.make_plan(network, session).timing["code"]
        yield Figure(f"Code and decoders for a tree of {nodes:,} nodes", "s", seconds)
