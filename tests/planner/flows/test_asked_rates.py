from dataclasses import replace

import pytest

import planner
from planner import InputError, Link, Network, PlanOptions, Session

LINK = Network((Link("a", "b", 12e6),))


def sharing(*asked, weights=(1, 1, 1, 1)):
    return [Session("a", "b", f"s{n}", weights[n], rate=rate) for n, rate in enumerate(asked)]


@pytest.mark.parametrize("formulation", ["auto", "cuts", "literal"])
@pytest.mark.parametrize(
    ("fairness", "expected"),
    [("weighted", [1, 2, 3, 6]), ("equal", [1, 2, 4.5, 4.5]), ("max-min", [1, 2, 4.5, 4.5])],
)
def test_what_a_session_does_not_ask_for_goes_to_the_others(fairness, expected, formulation):
    sessions = sharing(1e6, 2e6, 9e6, None, weights=(1, 1, 1, 2))
    plan = planner.make_plan(
        LINK, sessions, PlanOptions(fairness=fairness, formulation=formulation)
    )
    assert [each.optimal_rate / 1e6 for each in plan.sessions] == pytest.approx(expected)
    assert [each.planned_rate / 1e6 for each in plan.sessions] == pytest.approx(expected)
    assert [bool(each.prices) for each in plan.sessions] == [False, False, True, True]
    (warning,) = plan.warnings
    assert f"'s2' asks for 9 Mbit/s, but can have only {expected[2]} Mbit/s" in warning
    assert "limited by a – b" in warning


@pytest.mark.parametrize("count", [2, 4])
def test_the_highest_sum_gives_no_session_more_than_it_asks_for(count):
    plan = planner.find_rates(LINK, sharing(*[2e6] * count), PlanOptions(fairness="none"))
    assert ([each.optimal_rate for each in plan.sessions], plan.warnings) == ([2e6] * count, ())


@pytest.mark.parametrize(
    ("asked", "optimal", "planned"), [(None, 12e6, 9e6), (10e6, 10e6, 9e6), (5e6, 5e6, 5e6)]
)
def test_headroom_lowers_the_plan_and_not_the_optimum(asked, optimal, planned):
    plan = planner.make_plan(LINK, sharing(asked), PlanOptions(headroom="25%"))
    (each,) = plan.sessions
    assert (each.optimal_rate, each.planned_rate) == pytest.approx((optimal, planned))
    assert not plan.warnings


def test_headroom_is_left_on_a_limit_and_beside_cross_traffic():
    busy = Network((replace(LINK.links[0], background=0.5),))
    limited = replace(LINK, node_limits={"a": {"upload": 6e6}})
    for network in (busy, limited):
        (each,) = planner.make_plan(network, sharing(None), PlanOptions(headroom=0.1)).sessions
        assert (each.optimal_rate, each.planned_rate) == pytest.approx((6e6, 5.4e6))


@pytest.mark.parametrize("rate", [0, -1, float("nan"), float("inf")])
def test_a_rate_must_be_above_0(rate):
    with pytest.raises(InputError, match="rate must be finite and above 0"):
        Session("a", "b", rate=rate)
