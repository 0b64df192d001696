"""A scenario written out in full, so that it gives the same run again without any other file."""

from typing import Any

import yaml

from sim.scenario.scenario import Scenario
from sim.scenario.schema import VERSION
from sim.scenario.sections.coding import CodingSpec
from sim.scenario.sections.network import (
    describe_inline,
)
from sim.scenario.sections.planning import PlanningSpec, describe_choices
from sim.scenario.sections.sessions import (
    describe_session,
)
from sim.scenario.sections.simulation import describe_simulation


def describe_scenario(scenario: Scenario, duration: float) -> dict[str, Any]:
    """The whole scenario. A coding method or loss model from Python cannot be written in one."""
    plan = scenario.planning
    later = sum(len(event.get("links", ())) for event in scenario.events)
    return {
        "version": VERSION,
        "seed": plan.seed,
        "network": describe_inline(scenario.network, later),
        "sessions": [*map(describe_session, scenario.sessions)],
        "fairness": plan.fairness,
        "planning": describe_choices(PlanningSpec, plan),
        "coding": describe_choices(CodingSpec, plan),
        "simulation": describe_simulation(scenario.simulation, plan.packet_size, duration),
        "replan": scenario.replan,
        "events": [*scenario.events],
    }


def to_yaml(document: dict[str, Any]) -> str:
    """A document as YAML, with each innermost list or mapping on one line."""
    dumper = getattr(yaml, "CSafeDumper", yaml.SafeDumper)
    return yaml.dump(
        document,
        Dumper=dumper,
        sort_keys=False,
        allow_unicode=True,
        default_flow_style=None,
        width=120,
    )
