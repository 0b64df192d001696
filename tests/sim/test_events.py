import csv
from collections import defaultdict
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import planner
import sim
from sim.engine.world import Taps
from sim.protocols.catalogue import protocol_for
from sim.scenario.sections.network import describe_link
from sim.scenario.sections.sessions import describe_session
from sim.studies.networks import forced_cycles
from tests.support import EXPECTED, random_network, receivers, reference, simulated


def optima(result):
    return [[each.optimal_rate / 1e6 for each in phase.sessions] for phase in result.phases]


@pytest.mark.parametrize("delay", ["0", "15 ms"])
def test_the_reference_joins(delay):
    result = sim.simulate(reference("joins", network__defaults__delay=delay))
    assert (result.verdict, optima(result)) == ("pass", EXPECTED["joins"]["phases"])
    for phase in result.phases:
        assert phase.sessions[0].measured_rate >= 0.98 * phase.sessions[0].optimal_rate
    assert [phase.lost_bytes > 0 for phase in result.phases] == [False] * 4 + [True]
    joined = result.phases[1]
    assert 0 < joined.sessions[0].receivers["m2"].first_byte <= joined.settle < 0.5
    assert joined.sessions[0].receivers["m1"].first_byte is None


def test_no_backlog_stays_in_links_that_the_new_plan_fills():
    def delay(**overrides):
        scenario = reference("joins", network__defaults__delay="15 ms", **overrides)
        return sim.simulate(scenario).phases[-1].sessions[0].receivers["m2"].mean_delay

    flapping = [{"at": 0.5 * n + 0.5, "leave" if n % 2 else "join": "m2"} for n in range(21)]
    assert delay(events=flapping) <= 1.05 * delay(events=[{"at": 0, "join": "m2"}])


def random_timeline(seed):
    """A scenario of joins, leaves, new sessions and moves, and a receiver that stays throughout."""
    rng, kind = np.random.default_rng(seed), ("plain", "overlay", "cycles")[seed % 3]
    if kind == "cycles":
        network, session = forced_cycles(3, seed)
        others = ["t1", "t2", "out0"]
    else:
        network = random_network(seed, 10)
        session, others = planner.Session("n0", ["n1", "n2"]), ["n2", "n3", "n4", "n5"]
    members, events, extra, time = set(session.receivers), [], False, 0.0
    for _ in range(6):
        time += float(rng.choice([0.005, 0.05, 0.3]))
        node, draw = str(rng.choice(others)), rng.random()
        if draw < 0.25:
            start = {"start": {"name": "extra", "source": session.sources[0], "receivers": [node]}}
            events.append({"at": time} | ({"stop": "extra"} if extra else start))
            extra = not extra
        elif draw < 0.45 and kind != "cycles":
            events.append({"at": time, "move_source": f"n{6 + len(events) % 4}", "session": "main"})
        else:
            events.append(
                {"at": time, "leave" if node in members else "join": node, "session": "main"}
            )
            members ^= {node}
    moves = [event for event in events if "move_source" in event]
    for number, event in enumerate(moves):
        event["move_source"] = f"n{6 + number % 4}"
    queue = 40 if rng.random() < 0.5 else None
    links = [describe_link(replace(link, delay=0.015, queue=queue)) for link in network.links]
    for link in rng.choice(network.links, rng.integers(3), replace=False):
        slower = f"{link.capacity * rng.uniform(0.1, 0.8):.0f} bps"
        at = round(rng.uniform(0.01, time), 3)
        events.append({"at": at, "link": [link.tail, link.head], "capacity": slower})
    return session.receivers[0], {
        "network": {"links": links, "hosts": "members" if kind == "overlay" else None},
        "sessions": [describe_session(session)],
        "coding": {
            "max_streams": 16,
            "method": "rlnc" if seed % 5 == 0 else "auto",
            "generation": 8,
        },
        "replan": ("reoptimise", "incremental")[seed % 2],
        "simulation": {"duration": time + 0.3},
        "events": events,
    }


@settings(max_examples=30)
@given(st.integers(1, 10_000))
@example(53)  # the old code's decoding delay outlasts the new plan's latency
@example(150)  # an RLNC repair stalls delivery within a short window
def test_members_that_stay_get_every_byte_once_and_in_order(seed):
    stayer, document = random_timeline(seed)
    scenario = sim.load_scenario(document)
    result = sim.simulate(scenario)
    assert result.verdict != "fail", result.reasons
    # Only a link that slows down may cost bytes, and only by overflowing a short queue.
    may_drop = document["network"]["links"][0].get("queue") == 40 and any(
        "link" in event for event in document["events"]
    )
    assert not any(each.wrong_bytes for each in receivers(result))
    assert all(
        set(each.lost_to) <= ({"event"} if may_drop else set()) for each in receivers(result)
    )

    file, got = np.random.default_rng(seed).bytes(12_000_000), defaultdict(list)
    setup = protocol_for(result.plans, scenario.simulation)
    taps = Taps(payloads=lambda node, first, data: got[node].append((1024 * first, data.tobytes())))
    own = [phase.sessions[0].receivers[stayer] for phase in result.phases]
    decoded, lost = sum(each.decoded_bytes for each in own), sum(each.lost_bytes for each in own)
    simulated(setup, taps, file[: decoded + lost], [phase.start for phase in result.phases])
    assert 0 < decoded < len(file) - lost
    assert sum(len(data) for _, data in got[stayer]) == decoded
    assert all(data == file[at : at + len(data)] for at, data in got[stayer])
    assert all(at + len(data) <= after for (at, data), (after, _) in pairwise(got[stayer]))


def test_incremental_keeps_the_running_flows_and_may_leave_nothing():
    shared = sim.simulate(sim.load_scenario("new-session"))
    kept = sim.simulate(sim.load_scenario("new-session", {"replan": "incremental"}))
    assert optima(shared)[1] == pytest.approx([60 / 7, 60 / 7])
    assert optima(kept) == [[20], [20, 0], [20]]
    assert kept.plans[1].sessions[0].streams == kept.plans[0].sessions[0].streams
    assert (kept.verdict, kept.phases[1].sessions[1].receivers["n2"].status) == ("pass", "no-rate")


@pytest.mark.parametrize("method", ["auto", "rlnc"])
@pytest.mark.parametrize("replan", ["reoptimise", "incremental"])
def test_a_receiver_that_is_cut_off_resumes_while_the_others_go_on(tmp_path, replan, method):
    document = {
        "network": {"links": [["s", "a", 4], ["s", "b", 4]], "defaults": {"delay": "50 ms"}},
        "sessions": [{"source": "s", "receivers": ["a", "b"]}],
        "coding": {"method": method, "generation": 4},
        "replan": replan,
        "simulation": {"duration": 6, "replan_delay": "100 ms"},
        "events": [{"at": 2, "link_down": ["b", "s"]}, {"at": 4, "link_up": ["s", "b"]}],
    }
    result = sim.simulate(sim.load_scenario(document), trace=tmp_path / "trace.csv")
    a, b = ([phase.sessions[0].receivers[node] for phase in result.phases] for node in "ab")
    assert result.verdict == "pass"
    assert [each.status for each in b] == ["pass", "unreachable", "pass"]
    assert [(each.status, each.lost_bytes) for each in a] == [("pass", 0)] * 3
    assert sum(each.lost_bytes for each in b) == pytest.approx((0.05 + 2 + 0.1) * 4e6 / 8, rel=0.05)
    assert sum(each.decoded_bytes + each.lost_bytes for each in b) == sum(
        each.decoded_bytes for each in a
    )
    with (tmp_path / "trace.csv").open() as file:
        assert not any(
            row["to"] == "b" and 2 <= float(row["start_s"]) < 4 for row in csv.DictReader(file)
        )


def test_a_node_can_bring_links_and_a_link_can_change():
    events = [
        {"at": 2, "join": "N", "links": [["N", "S", 0.5], ["N", "D", 0.25]]},
        {"at": 6, "link": ["N", "S"], "capacity": 0.1},
    ]
    result = sim.simulate(
        reference("butterfly", events=events, simulation={"duration": 16, "replan_delay": 0.5})
    )
    assert (result.verdict, optima(result)) == ("pass", [[2], [0.75], [0.35]])
    assert result.phases[2].sessions[0].weakest == "N"


def test_a_phase_too_short_to_measure_is_marked_and_events_at_one_time_make_one_phase():
    events = [{"at": 2, "join": "A"}, {"at": 2, "join": "B"}, {"at": 2.01, "leave": "B"}]
    result = sim.simulate(reference("butterfly", events=events))
    assert result.verdict == "pass"
    assert [phase.sessions[0].receivers["R1"].status for phase in result.phases] == [
        "pass",
        "too-short",
        "pass",
    ]


def test_the_rate_over_time_adds_up_to_the_decoded_bytes():
    result = sim.simulate(reference("joins"))
    rows = [row for row in result.series_rows() if row["receiver"] == "a"]
    total = sum(row["measured_bps"] * (row["end_s"] - row["start_s"]) / 8 for row in rows)
    assert total == pytest.approx(
        result.phases[2].sessions[0].receivers["a"].decoded_bytes, rel=1e-4
    )
    assert all(9.9 <= row["end_s"] <= 15.2 for row in rows if row["measured_bps"])


def test_an_earlier_plans_bytes_cannot_pass_a_later_phase():
    events = [{"at": 1, "join": "b"}, {"at": 2, "leave": "b"}, {"at": 3, "join": "b"}]
    network = {"links": [["s", "a", 4], ["s", "b", 4]], "defaults": {"delay": "1.9 s"}}
    sessions, simulation = [{"source": "s", "receivers": ["a"]}], {"duration": 4}
    document = {"network": network, "sessions": sessions, "events": events}
    result = sim.simulate(sim.load_scenario(document | {"simulation": simulation}))
    assert result.verdict == "inconclusive"
