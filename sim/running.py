"""A run from top to bottom: plans → schedule → simulation → result."""

import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing
from dataclasses import replace
from functools import partial
from pathlib import Path

from planner.common.errors import InputError, some_of
from planner.plan import Plan
from planner.stages import assign_codes
from sim.engine.options import SimulationOptions
from sim.engine.schedule import make_schedule
from sim.engine.simulation import Simulation, Taps
from sim.protocols.catalogue import protocol_for
from sim.results.readout import read_phases, read_series
from sim.results.result import Result
from sim.results.trace import tracing
from sim.results.transfer import Transfer
from sim.results.verdict import judge
from sim.scenario.replanning import plan_phases
from sim.scenario.resolved import describe_scenario
from sim.scenario.scenario import Scenario

Progress = Callable[[str, float], None]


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
    return run_plans(*prepare(subject, options, progress), send, received, trace, progress=progress)


def prepare(
    subject: Plan | Scenario, options: SimulationOptions | None, progress: Progress | None
) -> tuple[Scenario, list[Plan]]:
    """The scenario, and a finished plan for each of its phases."""
    if isinstance(subject, Scenario):
        scenario = subject
        plans = plan_phases(subject, progress and partial(progress, "Planning"))
    else:
        plans = [subject if subject.stage == "code" else assign_codes(subject)]
        scenario = Scenario.of_plan(subject)
    return replace(scenario, simulation=options or scenario.simulation), plans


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
    started, starts = time.perf_counter(), [phase.start for phase in scenario.phases]
    if received is not None and send is None:
        raise InputError("There is nothing to receive. Name a file to send as well, with --send.")
    with ExitStack() as stack:
        transfer = None
        if send is not None:
            transfer = stack.enter_context(
                closing(Transfer(send, received, _file_receivers(scenario)))
            )
        file = transfer.data if transfer else b""
        schedule = make_schedule(
            list(zip(starts, plans, strict=True)),
            protocol_for(plans),
            scenario.simulation,
            len(file),
        )
        for note in schedule.notes:
            warn(note)
        taps = Taps(
            stack.enter_context(tracing(trace, schedule)) if trace else None,
            transfer.take if transfer else None,
            progress and partial(progress, "Simulating"),
        )
        run = Simulation(schedule, scenario.simulation, taps, file)
        run.run()
        without_copy = transfer.finish() if transfer else []
    phases = read_phases(run, [phase.events for phase in scenario.phases])
    verdict, reasons, notes = judge(phases, plans)
    if without_copy:
        # With events, a receiver may rightly have missed a part: it came late, or a link failed.
        missed = f"The file did not arrive whole at {some_of(without_copy)}, so no copy is written."
        (notes if len(phases) > 1 else reasons).append(missed)
    warnings = dict.fromkeys(warning for plan in plans for warning in plan.warnings)
    timing = {
        stage: sum(plan.timing.get(stage, 0.0) for plan in plans) for stage in plans[0].timing
    }
    return Result(
        verdict="fail" if without_copy and len(phases) == 1 else verdict,
        reasons=tuple(reasons),
        notes=(*warnings, *schedule.notes, *notes),
        name=scenario.name,
        packet_hops=sum(link.packets for phase in phases for link in phase.links),
        timing=timing | {"simulate": time.perf_counter() - started},
        phases=phases,
        series=read_series(run),
        plans=tuple(plans),
        scenario=describe_scenario(scenario, schedule.starts[-1]),
    )


def _file_receivers(scenario: Scenario) -> list[str]:
    if not scenario.sessions:
        raise InputError("No session runs at the start, so none can send the file. Add one.")
    name = scenario.sessions[0].name
    sessions = (each for phase in scenario.phases for each in phase.sessions if each.name == name)
    return list(dict.fromkeys(node for session in sessions for node in session.receivers))
