import json
from dataclasses import replace
from itertools import combinations

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import planner
import sim
from planner import InputError, Link, Network, NodeLimit, PlanOptions, Session
from planner.plan import plan_from_dict
from tests.planner.flows.oracle import conditioned_problem, least_sum, weight_of, weighted_rates
from tests.support import ROOT, assert_valid_flows, assert_valid_streams

LIMITS = ROOT / "tests" / "limits"
SHARED = ROOT.parent / "shared" / "limits"
seeds = st.integers(1, 10_000)


def plan_in(path, **options):
    scenario = sim.load_scenario(path)
    return planner.make_plan(
        scenario.network, scenario.sessions, replace(scenario.planning, **options)
    )


def swarm(uploads):
    links = tuple(Link(a, b, 1e9, duplex="full") for a, b in combinations(uploads, 2))
    return Network(links, node_limits={node: NodeLimit(rate) for node, rate in uploads.items()})


@given(seeds, st.sampled_from(["cost", "delay"]), st.sampled_from(["auto", "auto", "cuts"]))
def test_rates_and_least_sums_are_those_of_an_independent_program(seed, minimise, formulation):
    network, sessions = conditioned_problem(seed, most_sessions=3 if formulation == "auto" else 1)
    options = PlanOptions(minimise=minimise, formulation=formulation)
    plan = planner.make_plan(network, sessions, options, stop_after="flows")
    rates = weighted_rates(network, sessions)
    assert [each.optimal_rate for each in plan.sessions] == pytest.approx(rates, rel=1e-6)
    loads = [item for each in plan.sessions for item in each.load.items()]
    spent = sum(rate * weight_of(network.links[arc // 2], minimise) for arc, rate in loads)
    assert spent == pytest.approx(least_sum(network, sessions, rates, minimise), rel=1e-5, abs=1e-3)
    assert (plan.bandwidth, plan.flow_gap) == ("least", 0)
    assert_valid_flows(plan)


@settings(max_examples=12)
@given(seeds, st.sampled_from(["auto", "trees", "unicast", "widest-tree"]), st.booleans())
def test_every_method_keeps_to_the_limits(seed, method, overlay):
    network, sessions = conditioned_problem(seed)
    network = replace(network, hosts=() if overlay and method != "widest-tree" else None)
    plan = planner.make_plan(network, sessions, PlanOptions(method=method), stop_after="streams")
    assert_valid_streams(plan)
    for each in plan.sessions:
        best = each.uncoded_rate or each.optimal_rate
        assert 0.99 * best <= each.planned_rate <= best * (1 + 1e-7) <= each.optimal_rate * 1.000001


@given(seeds)
def test_the_prices_of_links_and_limits_prove_the_rate(seed):
    network, sessions = conditioned_problem(seed, most_sessions=1)
    (plan,) = planner.find_rates(network, sessions).sessions
    worth = sum(price * network.links[link].capacity for link, price in plan.prices.items())
    for (node, side), price in plan.limit_prices.items():
        worth += price * getattr(network.node_limits[node], side)
    assert worth == pytest.approx(plan.optimal_rate, rel=1e-6)


@pytest.mark.parametrize("receivers", [29, 15])
def test_a_swarm_gets_the_closed_form_by_copies_alone(receivers):
    uploads = {f"p{n}": (1 + n * 0.618 % 7) * 1e6 for n in range(29)}
    members, helpers = [*uploads][:receivers], [*uploads.values()][receivers:]
    plan = planner.make_plan(swarm({"s": 5e7} | uploads), Session("s", members))
    (each,) = plan.sessions
    shared = 5e7 + sum(uploads.values()) - sum(helpers) / receivers
    assert each.optimal_rate == pytest.approx(shared / receivers)
    assert each.planned_rate >= 0.99 * each.optimal_rate
    assert {len(feeds) for feeds in each.streams.feeds} == {1}
    assert_valid_streams(plan)


def test_a_limit_is_the_bottleneck_in_the_json_and_the_terminal(codedflow):
    document = json.loads(codedflow("plan", LIMITS / "peers.yaml", "--json").out)
    (session,) = document["sessions"]
    assert session["optimal_bps"] == pytest.approx(9.6e6)
    found = {(each["node"], each["limit"], each["price"]) for each in session["bottleneck"]}
    assert found == {(node, "upload", 0.2) for node in ("s", "p0", "p1", "p2", "p3", "p4")}
    assert plan_from_dict(document).to_dict() == document
    assert "the upload of s (+0.2)" in codedflow("plan", LIMITS / "peers.yaml").out


def test_the_widest_tree_shares_an_upload_among_its_branches():
    network = swarm({"s": 6e6, "a": 3e6, "b": 1e6, "c": 1e6})
    found = planner.compare(network, Session("s", ["a", "b", "c"])).rates
    names = ("coded", "tree_packing", "all_unicast", "widest_tree", "connectivity")
    assert [found[name].exact for name in names] == pytest.approx([11e6 / 3] * 2 + [2e6, 3e6, 6e6])


def test_pinned_paths_keep_to_a_limit():
    network = swarm({"s": 4e6, "a": 9e6, "b": 9e6})
    pinned = Session("s", ["a", "b"], paths={"a": ["sa"], "b": ["sb"]})
    (each,) = planner.make_plan(network, pinned).sessions
    assert (each.optimal_rate, each.planned_rate) == pytest.approx((4e6, 2e6))


def test_coding_saves_money_and_rounding_keeps_the_saving():
    plan = plan_in(LIMITS / "cheaper-coded.yaml")
    (each,) = plan.sessions
    assert (each.optimal_rate, each.cost_per_gb, each.planned_cost_per_gb) == (2e6, 4.5, 4.5)
    assert each.uncoded_costs == (5, 5, True)
    assert plan_from_dict(json.loads(json.dumps(plan.to_dict()))).to_dict() == plan.to_dict()
    assert plan_in(LIMITS / "cheaper-coded.yaml", method="trees").sessions[0].cost_per_gb == 5


@pytest.mark.parametrize("method", ["arq", "auto", "unicast"])
def test_lost_packets_are_paid_for(method):
    (each,) = plan_in(ROOT / "tests" / "cases" / "runs" / "lossy-cost.yaml", method=method).sessions
    assert [(stream.tail, stream.head) for stream in each.streams.streams] == [
        ("s", "a"),
        ("a", "t"),
    ]
    assert (each.cost_per_gb, each.planned_cost_per_gb) == (0.09, 0.09)
    assert each.uncoded_costs == (0.09, 0.09, True)


@pytest.mark.parametrize(("hosts", "cost"), [(None, 1 / 0.8 + 2 / 0.5), ((), (1 / 0.8 + 2) / 0.5)])
def test_what_is_lost_after_a_router_is_paid_for_before_it_too(hosts, cost):
    links = Link("s", "r", 1e7, loss=0.2, cost=1), Link("r", "t", 1e7, loss=0.5, cost=2)
    (each,) = planner.make_plan(Network(links, hosts=hosts), Session("s", "t")).sessions
    figures = each.cost_per_gb, each.planned_cost_per_gb, *each.uncoded_costs[:2]
    assert figures == pytest.approx([cost] * 4)


@pytest.mark.skipif(not SHARED.is_dir(), reason="no tables of cloud regions")
def test_the_shared_scenarios_give_their_rates_and_costs():
    for name, expected in json.loads((SHARED / "expected.json").read_text()).items():
        (each,) = plan_in(SHARED / f"{name}.yaml").sessions
        assert each.optimal_rate == pytest.approx(expected["optimal"] * 1e6, rel=1e-6), name
        if "cost_per_gb" in expected:
            assert each.cost_per_gb == pytest.approx(expected["cost_per_gb"], rel=1e-5), name
            assert each.planned_cost_per_gb <= each.cost_per_gb / 0.99, name


def test_the_gap_of_flows_that_are_not_least_is_a_true_bound():
    network, sessions = conditioned_problem(7, nodes=25)
    options = PlanOptions(minimise="cost", bandwidth="any")
    plan = planner.make_plan(network, sessions, options, stop_after="flows")
    rates = [each.optimal_rate for each in plan.sessions]
    spent = sum(each.cost_per_gb * each.optimal_rate for each in plan.sessions)
    assert 0 < spent * (1 - plan.flow_gap) <= least_sum(network, sessions, rates, "cost") < spent


def test_a_missing_cost_is_named():
    network = Network((Link("s", "a", 1e6, cost=1), Link("a", "t", 1e6)))
    with pytest.raises(InputError, match=r"missing on 1 link: a – t\. .*defaults\.cost"):
        planner.find_rates(network, Session("s", "t"), PlanOptions(minimise="cost"))


@settings(max_examples=8)
@given(seeds)
def test_rerouting_never_spends_a_limit_twice(seed):
    """The literal program gives no trees, so its flows are rounded as coded ones, and rerouted."""
    network, sessions = conditioned_problem(seed, nodes=20, most_sessions=1)
    options = PlanOptions(formulation="literal", minimise="cost", bandwidth="any")
    assert_valid_streams(planner.make_plan(network, sessions, options, stop_after="streams"))
