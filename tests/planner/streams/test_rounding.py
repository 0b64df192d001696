from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

import planner
from planner import InputError, Link, Network, Session
from tests.support import EXPECTED, assert_valid_streams, plan_of, random_network


@pytest.mark.parametrize(
    ("name", "count"), [("butterfly", 2), ("triangle", 3), ("strength-gap", 27)]
)
def test_a_small_count_that_is_exact_is_found(name, count):
    session = plan_of(name, "streams").sessions[0]
    assert (len(session.streams.symbols), session.planned_rate) == (count, session.optimal_rate)


@given(st.integers(1, 10_000), st.integers(1, 3), st.booleans())
def test_all_sessions_fit_together_and_keep_their_share(seed, count, overlay):
    network = replace(random_network(seed, 12), hosts=() if overlay else None)
    plan = planner.make_plan(
        network, planner.draw_sessions(network, count, 3, seed=seed), stop_after="streams"
    )
    assert_valid_streams(plan)
    for each in plan.sessions:
        assert 0.99 <= each.planned_rate / each.optimal_rate <= 1 + 1e-9
        hosts = {node for other in plan.sessions for node in other.session.members}
        assert not overlay or {stream.tail for stream in each.streams.streams} <= hosts


def test_a_target_out_of_reach_is_said_and_the_best_plan_is_given():
    plan = plan_of("triangle", coding__max_streams=2)
    assert plan.sessions[0].planned_rate == pytest.approx(1e6)
    assert "keeps 66.67%" in plan.warnings[0]
    assert "within 2 streams" in plan.warnings[0]


@pytest.mark.parametrize("name", [name for name in EXPECTED if "cycles" in EXPECTED[name]])
def test_reference_cycle_classes(name):
    session = plan_of(name, "streams").sessions[0]
    assert session.cycles == EXPECTED[name]["cycles"]
    assert session.cycle[0] == session.cycle[-1]


def test_cycles_of_arcs_alone_are_link_cyclic():
    assert plan_of("butterfly", "streams").sessions[0].cycles == "acyclic"
    assert plan_of("triangle", "streams").sessions[0].cycles == "link-cyclic"


RING = Network(
    tuple(
        Link(*ends, 1e6, duplex="one-way")
        for ends in ["sa", "sc", "ab", "bc", "cd", "da", "bx", "dy", "sx", "sy"]
    )
)


def test_pinned_paths_pose_a_cycle_that_the_planner_would_avoid():
    assert planner.make_plan(RING, Session("s", ["x", "y"])).sessions[0].cycles == "acyclic"
    pinned = Session("s", ["x", "y"], paths={"x": ["sx", "scdabx"], "y": ["sy", "sabcdy"]})
    session = planner.make_plan(RING, pinned).sessions[0]
    assert (session.cycles, session.planned_rate, session.code.method) == (
        "simple-cycle",
        2e6,
        "convolutional",
    )


def test_a_pinned_path_must_follow_links():
    with pytest.raises(InputError, match=r"'a'.*'x'"):
        planner.make_plan(RING, Session("s", "x", paths={"x": ["sax"]}))
