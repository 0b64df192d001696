"""A scenario written out in full, so that it gives the same run again without any other file."""

from typing import Any

import yaml

from planner.network.model import Link
from planner.network.session import Session
from sim.engine.loss import GilbertElliott
from sim.scenario.model import Scenario
from sim.scenario.schema import VERSION


def exact_rate(rate: float) -> str:
    """A rate that reads back to the last digit."""
    return f"{float(rate)!r}".removesuffix(".0") + " bps"


def exact_time(seconds: float) -> str:
    """A time that reads back to the last digit."""
    return f"{float(seconds)!r}".removesuffix(".0") + " s"


def describe_link(link: Link) -> dict[str, Any]:
    """A link as a scenario has it."""
    stated = {"loss": link.loss or None, "queue": link.queue}
    return {
        "from": link.tail,
        "to": link.head,
        "capacity": exact_rate(link.capacity),
        "delay": exact_time(link.delay),
        "duplex": link.duplex,
    } | {key: value for key, value in stated.items() if value is not None}


def describe_session(session: Session) -> dict[str, Any]:
    """A session as a scenario has it."""
    document = {
        "name": session.name,
        "sources": [*session.sources],
        "receivers": [*session.receivers],
        "weight": session.weight,
        "shares": [*session.shares],
    }
    if session.paths:
        document["paths"] = {node: [*map(list, own)] for node, own in session.paths.items()}
    return document


def describe_scenario(scenario: Scenario, duration: float) -> dict[str, Any]:
    """The whole scenario. A coding method or loss model from Python cannot be written in one."""
    network, plan, options = scenario.network, scenario.planning, scenario.simulation
    later = [link for event in scenario.events for link in event.get("links", ())]
    links = network.links[: len(network.links) - len(later)]
    placed = {node: [*point] for node, point in network.positions.items()}
    described: dict[str, Any] = {"nodes": [*network.nodes], "links": [*map(describe_link, links)]}
    described |= {"positions": placed, "geographic": network.geographic} if placed else {}
    described |= {} if network.hosts is None else {"hosts": [*network.hosts]}
    simulation = {"duration": exact_time(duration), "packet_size": plan.packet_size}
    simulation |= {"load": options.load, "replan_delay": exact_time(options.replan_delay)}
    if isinstance(options.loss_model, GilbertElliott):
        simulation |= {"loss_model": "gilbert-elliott", "burst": options.loss_model.burst}
    return {
        "version": VERSION,
        "seed": plan.seed,
        "network": described,
        "sessions": [*map(describe_session, scenario.sessions)],
        "fairness": plan.fairness,
        "planning": {"formulation": plan.formulation, "bandwidth": plan.bandwidth},
        "coding": {
            "method": plan.method if isinstance(plan.method, str) else "auto",
            "field": plan.field,
            "efficiency": plan.efficiency,
            "max_streams": plan.max_streams,
            "generation": plan.generation,
        },
        "simulation": simulation,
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
