from collections import Counter

import networkx as nx
import pytest
from scipy import stats

from planner import InputError, draw_sessions, generate_network


@pytest.mark.parametrize(
    ("model", "shape", "nodes", "links"),
    [
        ("waxman", {"nodes": 50}, 50, 100),
        ("barabasi-albert", {"nodes": 50, "m": 3}, 50, 6 + 46 * 3),
        ("combination", {"n": 5, "k": 3}, 16, 35),
        ("ring", {"nodes": 7}, 7, 7),
        ("grid", {"rows": 3, "columns": 4}, 12, 17),
        ("fat-tree", {"k": 4}, 36, 48),
    ],
)
def test_each_model_is_connected_and_of_its_size(model, shape, nodes, links):
    graph = nx.Graph((link.tail, link.head) for link in generate_network(model, **shape).links)
    assert (len(graph), graph.size(), nx.is_connected(graph)) == (nodes, links, True)


@pytest.mark.parametrize(
    ("name", "distribution"),
    [
        ("uniform", stats.uniform(10e6, 40e6)),
        ("exponential", stats.expon(scale=10e6)),
        ("heavy-tailed", stats.truncpareto(1.2, 5, scale=10e6)),
    ],
)
def test_capacities_follow_their_distribution(name, distribution):
    capacities = [
        link.capacity for link in generate_network("ring", nodes=3000, capacities=name).links
    ]
    assert stats.kstest(capacities, distribution.cdf).pvalue > 0.01


def test_one_seed_gives_one_network():
    first, again, other = (generate_network("waxman", nodes=20, seed=seed) for seed in (1, 1, 2))
    assert first == again != other


def test_drawn_sessions_are_as_disjoint_as_possible():
    sessions = draw_sessions(generate_network("ring", nodes=10), 3, 5)
    memberships = Counter(node for session in sessions for node in session.members)
    assert sorted(memberships.values()) == [1] * 5 + [2] * 5


def test_a_wrong_parameter_is_named():
    with pytest.raises(InputError, match=r"no parameter 'node'.*Did you mean 'nodes'"):
        generate_network("ring", node=5)
