"""RLNC's payload as a share of the loss-aware optimum, headers counted against it."""

from itertools import product

import sim
from tests.benchmarks.measuring import Figure
from tests.support import reference


def run():
    for name, generation, loss in product(("butterfly", "mesh-30", "knot"), (64, 32), (0, 0.05)):
        coding = {"method": "rlnc", "generation": generation}
        result = sim.simulate(reference(name, coding=coding, network__defaults__loss=loss))
        session = result.phases[0].sessions[0]
        what = f"RLNC on {name}, generation {generation}, loss {loss:.0%}"
        yield Figure(what, "Mbit/s", session.measured_rate / 1e6, session.optimal_rate / 1e6, 0.85)
