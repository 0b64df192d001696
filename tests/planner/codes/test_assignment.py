import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import planner
import sim
from planner import InputError, PlanOptions, Session, Term
from tests.support import assert_full_rate, plan_of, random_network, ranks_by_galois


def combination(n, **options):
    network = planner.generate_network("combination", n=n, k=2, min_capacity=1e6)
    session = Session("s", [node for node in network.nodes if node.startswith("t")])
    return planner.make_plan(network, session, PlanOptions(**options))


def ranks(plan):
    return ranks_by_galois(plan.to_dict()["sessions"][0]["code"])


@settings(max_examples=10)
@given(st.integers(1, 10_000))
def test_lif_gives_every_receiver_full_rank(seed):
    network = random_network(seed, 12)
    plan = planner.make_plan(
        network,
        planner.draw_sessions(network, 1, 5, seed=seed),
        PlanOptions(max_streams=12, formulation="cuts"),
    )
    assert set(ranks(plan).values()) == {len(plan.sessions[0].streams.symbols)}


def test_the_butterfly_decodes_over_gf2_and_only_its_middle_node_codes():
    plan = plan_of("butterfly", coding__field=1)
    code = plan.sessions[0].code
    assert code.coding_nodes == ("C",)
    assert code.transformation_matrix("C").tolist() == [[1, 1]]
    assert np.linalg.matrix_rank(code.transfer_matrix("R1")) == 2
    assert_full_rate(sim.simulate(plan))


@pytest.mark.parametrize(("n", "k"), [(3, 2), (4, 3), (5, 4), (6, 4), (8, 5)])
def test_lif_succeeds_with_as_many_elements_as_receivers(n, k):
    assert_full_rate(sim.simulate(combination(n, method="lif", field=k)))


def test_lif_fails_cleanly_where_no_scalar_code_exists():
    with pytest.raises(InputError, match=r"GF\(2\).*sure to work: set coding.field to 3"):
        combination(4, method="lif", field=1)


def test_lif_on_a_dependency_cycle_shows_the_cycle():
    with pytest.raises(InputError, match=r"→.*→.*convolutional"):
        plan_of("cycle", coding__method="lif")


def test_a_random_code_names_the_receivers_that_lack_rank_and_delivers_nothing_wrong():
    plan = combination(5, method="random", field=2)
    lacking = {node for node, rank in ranks(plan).items() if rank < 2}
    result = sim.simulate(plan)
    assert lacking == set(plan.sessions[0].code.lacking_rank) != set()
    assert result.verdict == "fail"
    assert "lacks rank" in result.reasons[0]
    for node, each in result.phases[0].sessions[0].receivers.items():
        assert each.wrong_bytes == 0
        assert (each.decoded_bytes == 0) == (node in lacking)


def test_a_users_own_method_plugs_in():
    def add_everything(streams, field, rng):
        return streams.feeds

    plan = plan_of("butterfly", "streams")
    result = sim.simulate(planner.assign_codes(plan, PlanOptions(method=add_everything)))
    assert result.phases[0].sessions[0].method == "add_everything"
    assert_full_rate(result)


def test_a_method_cannot_use_what_its_node_does_not_have():
    def telepathy(streams, field, rng):
        return [[Term("symbol", 0)] for _ in streams.streams]

    with pytest.raises(InputError, match="Use only what"):
        planner.assign_codes(plan_of("butterfly", "streams"), PlanOptions(method=telepathy))
