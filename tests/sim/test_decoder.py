"""`sim.Decoder`, against galois."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import sim
from planner import Field, InputError


@given(st.sampled_from([1, 3, 8, 16]), st.integers(1, 12), st.integers(1, 70), st.integers(0, 99))
def test_a_relay_and_a_receiver_have_the_ranks_of_galois_and_decode(k, size, units, seed):
    field, rng = Field(k), np.random.default_rng(seed)
    symbols = rng.integers(256, size=(size, units * field.unit), dtype=np.uint8)
    relay, receiver, vectors = sim.Decoder(field, size), sim.Decoder(field, size), []
    while relay.rank < size:
        assert relay.decoded() is None
        vector, before = rng.integers(field.order, size=size) * (rng.random(size) < 0.4), relay.rank
        vectors.append(vector)
        is_new = relay.add(vector, field.combine([vector], symbols)[0])
        assert relay.rank == before + is_new == np.linalg.matrix_rank(field.array(vectors))
        if relay.rank:
            coefficients, payload = relay.recode(rng)
            assert np.array_equal(payload, field.combine([coefficients], symbols)[0])
            receiver.add(coefficients, payload)
    while receiver.rank < size:
        receiver.add(*relay.recode(rng))
    assert not receiver.add(*relay.recode(rng))
    assert np.array_equal(receiver.decoded(), symbols) and np.array_equal(relay.decoded(), symbols)


@pytest.mark.parametrize(
    ("coefficients", "payload", "said"),
    [
        ([1, 2], np.zeros(8, np.uint8), r"shape must be \(3,\)"),
        ([1, 2, 16], np.zeros(8, np.uint8), "from 0 to 15"),
        ([1, 2, 0.5], np.zeros(8, np.uint8), "whole numbers"),
        ([1, 2, 3], np.zeros(8), "uint8"),
        ([1, 2, 3], np.zeros(9, np.uint8), "must be 8 bytes, not 9"),
    ],
)
def test_a_packet_that_does_not_fit_is_refused(coefficients, payload, said):
    decoder = sim.Decoder(Field(4), 3)
    with pytest.raises(InputError, match="holds nothing"):
        decoder.recode(np.random.default_rng(1))
    assert decoder.add([0, 0, 1], np.ones(8, np.uint8))
    with pytest.raises(InputError, match=said):
        decoder.add(coefficients, payload)
    assert decoder.rank == 1
