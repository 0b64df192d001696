"""The reference scenarios, random networks, and the validators that every test shares."""

import json
import sys
from collections import Counter
from dataclasses import replace
from pathlib import Path

import galois
import networkx as nx
import numpy as np
import pytest

import planner
import sim
from sim.engine.simulation import Simulation
from sim.engine.world import Taps
from sim.schedule import make_schedule

ROOT = Path(__file__).parent.parent
REFERENCE = ROOT / "tests" / "reference"
STORED = ROOT / "tests" / "stored"  # files as released versions wrote them
EXPECTED = json.loads((REFERENCE / "expected.json").read_text())
TOPOLOGIES = ROOT.parent / "shared" / "topologies"
COMMAND = [sys.executable, "-m", "sim"]
needs_topologies = pytest.mark.skipif(not TOPOLOGIES.is_dir(), reason="no public topology files")


def reference(name, **overrides):
    """A reference scenario. An override's key has __ for a dot."""
    dotted = {key.replace("__", "."): value for key, value in overrides.items()}
    return sim.load_scenario(REFERENCE / f"{name}.yaml", dotted)


def plan_of(name, stop_after="code", **overrides):
    scenario = reference(name, **overrides)
    return planner.make_plan(
        scenario.network, scenario.sessions, scenario.planning, stop_after=stop_after
    )


def random_network(seed, nodes):
    """Uneven capacities of 1 to 30 Mbit/s, and delays of up to 20 ms."""
    rng = np.random.default_rng(seed)
    model = ("waxman", "barabasi-albert")[seed % 2]
    network = planner.generate_network(model, nodes=nodes, seed=seed)
    links = (
        replace(link, capacity=round(rng.uniform(1, 30), 2) * 1e6, delay=rng.uniform(0, 0.02))
        for link in network.links
    )
    return replace(network, links=tuple(links))


def simulated(setup, taps=None, file=b"", starts=(0.0,)):
    """A finished simulation of a protocol's setup, which a file does not lengthen."""
    workload = replace(make_schedule(setup, starts).workload, file=file)
    run = Simulation(workload, setup.traffic, setup.simulation, taps or Taps())
    run.run()
    return run


def receivers(result):
    return [r for phase in result.phases for s in phase.sessions for r in s.receivers.values()]


def assert_full_rate(result, share=0.99):
    assert result.verdict == "pass", result.reasons
    for session in (each for phase in result.phases for each in phase.sessions):
        for each in session.receivers.values():
            assert share * session.planned_rate <= each.measured_rate <= 1.01 * session.planned_rate
            assert each.wrong_bytes == each.lost_bytes == 0


def assert_fits(network, loads):
    used, sent, received = Counter(), Counter(), Counter()
    for load in loads:
        for arc, rate in load.items():
            link = network.links[arc // 2]
            assert arc % 2 == 0 or link.duplex != "one-way"
            used[arc // 2, arc % 2 if link.duplex == "full" else 0] += rate / (1 - link.loss)
            tail, head = (link.head, link.tail) if arc % 2 else (link.tail, link.head)
            sent[tail] += rate / (1 - link.loss)
            received[head] += rate
    for (link, _), rate in used.items():
        free = network.links[link].capacity * (1 - network.links[link].background)
        assert rate <= free * (1 + 1e-7)
    for node, limit in network.node_limits.items():
        for rate, most in ((sent[node], limit.upload), (received[node], limit.download)):
            assert most is None or rate <= most * (1 + 1e-7)


def assert_valid_flows(plan):
    """The loads fit, and networkx finds each session's rate through them to every receiver."""
    assert_fits(plan.network, [each.load for each in plan.sessions])
    for each in (each for each in plan.sessions if each.optimal_rate):
        graph, scale, widths = nx.DiGraph(), 1e9 / each.optimal_rate, Counter()
        for arc, rate in each.load.items():
            widths[plan.network.ends(arc)] += round(rate * scale)
        for source, share in zip(each.session.sources, each.session.fractions, strict=True):
            widths[(), source] = round(share * 1e9)
        graph.add_weighted_edges_from(
            ((*ends, width) for ends, width in widths.items()), "capacity"
        )
        for receiver in each.session.receivers:
            assert nx.maximum_flow_value(graph, (), receiver) >= 1e9 * (1 - 1e-6)


def assert_valid_streams(plan):
    """The streams fit, and every receiver has a path for each symbol, sharing no stream."""
    assert_fits(plan.network, [each.streams.load for each in plan.sessions])
    for streams in (each.streams for each in plan.sessions):
        for receiver, paths in streams.paths.items():
            taken = [number for path in paths for number in path]
            assert len(taken) == len(set(taken))
            for node, path in zip(streams.symbols, paths, strict=True):
                hops = [streams.streams[number] for number in path]
                assert [node, *(hop.head for hop in hops)] == [
                    *(hop.tail for hop in hops),
                    receiver,
                ]


def ranks_by_galois(document):
    """Each receiver's rank under a code without memory, worked out from its JSON alone."""
    field, count = galois.GF(2 ** document["field"]), len(document["symbols"])
    assert int(field.irreducible_poly) == document["polynomial"]
    vectors = {}

    def vector(number):
        if number not in vectors:
            total = field.Zeros(count)
            for term in document["streams"][number]["inputs"]:
                part = (
                    vector(term["stream"])
                    if "stream" in term
                    else field.Identity(count)[term["symbol"]]
                )
                total = total + field(term["coefficient"]) * part
            vectors[number] = total
        return vectors[number]

    return {
        node: int(np.linalg.matrix_rank(field([vector(number) for number in numbers])))
        for node, numbers in document["receivers"].items()
    }
