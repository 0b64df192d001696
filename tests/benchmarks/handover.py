"""What the members that stay get, while others come and go."""

from functools import partial

import sim
from tests.benchmarks.measuring import Figure
from tests.sim.protocols.scenarios import case
from tests.sim.stayers import LOSSY, churned, stayers

FAMILIES = {
    "mesh-churn": [partial(case, "mesh-churn")],
    "swarm": [lambda **more: sim.load_scenario("swarm", {"replan": "reoptimise"} | more)],
    "20 seeded meshes": [partial(churned, seed) for seed in range(1, 21)],
}
METHODS = {"auto": ({}, 96), "sliding-window": (LOSSY, 90), "rlnc": (LOSSY, 85)}


def run():
    for name, makers in FAMILIES.items():
        for method, (loss, least) in METHODS.items():
            results = (sim.simulate(each(**loss, **{"coding.method": method})) for each in makers)
            found = [stayers(each) for each in results if each.verdict == "pass"]
            what = f"{name}, {method}{', 2% loss' * bool(loss)}"
            yield Figure(f"{what}: do not pass", "runs", len(makers) - len(found), most=0)
            yield Figure(
                f"{what}: the optimum", "%", 100 * min(e.share for e in found), least=least
            )
            yield Figure(f"{what}: lost", "B", sum(each.lost_bytes for each in found), most=0)
            worst = max(each.delay_over_path for each in found)
            yield Figure(f"{what}: p99 over the path", "times", worst, most=None if loss else 2.5)
        short = makers[0]()
        longer = makers[0](**{"simulation.duration": 10 * short.simulation.duration})
        delays = (stayers(sim.simulate(each)).p99_delay for each in (longer, short))
        yield Figure(f"{name}: p99 in ten times as long a run", "s", *delays, most=1.25)
