import os
import subprocess
import sys

import galois
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from planner import Field, InputError
from planner.fields import field as module
from planner.fields import payloads
from planner.fields.payloads import combine_portably
from tests.support import ROOT


def elements(packets, k):
    bits = np.unpackbits(packets, axis=1, bitorder="little").reshape(len(packets), -1, k)
    return bits.astype(np.int64) @ (1 << np.arange(k))


def by_galois(k, matrix, packets):
    oracle = galois.GF(2**k, compile="python-calculate")
    products = oracle(matrix)[:, :, None] * oracle(elements(packets, k))[None]
    return np.bitwise_xor.reduce(np.asarray(products, dtype=np.int64), axis=1)


def operands(k, rows, columns, size, seed=1):
    rng = np.random.default_rng(seed)
    return rng.integers(2**k, size=(rows, columns)), rng.integers(
        256, size=(columns, size), dtype=np.uint8
    )


@pytest.mark.parametrize("k", range(1, 17))
def test_every_field_multiplies_payloads_as_galois_does(k):
    field = Field(k)
    matrix, packets = operands(k, 5, 2, field.unit * (150 // field.unit))
    assert field.polynomial == int(galois.conway_poly(2, k))
    assert np.array_equal(
        elements(field.combine(matrix, packets), k), by_galois(k, matrix, packets)
    )


@given(
    st.sampled_from([1, 4, 8, 11, 16]), st.integers(1, 9), st.integers(1, 9), st.integers(1, 300)
)
def test_the_vector_and_the_portable_path_give_the_same_bytes(monkeypatch, k, rows, columns, units):
    matrix, packets = operands(k, rows, columns, Field(k).unit * units)
    fast = Field(k).combine(matrix, packets)
    with monkeypatch.context() as patch:
        patch.setattr(module, "combine_rows", combine_portably)
        assert np.array_equal(Field(k).combine(matrix, packets), fast)


def test_a_processor_without_vectors_gives_the_same_bytes(tmp_path):
    code = (
        "import numpy as np, planner; "
        "packets = np.arange(600).astype('u1').reshape(2, -1); "
        "print(planner.Field(8).combine([[7, 200]], packets).tolist())"
    )
    environment = os.environ | {"NUMBA_CPU_NAME": "generic", "NUMBA_CACHE_DIR": str(tmp_path)}
    printed = subprocess.check_output(
        [sys.executable, "-c", code], env=environment, cwd=ROOT, text=True
    )
    packets = np.arange(600).astype("u1").reshape(2, -1)
    assert printed.strip() == str(by_galois(8, [[7, 200]], packets).tolist())


def test_operands_that_do_not_fit_are_refused():
    with pytest.raises(InputError, match="from 0 to 15"):
        Field(4).combine([[16]], np.zeros((1, 4), np.uint8))
    with pytest.raises(InputError, match="multiple of 2"):
        Field(16).combine([[1]], np.zeros((1, 3), np.uint8))


@pytest.mark.parametrize("k", [3, 8, 16])
def test_adding_multiples_of_a_row_agrees_with_the_portable_loop_and_with_combine(k):
    field, rng = Field(k), np.random.default_rng(k)
    rows = rng.integers(0, 8 if k == 3 else 256, (4, 256), dtype=np.uint8)
    factors, tables, expected = rng.integers(0, 2**k, 3), module.nibble_tables(field), rows.copy()
    matrix = np.column_stack([np.eye(3, dtype=np.int64), factors])
    combine_portably(k > 8, tables, matrix, rows, np.arange(4), expected, np.arange(3))
    for add in (payloads.add_multiples, payloads._add_portably):
        add(k > 8, tables, factors, changed := rows.copy(), 3)
        assert np.array_equal(changed, expected)
