"""How often the verdict is wrong, over 100 seeds, where the true rate is 2% off the threshold."""

from collections import Counter

import sim
from tests.benchmarks.measuring import Figure
from tests.sim.protocols.scenarios import line, only

LOSS_MODELS = {"independent": {}, "bursty": {"loss_model": "gilbert-elliott", "burst": 20}}


def one_link(method, model, loss, seed=0, **simulation):
    options = model | {"packet_size": 256} | simulation
    return sim.simulate(line(1, {"method": method}, options, seed, loss=loss))


def cases(model):
    """Each one's method, loss, load, true share of the offer, and the verdict that is wrong."""
    yield "auto", 0.03, 1.0, 0.97, "pass"  # a planned code keeps 1 − loss, and needs 99%
    yield "auto", 0.001, 1.0, 0.999, "fail"
    for method in ("arq", "rlnc"):  # these need 90%, and one long overload shows what they carry
        session = only(one_link(method, model, 0.1, load=1.15, duration=10_000))[0]
        most = 1.15 * session.measured_rate / session.offered_rate
        yield method, 0.1, most / 0.88, 0.88, "pass"
        yield method, 0.1, most / 0.92, 0.92, "fail"


def run():
    for name, model in LOSS_MODELS.items():
        for method, loss, load, share, wrong in cases(model):
            verdicts = Counter(
                one_link(method, model, loss, seed, load=load).verdict for seed in range(1, 101)
            )
            what = f"{method}, {name} loss, a true {share:.1%}"
            yield Figure(f"{what}: says {wrong}", "runs", verdicts[wrong], most=2)
            yield Figure(f"{what}: undecided", "runs", verdicts["inconclusive"], most=49)
