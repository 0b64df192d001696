"""Simulate plans and scenarios packet by packet, and report on them. See docs/api.md."""

from typing import TYPE_CHECKING

from planner.exports import lazy_exports

__all__ = [
    "GilbertElliott",
    "Result",
    "Scenario",
    "SimulationOptions",
    "Study",
    "find_limit",
    "load_result",
    "load_scenario",
    "plot_plan",
    "run_study",
    "simulate",
    "write_report",
]

if TYPE_CHECKING:
    from sim.engine.loss import GilbertElliott
    from sim.limit import find_limit
    from sim.options import SimulationOptions
    from sim.report.page import write_report
    from sim.report.plot import plot_plan
    from sim.result import Result, load_result
    from sim.running import simulate
    from sim.scenario.loading import load_scenario
    from sim.scenario.model import Scenario
    from sim.studies.model import Study
    from sim.studies.runner import run_study
else:
    __getattr__ = lazy_exports(
        __name__,
        {
            "engine.loss": "GilbertElliott",
            "limit": "find_limit",
            "options": "SimulationOptions",
            "report.page": "write_report",
            "report.plot": "plot_plan",
            "result": "Result load_result",
            "running": "simulate",
            "scenario.loading": "load_scenario",
            "scenario.model": "Scenario",
            "studies.model": "Study",
            "studies.runner": "run_study",
        },
    )


def __dir__() -> list[str]:
    return __all__
