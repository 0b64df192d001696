"""How often the verdict is wrong, over 100 seeds, where the true rate is known."""

from collections import Counter

import sim
from tests.benchmarks.measuring import Figure
from tests.sim.protocols.scenarios import line

LOSS_MODELS = {"independent": {}, "bursty": {"loss_model": "gilbert-elliott", "burst": 20}}
# One link. A planned code keeps 1 − loss of its offer. Under arq the link delivers 1 − loss of its
# capacity, of which the offer leaves 3% idle, so a load of 1.03 / x makes the true share x.
CASES = (
    ("planned, 97% against 99%", {}, 0.03, 1.0, "pass"),
    ("planned, 99.9% against 99%", {}, 0.001, 1.0, "fail"),
    ("arq, 88% against 90%", {"method": "arq"}, 0.1, 1.03 / 0.88, "pass"),
    ("arq, 92% against 90%", {"method": "arq"}, 0.1, 1.03 / 0.92, "fail"),
)


def run():
    for name, model in LOSS_MODELS.items():
        for what, coding, loss, load, wrong in CASES:
            verdicts = Counter()
            for seed in range(1, 101):
                scenario = line(
                    1, coding, model | {"load": load, "packet_size": 256}, seed, loss=loss
                )
                verdicts[sim.simulate(scenario).verdict] += 1
            yield Figure(f"Wrong verdicts, {name} loss, {what}", "runs", verdicts[wrong], most=2)
            yield Figure("  and undecided", "runs", verdicts["inconclusive"], most=49)
