"""What a plan names as its bottleneck raises the rate when it is widened."""

from dataclasses import replace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import planner
from planner.plan import plan_from_dict
from planner.stages import tied_limits
from tests.planner.flows.oracle import conditioned_problem, weighted_rates
from tests.support import ROOT

TIED = ROOT / "tests" / "cases" / "runs" / "tied-receivers.yaml"


def widened(network, names):
    links = [replace(e, capacity=e.capacity * (1 + (str(e) in names))) for e in network.links]
    limits = {**network.node_limits}
    for node, limit in network.node_limits.items():
        sides = [side for side in ("upload", "download") if f"the {side} of {node}" in names]
        limits[node] = replace(limit, **{side: 2 * getattr(limit, side) for side in sides})
    return replace(network, links=tuple(links), node_limits=limits)


def test_all_the_receivers_that_tie_are_named(codedflow):
    assert "the paths to R1, R2, which tie" in (shown := codedflow("plan", TIED).out)
    assert "Other cuts tie" in shown
    document = codedflow("plan", TIED, "--json").json
    assert (document["sessions"][0]["weakest"], document["sessions"][0]["tied"]) == ("R1", ["R2"])
    assert plan_from_dict(document).to_dict() == document


@settings(max_examples=15)
@given(st.integers(1, 10_000))
def test_the_rate_rises_with_all_that_is_named_and_not_without_the_ties(seed):
    network, sessions = conditioned_problem(seed, nodes=9, most_sessions=2)
    alike = tuple(replace(link, capacity=2e6, loss=0, background=0) for link in network.links)
    plan = planner.find_rates(network := replace(network, links=alike), sessions)
    first, ties = plan.sessions[0], tied_limits(plan)[sessions[0].name]
    priced = [name for name, _ in first.limits(network)]
    rate = first.optimal_rate * (1 + 1e-6)
    assert weighted_rates(widened(network, priced + ties), sessions)[0] > rate
    assert (weighted_rates(widened(network, priced), sessions)[0] > rate) == (not ties)


def test_ties_that_were_not_looked_for_are_not_denied(codedflow):
    assert "may tie" in codedflow("plan", TIED, "--set", "planning.time_limit=60").out


@pytest.mark.parametrize("formulation", ["auto", "literal"])
@pytest.mark.parametrize("loss", [0.05, 0.3])
def test_no_load_is_the_dust_of_a_solver(codedflow, formulation, loss):
    changes = f"network.defaults.loss={loss}", f"planning.formulation={formulation}"
    document = codedflow("plan", "butterfly", "--json", *(f"--set={c}" for c in changes)).json
    loads = [each["bps"] for each in document["sessions"][0]["load"]]
    assert loads == pytest.approx([1e6 * (1 - loss)] * 9)
