from dataclasses import replace

import networkx as nx
import pytest
from hypothesis import given
from hypothesis import strategies as st

import planner
from planner import Link, Network, PlanOptions, Session
from tests.support import EXPECTED, assert_valid_flows, plan_of, random_network

seeds = st.integers(1, 10_000)


def rates(network, sessions, **options):
    return [
        each.optimal_rate
        for each in planner.find_rates(network, sessions, PlanOptions(**options)).sessions
    ]


@pytest.mark.parametrize("formulation", ["auto", "cuts", "literal"])
@pytest.mark.parametrize("name", [name for name in EXPECTED if name != "joins"])
def test_reference_rates(name, formulation):
    plan = plan_of(name, "flows", planning__formulation=formulation)
    found = [each.optimal_rate / 1e6 for each in plan.sessions]
    expected = EXPECTED[name]
    assert (found if "optimal" in expected else sum(found)) == pytest.approx(
        expected.get("optimal", expected.get("optimal_sum")), rel=1e-6
    )
    assert_valid_flows(plan)


@given(seeds, st.sampled_from(["weighted", "equal", "max-min"]), st.integers(1, 3), st.booleans())
def test_the_default_agrees_with_the_literal_program(seed, fairness, count, overlay):
    network = replace(random_network(seed, 14), hosts=() if overlay else None)
    sessions = [
        replace(each, weight=n + 1)
        for n, each in enumerate(planner.draw_sessions(network, count, 4, seed=seed))
    ]
    literal = rates(network, sessions, fairness=fairness, formulation="literal")
    assert rates(network, sessions, fairness=fairness) == pytest.approx(literal, rel=1e-6)


@given(seeds)
def test_unicast_is_a_maximum_flow(seed):
    network, graph = random_network(seed, 20), nx.Graph()
    graph.add_edges_from(
        (link.tail, link.head, {"capacity": round(link.capacity)}) for link in network.links
    )
    assert rates(network, Session("n0", "n19")) == pytest.approx(
        [nx.maximum_flow_value(graph, "n0", "n19")]
    )


@given(seeds)
def test_the_prices_prove_the_rate(seed):
    network = random_network(seed, 15)
    session = planner.draw_sessions(network, 1, 6, seed=seed)[0]
    plan = planner.find_rates(network, session).sessions[0]
    worth = sum(price * network.links[link].capacity for link, price in plan.prices.items())
    assert worth == pytest.approx(plan.optimal_rate, rel=1e-6)
    wider = [
        replace(e, capacity=e.capacity * (1 if n in plan.prices else 9))
        for n, e in enumerate(network.links)
    ]
    assert rates(Network(tuple(wider)), session) == pytest.approx([plan.optimal_rate], rel=1e-6)


def test_max_min_is_lexicographic():
    links = (Link("a", "b", 1e6), Link("c", "d", 10e6), Link("d", "e", 3e6), Link("f", "g", 50e6))
    sessions = [Session(*ends, name=ends) for ends in ("ab", "ce", "cd", "fg")]
    assert rates(Network(links), sessions, fairness="max-min") == pytest.approx(
        [1e6, 3e6, 7e6, 50e6]
    )


def test_a_link_of_capacity_0_carries_nothing():
    network = Network((Link("s", "t", 0), Link("s", "a", 9600), Link("a", "t", 1e11)))
    plan = planner.make_plan(network, Session("s", "t"))
    assert plan.load == {2: 9600, 4: 9600}


def test_the_plan_tells_a_weak_receiver_from_competition():
    assert plan_of("butterfly", "rate").sessions[0].weakest == "R1"
    assert plan_of("triangle", "rate").sessions[0].weakest is None


def test_least_bandwidth_is_the_reference_and_near_least_is_close_to_it():
    least = EXPECTED["mesh-30"]["least_bandwidth"] * 1e6
    exact, near = (
        plan_of("mesh-30", "flows", planning__bandwidth=how) for how in ("auto", "near-least")
    )
    assert (exact.bandwidth, near.bandwidth) == ("least", "near-least")
    assert sum(exact.load.values()) == pytest.approx(least, rel=1e-6)
    assert least * (1 - 1e-6) <= sum(near.load.values()) <= 1.05 * least
    assert_valid_flows(near)
