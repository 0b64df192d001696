import json
from dataclasses import replace
from itertools import combinations, pairwise, product
from pathlib import Path

import networkx as nx
import numpy as np
import pytest

import planner
import sim
from planner import InputError, PlanOptions, Session
from planner.codes.comparison import smallest_field
from planner.codes.search import search_field
from planner.fields.field import Field
from planner.streams.dependencies import find_cycle, waits_for
from planner.streams.streams import Stream, Streams
from tests.support import assert_full_rate


def combination_streams(n, k):
    groups = list(combinations(range(n), k))
    streams = [Stream("s", f"r{i}", (0,)) for i in range(n)]
    paths = {}
    for group in groups:
        paths[f"t{group}"] = tuple((i, len(streams) + at) for at, i in enumerate(group))
        streams += [Stream(f"r{i}", f"t{group}", (0,)) for i in group]
    return Streams(1.0, ("s",) * k, tuple(streams), paths)


def one_way_combination(n, k):
    network = planner.generate_network("combination", n=n, k=k, min_capacity=1e6)
    network = replace(network, links=[replace(link, duplex="one-way") for link in network.links])
    return network, Session("s", [node for node in network.nodes if node.startswith("t")])


LEAST_FIELDS = [(4, 2, 2), (6, 2, 3), (10, 2, 4), (6, 3, 2), (7, 3, 3), (10, 3, 3), (8, 4, 3)]


@pytest.mark.parametrize(("n", "k", "least"), LEAST_FIELDS)
def test_the_least_field_of_a_combination_network_is_that_of_its_mds_code(n, k, least):
    *smaller, found = smallest_field(combination_streams(n, k), 600)
    assert [each.answer for each in smaller] == ["none"] * (least - 1)
    assert (found.k, found.code.lacking_rank) == (least, ())


def random_flow(rng, cyclic):
    """Two symbols, perhaps from two sources, on a few relays; receivers listen to two or three."""
    symbols = ("s", "s" if rng.random() < 0.7 else "z")
    ends = [(symbols[i % 2], f"r{i}") for i in range(3)]
    for i in range(3, 6):
        ends += [(f"r{j}", f"m{i}") for j in rng.choice(i, 2, replace=False)]
        ends.append((f"m{i}", f"r{i}"))
    if cyclic:
        ends.append((f"r{rng.integers(4, 6)}", f"m{rng.integers(3, 5)}"))
    links = [planner.Link(*pair, 1.0, duplex="one-way") for pair in ends]
    for number in range(rng.integers(5, 14)):
        heard = rng.choice(6, 2 + (rng.random() < 0.1), replace=False)
        links += [planner.Link(f"r{j}", f"t{number}", 1.0, duplex="one-way") for j in heard]
    return with_paths(planner.Network(links), symbols)


def with_paths(network, symbols):
    """Every link as a stream. Receivers without two disjoint paths are left out."""
    graph = nx.DiGraph([(link.tail, link.head) for link in network.links])
    graph.add_edges_from(edge for i, node in enumerate(symbols) for edge in (("*", i), (i, node)))
    number = {(link.tail, link.head): n for n, link in enumerate(network.links)}
    paths = {}
    for node in (node for node in network.nodes if node.startswith("t")):
        if len(found := sorted(nx.edge_disjoint_paths(graph, "*", node))) == 2:
            paths[node] = tuple(tuple(map(number.get, pairwise(p[2:]))) for p in found)
    streams = tuple(Stream(link.tail, link.head, (0,)) for link in network.links)
    return Streams(1.0, symbols, streams, paths)


def binary_code_exists(streams):
    """Try every vector on every stream that has a choice, and see what can be computed."""
    ends = [(stream.tail, stream.head) for stream in streams.streams]
    free = [pair for pair in ends if pair[0][0] in "szm"]
    for vectors in product((1, 2, 3), repeat=len(free)):
        wanted = dict(zip(free, vectors, strict=True))
        spans = {node: {0} for pair in ends for node in pair}
        for bit, node in zip((1, 2), streams.symbols, strict=True):
            spans[node] |= {each ^ bit for each in spans[node]}
        for tail, head in ends * 2:
            if (vector := wanted.get((tail, head), max(spans[tail]))) in spans[tail]:
                spans[head] |= {each ^ vector for each in spans[head]}
        if all(len(spans[node]) == 4 for node in streams.paths):
            return True
    return False


@pytest.mark.parametrize("cyclic", [False, True])
def test_the_search_agrees_with_brute_force(cyclic):
    rng, answers = np.random.default_rng(1), []
    for _ in range(25):
        if len(answers) >= 12 and len(set(answers)) == 2:
            break
        streams = random_flow(rng, cyclic)
        if streams.paths and not find_cycle(waits_for(streams.feeds)):
            answers.append(search_field(streams, Field(1), 600).answer)
            assert answers[-1] == ("code" if binary_code_exists(streams) else "none")
    assert {"code", "none"} == set(answers)


def test_a_search_that_is_cut_short_claims_nothing():
    *smaller, found = smallest_field(combination_streams(6, 2), 0)
    assert ([each.answer for each in smaller], found.answer) == (["unknown"] * 2, "code")


def test_a_field_that_the_greedy_choice_misses_is_searched(tmp_path):
    plan = planner.make_plan(*one_way_combination(8, 4), PlanOptions(field=3))
    plan.save(tmp_path / "plan.json")
    assert_full_rate(sim.simulate(planner.load_plan(tmp_path / "plan.json")))
    with pytest.raises(InputError, match="proves that no scalar linear code exists"):
        planner.assign_codes(plan, PlanOptions(field=2))


def test_the_command_sets_methods_side_by_side(codedflow):
    network = {"generate": {"model": "combination", "n": 4, "k": 2}, "duplex": "one-way"}
    session = {"source": "s", "receivers": one_way_combination(4, 2)[1].receivers}
    Path("c.yaml").write_text(json.dumps({"network": network, "sessions": [session]}))
    found = codedflow("codes", "c.yaml", "--json").json
    assert (found["smallest_field"], found["proven"]) == (2, True)
    binary = {row["method"]: row for row in found["methods"] if row["field"] == 1}
    assert [name for name, row in binary.items() if row["success"]] == ["convolutional"]
    assert binary["convolutional"]["memory"] > 0


def test_the_command_on_a_knot_and_on_several_sessions(codedflow):
    assert "Smallest field: GF(2) (with memory" in codedflow("codes", "knot").out
    assert codedflow("codes", "sessions").status == 2
