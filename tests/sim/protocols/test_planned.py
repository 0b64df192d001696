import csv
from collections import defaultdict
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
import simpy
from hypothesis import given
from hypothesis import strategies as st

import planner
import sim
from sim.engine.world import Taps
from sim.protocols.planned import Planned
from sim.studies.networks import forced_cycles
from tests.support import (
    EXPECTED,
    TOPOLOGIES,
    assert_full_rate,
    needs_topologies,
    plan_of,
    random_network,
    receivers,
    reference,
    simulated,
)


def trace_of(tmp_path, subject, options=None):
    result = sim.simulate(subject, options, trace=tmp_path / "trace.csv")
    with (tmp_path / "trace.csv").open() as file:
        return result, list(csv.DictReader(file))


@pytest.mark.parametrize("name", [name for name in EXPECTED if name != "joins"])
def test_every_reference_scenario_decodes_at_its_planned_rate(name):
    result = sim.simulate(reference(name))
    assert_full_rate(result)
    assert all(each.planned_rate >= 0.99 * each.optimal_rate for each in result.phases[0].sessions)


@given(st.integers(1, 10_000), st.integers(10, 80), st.integers(2, 9))
def test_random_networks_decode_at_their_planned_rate(seed, nodes, members):
    network = random_network(seed, nodes)
    assert_full_rate(
        sim.simulate(
            planner.make_plan(network, planner.draw_sessions(network, 1, members, seed=seed))
        )
    )


@given(st.integers(2, 6), st.integers(1, 10_000))
def test_forced_dependency_cycles_decode_at_the_full_rate(count, seed):
    plan = planner.make_plan(*forced_cycles(count, seed), planner.PlanOptions(seed=seed))
    assert plan.sessions[0].cycles in ("simple-cycle", "knot")
    assert plan.sessions[0].planned_rate == pytest.approx(count * 1e6)
    assert_full_rate(sim.simulate(plan))


@pytest.mark.parametrize("k", range(1, 17))
def test_every_field_carries_the_butterfly(k):
    assert_full_rate(sim.simulate(reference("butterfly", coding__field=k, coding__method="lif")))


@needs_topologies
def test_a_real_backbone_at_twenty_gigabits(codedflow):
    members = "--source", "UK", "--receivers", "DE,IT,NO,ES,HU"
    session = codedflow("run", TOPOLOGIES / "zoo/Geant2009.graphml", *members, "--json").json[
        "phases"
    ][0]["sessions"][0]
    assert session["optimal_bps"] == 20e9
    assert all(
        r["measured_bps"] >= 0.98 * 20e9 and not r["wrong_bytes"]
        for r in session["receivers"].values()
    )


def test_overload_fails_and_nobody_gets_more_than_the_optimum():
    result = sim.simulate(reference("strength-gap", simulation__load=1.2))
    assert result.verdict == "fail"
    assert result.phases[0].sessions[0].measured_rate <= 13.5e6


def test_a_full_queue_drops():
    result = sim.simulate(reference("butterfly", simulation__load=1.2, network__defaults__queue=5))
    assert max(link.peak_queue for link in result.phases[0].links) == 5
    assert all(each.lost_bytes > 0 == each.wrong_bytes for each in receivers(result))
    assert "were dropped" in result.reasons[0]


def test_a_link_slower_than_planned_fails():
    plan = plan_of("butterfly")
    *others, last = plan.network.links
    slower = replace(plan.network, links=(*others, replace(last, capacity=0.95e6)))
    result = sim.simulate(replace(plan, network=slower))
    assert result.verdict == "fail"
    assert result.phases[0].sessions[0].measured_rate == pytest.approx(1.9e6, rel=1e-3)


def test_the_limit_is_found_by_simulation_whatever_was_planned():
    assert sim.find_limit(reference("strength-gap")) == pytest.approx(13.5e6, rel=0.02)
    plan = plan_of("butterfly")
    faster = replace(
        plan.network, links=[replace(link, capacity=3e6) for link in plan.network.links]
    )
    assert sim.find_limit(replace(plan, network=faster)) == pytest.approx(6e6, rel=0.02)


def test_a_run_too_short_to_measure_is_neither_passed_nor_failed():
    result = sim.simulate(reference("butterfly", simulation__duration="20 ms"))
    assert result.verdict == "inconclusive"
    assert {(each.status, each.measured_rate) for each in receivers(result)} == {
        ("too-short", None)
    }


@pytest.mark.parametrize("method", ["auto", "rlnc"])
def test_a_half_duplex_link_never_has_two_packets_at_once(tmp_path, method):
    scenario = reference(
        "triangle", simulation__load=1.2, simulation__duration=3, coding__method=method
    )
    result, rows = trace_of(tmp_path, scenario)
    assert len(rows) == result.packet_hops
    assert [float(row["start_s"]) for row in rows] == sorted(float(row["start_s"]) for row in rows)
    by_link = defaultdict(list)
    for row in rows:
        by_link[frozenset([row["from"], row["to"]])].append(row)
        assert float(row["end_s"]) - float(row["start_s"]) == pytest.approx(
            8 * int(row["bytes"]) / 1e6
        )
    assert any(len({row["from"] for row in own}) == 2 for own in by_link.values())
    assert all(
        float(a["end_s"]) <= float(b["start_s"])
        for own in by_link.values()
        for a, b in pairwise(own)
    )


def test_trains_give_the_same_times_and_bytes_as_one_event_a_packet(monkeypatch):
    plan = plan_of("knot", network__defaults__delay="20 ms", network__defaults__loss=0.001)
    options, file = sim.SimulationOptions(duration=3), np.random.default_rng(1).bytes(200_000)

    def log():
        sent, got = [], []
        taps = Taps(
            lambda rows: sent.extend(rows.tolist()),
            lambda node, n, data: got.append((node, n, data.tobytes())),
        )
        setup = Planned([plan], options)
        return sent, got, simulated(setup, taps, file).world.meter.tables.sinks.tolist()

    sent, got, first_bytes = log()
    assert len(sent) > 3000
    assert len(got) > 100
    monkeypatch.setattr("sim.engine.world.TRAIN", 1)
    assert log() == (sent, got, first_bytes)


def test_packet_times_agree_with_a_plain_simpy_model(tmp_path):
    network = random_network(5, 12)
    plan = planner.make_plan(
        network, planner.draw_sessions(network, 1, 6), planner.PlanOptions(max_streams=12)
    )
    code, clock = plan.sessions[0].code, simpy.Environment()
    _, rows = trace_of(tmp_path, plan, sim.SimulationOptions(duration=0.2))
    period, generations = (
        8192 / code.streams.stream_rate,
        1 + max(int(row["generation"]) for row in rows),
    )
    servers = [simpy.Resource(clock) for _ in network.links]
    arrived, starts = defaultdict(clock.event), {}

    def emit(symbol, generation):
        yield clock.timeout((generation + symbol * (5**0.5 - 1) / 2 % 1) * period)
        arrived["symbol", symbol, generation].succeed()

    def send(number, generation):
        yield clock.all_of(
            [arrived[term.kind, term.number, generation] for term in code.inputs[number]]
        )
        link = code.streams.streams[number].arcs[0] // 2
        with servers[link].request() as turn:
            yield turn
            starts[number, generation] = clock.now
            yield clock.timeout(8192 / network.links[link].capacity)
        yield clock.timeout(network.links[link].delay)
        arrived["stream", number, generation].succeed()

    for generation in range(generations):
        for process, count in ((emit, len(code.streams.symbols)), (send, len(code.inputs))):
            for number in range(count):
                clock.process(process(number, generation))
    clock.run()
    traced = {(int(row["stream"]), int(row["generation"])): float(row["start_s"]) for row in rows}
    assert traced == pytest.approx(starts, abs=1e-9)


def test_the_state_does_not_grow_with_the_run():
    def size(duration):
        options = sim.SimulationOptions(duration=duration)
        run = simulated(Planned([plan_of("knot-far")], options))
        world = run.world
        parts = (world, world.pool, run.traffic.carrier)
        tables = (*(each for part in parts for each in vars(part).values()), *world.meter.tables)
        held = sum(each.nbytes for each in tables if isinstance(each, np.ndarray))
        return held, world.pool.free.made, world.free_cells.made

    assert size(100) == size(10)
