"""Searching by simulation for the highest rate that a network sustains."""

from collections.abc import Sequence
from dataclasses import replace

from planner.common.errors import InputError
from planner.plan import Plan
from sim.engine.logs import Taps
from sim.engine.options import SimulationOptions
from sim.running import Progress, measure, prepare, schedule_for
from sim.scenario.scenario import Scenario

_DOUBLINGS = 7
_HALVINGS = 8  # of a bracket that spans a factor of 2: to within 0.4%


def find_limit(
    subject: Plan | Scenario,
    options: SimulationOptions | None = None,
    *,
    progress: Progress | None = None,
) -> float:
    """The decoded bit/s, summed over sessions, at the highest load that passes; 0 if none does."""
    return search_limit(*prepare(subject, options, progress), progress)


def search_limit(scenario: Scenario, plans: Sequence[Plan], progress: Progress | None) -> float:
    """As `find_limit`, with the plans made."""
    if len(plans) > 1:
        raise InputError("A scenario with events has no one limit. Drop them: --set events=[]")
    sustained: dict[float, float] = {}

    def passes(load: float) -> bool:
        # Each trial lasts as long as it needs to be measured, whatever the scenario's duration.
        options = replace(scenario.simulation, load=load, duration=None)
        trial = replace(scenario, simulation=options)
        _, (phase,), judgement = measure(trial, schedule_for(trial, plans), Taps())
        rates = [each.measured_rate or 0.0 for each in phase.sessions]
        # The search ends up right at the threshold, where no run decides. So the estimate does.
        enough = all(
            r >= s.threshold * s.offered_rate for r, s in zip(rates, phase.sessions, strict=True)
        )
        if judgement.verdict == "pass" or (judgement.verdict != "fail" and enough):
            sustained[load] = sum(rates)
        return load in sustained

    rising, load = passes(1.0), 1.0
    for _ in range(_DOUBLINGS):
        load *= 2 if rising else 0.5
        if passes(load) != rising:
            break
    if not sustained:
        return 0.0
    low = max(sustained)
    high = 2 * low
    for done in range(_HALVINGS):
        if progress:
            progress("Finding the limit", done / _HALVINGS)
        middle = (low + high) / 2
        low, high = (middle, high) if passes(middle) else (low, middle)
    return sustained[low]
