"""Whole trees for peers with few neighbours and small uploads."""

from collections import Counter

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import planner
from planner.flows.prices.columns import channel_use
from planner.flows.prices.pricing import Pricer
from planner.flows.problem import pose
from planner.streams.exchanges import Exchanges
from tests.benchmarks.swarms import FAMILIES, swarm
from tests.planner.flows.oracle import conditioned_problem, weighted_rates
from tests.support import assert_valid_flows, assert_valid_streams


@pytest.mark.parametrize("method", ["auto", "trees"])
def test_a_swarm_shares_out_all_its_uploads_by_copies_alone(method):
    network, session = swarm(150, 1, classes=None)
    plan = planner.make_plan(
        network, session, planner.PlanOptions(method=method), stop_after="streams"
    )
    (each,) = plan.sessions
    uploads = sum(limit.upload for limit in network.node_limits.values())
    assert each.optimal_rate == pytest.approx(uploads / 149)
    assert each.planned_rate >= 0.99 * each.optimal_rate
    assert not each.streams.coded
    assert_valid_streams(plan)


@pytest.mark.parametrize("family", FAMILIES)
def test_a_swarm_with_classes_of_upload_keeps_its_optimum_without_coding(family):
    plan = planner.make_plan(*swarm(140, 2, **FAMILIES[family]), stop_after="streams")
    (each,) = plan.sessions
    assert each.planned_rate >= 0.98 * each.optimal_rate
    assert not each.streams.coded
    assert_valid_streams(plan)


@settings(max_examples=6)
@given(st.integers(1, 10_000), st.sampled_from([0, 0.3, 0.6]))
def test_cuts_give_a_swarm_the_rate_of_an_independent_program(seed, relays):
    network, session = swarm(20, seed, degree=5, most_loss=0.2, relays=relays)
    options = planner.PlanOptions(formulation="cuts", bandwidth="near-least")
    plan = planner.make_plan(network, session, options, stop_after="flows")
    assert [plan.sessions[0].optimal_rate] == pytest.approx(weighted_rates(network, [session]))
    assert_valid_flows(plan)


@settings(max_examples=20)
@given(st.integers(1, 10_000))
def test_exchanges_leave_trees_and_overfill_nothing_further(seed):
    network, _ = conditioned_problem(seed, nodes=20)
    problem = pose(network, [planner.Session(network.nodes[0], network.nodes[-12:])])
    pricer, rng = Pricer(problem), np.random.default_rng(seed)
    ((delivery,),) = pricer.deliveries
    costs = rng.uniform(1, 2, (8, len(problem.tail)))
    trees = Counter(pricer.grower.grow(0, delivery, cost) for cost in costs)
    before = problem.capacity / 1e6 - channel_use(problem, trees)
    relieved = Exchanges(problem, np.zeros(len(before))).relieved(trees, [delivery], before)
    after = problem.capacity / 1e6 - channel_use(problem, relieved)
    assert (after >= np.minimum(before, 0) - 1e-9).all()
    assert relieved.total() == 8
    for tree in relieved:
        graph = nx.DiGraph(zip(problem.tail[tree.arcs], problem.head[tree.arcs], strict=True))
        assert nx.is_arborescence(graph)
        assert nx.descendants(graph, delivery.root) >= set(delivery.terminals)
