"""Each way to recover: its share of the loss-aware optimum, and how often a run goes wrong."""

from collections import Counter

import sim
from tests.benchmarks.measuring import Figure, process
from tests.sim.protocols.scenarios import LOSSY, harsh, line, mixed, only
from tests.support import COMMAND, REFERENCE, receivers, reference


def shares():
    for method in ("rlnc", "sliding-window", "arq"):
        coding = {"method": method, "feedback": "packets"}
        for name in ("butterfly", "combination-4-2", "mesh-30", "knot", "line"):
            scenario = (
                line(4, coding, **LOSSY)
                if name == "line"
                else reference(name, coding=coding, network__defaults=LOSSY)
            )
            session = only(sim.simulate(scenario))[0]
            rates = session.measured_rate / 1e6, session.optimal_rate / 1e6
            yield Figure(f"{method} on {name}", "Mbit/s", *rates, None if method == "arq" else 0.85)


def delays():
    link = {"capacity": 10, "delay": "50 ms", "loss": 0.05}
    window, arq = (
        only(sim.simulate(line(1, {"method": method}, {"load": 0.8, "duration": 60}, **link)))[1]
        for method in ("sliding-window", "arq")
    )
    what = "99th percentile of delay, sliding-window against arq"
    yield Figure(what, "ms", 1e3 * window.p99_delay, 1e3 * arq.p99_delay, most=0.5)


def memory():
    run = (*COMMAND, "run", REFERENCE / "mesh-30.yaml", "--set", "coding.method=rlnc", "--set")
    long, short = (process(*run, f"simulation.duration={each}")[1] for each in (100, 10))
    yield Figure("rlnc on mesh-30, 100 s against 10 s", "MB", long, short, most=1.1)


def mixtures():
    results = (sim.simulate(sim.load_scenario(mixed(seed))) for seed in range(1, 301))
    passed = sum(
        result.verdict == "pass"
        and all(set(each.lost_to) <= {"event"} for each in receivers(result))
        for result in results
    )
    yield Figure("Mixed scenarios that pass", "runs", passed, 300, least=1)
    verdicts = Counter(sim.simulate(sim.load_scenario(harsh(n))).verdict for n in range(1001, 1301))
    yield Figure("Of 300 harsh scenarios, those that fail", "runs", verdicts["fail"], most=0)
    yield Figure("Of 300 harsh scenarios, the undecided", "runs", verdicts["inconclusive"])


def run():
    for group in (shares, delays, memory, mixtures):
        yield from group()
