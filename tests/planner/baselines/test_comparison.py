from itertools import combinations, pairwise

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog

import planner
import sim
from planner import Session
from tests.support import EXPECTED, REFERENCE, random_network, reference

seeds = st.integers(1, 10_000)
SLACK = 1 + 1e-6


@pytest.mark.parametrize("name", [name for name in EXPECTED if "compare" in EXPECTED[name]])
def test_table_2(codedflow, name):
    found = codedflow("compare", REFERENCE / f"{name}.yaml", "--count-trees", "--json").json
    for key, value in EXPECTED[name]["compare"].items():
        if key == "steiner_trees":
            assert found[key] == value
        else:
            assert found[f"{key}_bps"] == pytest.approx(value * 1e6, rel=1e-6)


@given(seeds, st.integers(3, 9))
def test_the_theorems_hold(seed, members):
    network = random_network(seed, 9)
    session = planner.draw_sessions(network, 1, members, seed=seed)[0]
    rate = {name: bounds.exact for name, bounds in planner.compare(network, session).rates.items()}
    for chain in (
        "widest_tree tree_packing coded steiner_strength connectivity",
        "all_unicast overlay coded",
    ):
        values = [rate[name] for name in chain.split()]
        assert all(low <= high * SLACK for low, high in pairwise(values))
    assert rate["coded"] <= 2 * rate["tree_packing"]
    if members == 9:
        assert [rate["tree_packing"], rate["steiner_strength"]] == pytest.approx(
            [rate["coded"]] * 2
        )
    moved = Session(session.members[-1], session.members[:-1])
    assert planner.find_rates(network, moved).sessions[0].optimal_rate == pytest.approx(
        rate["coded"]
    )


@settings(max_examples=8)
@given(seeds)
def test_packing_counting_and_the_widest_tree_agree_with_brute_force(seed):
    network, members = random_network(seed, 6), {"n0", "n3", "n5"}
    links, trees = network.links, []
    for chosen in (each for size in range(2, 6) for each in combinations(links, size)):
        graph = nx.MultiGraph((link.tail, link.head) for link in chosen)
        leaves = {node for node, degree in graph.degree if degree == 1}
        if leaves <= members <= set(graph) and nx.is_tree(graph):
            trees.append(chosen)
    uses = [[link in tree for tree in trees] for link in links]
    packed = -linprog(-np.ones(len(trees)), uses, [link.capacity for link in links]).fun
    found = planner.compare(network, Session("n0", ["n3", "n5"]), count_trees=True).to_dict()
    assert found["steiner_trees"] == len(trees)
    assert found["tree_packing_bps"] == pytest.approx(packed)
    assert found["widest_tree_bps"] == pytest.approx(
        max(min(e.capacity for e in tree) for tree in trees)
    )


def test_a_value_that_is_too_hard_is_null_with_bounds_beside_it():
    network = random_network(1, 60)
    session = planner.draw_sessions(network, 1, 8)[0]
    found = planner.compare(network, session, count_trees=True, time_limit=0.2).to_dict()
    assert found["steiner_trees"] is None
    assert found["steiner_trees_bounds"][0] >= 1


@pytest.mark.parametrize(
    ("method", "rate"), [("auto", 2), ("trees", 1.875), ("widest-tree", 1), ("unicast", 1)]
)
def test_the_coding_advantage_shows_in_packets(method, rate):
    result = sim.simulate(reference("butterfly", coding__method=method))
    assert result.verdict == "pass"
    assert result.phases[0].sessions[0].measured_rate == pytest.approx(rate * 1e6, rel=0.02)
    assert bool(result.plans[0].sessions[0].code.coding_nodes) == (method == "auto")
