"""A run from top to bottom: plans → schedule → simulation → result."""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

from planner.common.errors import InputError, require, some_of
from planner.common.values import as_function, as_path, instance_of, optional
from planner.plan import Plan
from planner.stages import assign_codes
from sim.engine.logs import Taps
from sim.engine.options import SimulationOptions
from sim.engine.schedule import Schedule, make_schedule
from sim.engine.simulation import Simulation
from sim.protocols.catalogue import protocol_for
from sim.results.causes import Diagnosis
from sim.results.measurements import PhaseResult
from sim.results.readout import read_phases, read_series
from sim.results.result import Result
from sim.results.trace import tracing
from sim.results.transfer import Transfer, read_completion
from sim.results.verdict import Judgement, first_few, judge
from sim.scenario.replanning import plan_scenario
from sim.scenario.resolved import describe_scenario
from sim.scenario.scenario import Scenario

Progress = Callable[[str, float], None]
_LONGEST_TRY = 6.0  # seconds of wall time, as estimated from the packet-hops
_MOST_TRIES, _LEAST_STRETCH, _MOST_STRETCH = 8, 3.0, 30.0


class Measured(NamedTuple):
    """One simulation, read and judged."""

    run: Simulation
    phases: tuple[PhaseResult, ...]
    judgement: Judgement


def simulate(
    subject: Plan | Scenario,
    options: SimulationOptions | None = None,
    *,
    send: str | Path | None = None,
    received: str | Path | None = None,
    trace: str | Path | None = None,
    progress: Progress | None = None,
) -> Result:
    """Simulate a plan, or plan and simulate a scenario. `options` replace the scenario's own.

    send: a file for the first session to carry.
    received: a folder for each receiver's decoded copy of it. Only whole copies are written.
    trace: a CSV file to write, with a row for each transmission.
    progress: is told what is being done, and the share of that which is finished.
    """
    given = {"send": send, "received": received, "trace": trace}
    send, received, trace = (optional(as_path)(value, name) for name, value in given.items())
    return run_plans(*prepare(subject, options, progress), send, received, trace, progress=progress)


def prepare(
    subject: Plan | Scenario, options: SimulationOptions | None, progress: Progress | None
) -> tuple[Scenario, list[Plan]]:
    """The scenario, and a finished plan for each of its phases."""
    require(isinstance(subject, Plan | Scenario), "subject", subject, "a Plan or a Scenario")
    optional(instance_of(SimulationOptions))(options, "options")
    optional(as_function)(progress, "progress")
    if isinstance(subject, Scenario):
        scenario, plans = subject, plan_scenario(subject, progress)
    else:
        plans = [subject if subject.stage == "code" else assign_codes(subject)]
        scenario = Scenario.of_plan(subject)
    return replace(scenario, simulation=options or scenario.simulation), plans


def schedule_for(
    scenario: Scenario, plans: Sequence[Plan], file_size: int | None = None
) -> Schedule:
    """The schedule of a scenario's plans."""
    phases = [(phase.start, plan) for phase, plan in zip(scenario.phases, plans, strict=True)]
    options = scenario.simulation
    return make_schedule(phases, protocol_for(plans, options), options, file_size)


def measure(scenario: Scenario, schedule: Schedule, taps: Taps, file: bytes = b"") -> Measured:
    """Simulate a schedule once."""
    run = Simulation(schedule, scenario.simulation, taps, file)
    run.run()
    phases = read_phases(run, [phase.events for phase in scenario.phases])
    return Measured(run, phases, judge(phases, schedule.plans))


def run_plans(
    scenario: Scenario,
    plans: Sequence[Plan],
    send: str | Path | None = None,
    received: str | Path | None = None,
    trace: str | Path | None = None,
    *,
    progress: Progress | None = None,
    warn: Callable[[str], None] = lambda note: None,
) -> Result:
    """As `simulate`. `warn` hears what is worth knowing before the packets start to move."""
    started = time.perf_counter()
    if received is not None and send is None:
        raise InputError("There is nothing to receive. Name a file to send as well, with --send.")
    with ExitStack() as stack:
        transfer = None
        if send is not None:
            transfer = stack.enter_context(
                closing(Transfer(send, received, _file_receivers(scenario)))
            )
        schedule: Schedule | None = schedule_for(
            scenario, plans, len(transfer.data) if transfer else None
        )
        for _ in range(_MOST_TRIES):
            if not schedule:
                break
            for note in schedule.notes:
                warn(note)
            with tracing(trace, schedule) as write:
                taps = Taps(
                    write,
                    transfer.take if transfer else None,
                    progress and partial(progress, "Simulating"),
                )
                found = measure(scenario, schedule, taps, transfer.data if transfer else b"")
            schedule = None if transfer or scenario.simulation.duration else _longer(found)
        judgement = _with_file(scenario, found, transfer.finish()) if transfer else found.judgement
    run = found.run
    timing = {
        stage: sum(plan.timing.get(stage, 0.0) for plan in plans) for stage in plans[0].timing
    }
    warnings = first_few([warning for plan in plans for warning in plan.warnings])
    return Result(
        verdict=judgement.verdict,
        reasons=tuple(judgement.reasons),
        notes=(
            *warnings,
            *run.schedule.notes,
            *judgement.notes,
            *first_few([*_protocol_notes(found)]),
        ),
        name=scenario.name,
        packet_hops=sum(link.packets for phase in found.phases for link in phase.links),
        timing=timing | {"simulate": time.perf_counter() - started},
        phases=found.phases,
        series=read_series(run),
        assumptions=run.schedule.protocol.assumptions,
        file=read_completion(run, len(transfer.data)) if transfer else None,
        plans=tuple(plans),
        scenario=describe_scenario(scenario, run.schedule.starts[-1]),
    )


def _longer(found: Measured) -> Schedule | None:
    """A schedule whose last phase is long enough to decide, if one is needed and affordable."""
    run, stretch = found.run, found.judgement.stretch
    schedule, steady_from = run.schedule, run.logs[-1].steady_from
    start, end = run.starts[-2:]
    if len(run.logs) > 1 and found.judgement.verdict != "fail" and schedule.timings[-1]:
        # The old plan's packets may have taken longer to leave than was foreseen.
        stretch = max(stretch, (steady_from + schedule.window(-1) - start) / (end - start))
    if stretch <= 1:
        return None
    longer = schedule.stretched(min(max(stretch, _LEAST_STRETCH), _MOST_STRETCH), _LONGEST_TRY)
    return (
        longer
        if longer.starts[-1] - longer.starts[-2] > 1.3 * (schedule.starts[-1] - schedule.starts[-2])
        else None
    )


def _with_file(scenario: Scenario, found: Measured, without_copy: list[str]) -> Judgement:
    judgement, events = found.judgement, len(found.phases) > 1
    if without_copy:
        missed = f"The file did not arrive whole at {some_of(without_copy)}."
        if events:  # a receiver may rightly have missed a part: it came late, or a link failed
            return judgement._replace(notes=[*judgement.notes, missed])
        if judgement.verdict == "fail":
            return judgement._replace(reasons=[*judgement.reasons, missed])
        (phase,), (plan,) = found.phases, found.run.schedule.plans
        diagnosis = Diagnosis(plan.network, phase, phase.sessions[0], plan.sessions[0])
        return Judgement("fail", [" ".join([missed, *diagnosis.causes(without_copy)])], [], 1.0)
    ends_with_file = found.run.schedule.starts[-1] > (scenario.simulation.duration or 0)
    if judgement.verdict == "inconclusive" and not events and ends_with_file:
        note = "The run ended with the file, too soon to judge a rate. The pass is for its bytes."
        return Judgement("pass", [], [note], 1.0)
    return judgement


def _protocol_notes(found: Measured) -> Iterator[str]:
    for phase, timings in zip(found.phases, found.run.schedule.timings, strict=True):
        for session in (each for each in phase.sessions if each.name in timings):
            yield from timings[session.name].notes
            if any(set(each.lost_to) - {"event"} for each in session.receivers.values()):
                yield from timings[session.name].notes_on_loss


def _file_receivers(scenario: Scenario) -> list[str]:
    if not scenario.sessions:
        raise InputError("No session runs at the start, so none can send the file. Add one.")
    name = scenario.sessions[0].name
    sessions = (each for phase in scenario.phases for each in phase.sessions if each.name == name)
    return list(dict.fromkeys(node for session in sessions for node in session.receivers))
