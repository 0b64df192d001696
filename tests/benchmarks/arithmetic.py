"""32 × 32 coefficients times 32 × 8,192 bytes, against ISA-L (Debian's libisal-dev)."""

import ctypes
import ctypes.util
from functools import partial
from timeit import timeit

import numpy as np

from planner import Field
from tests.benchmarks.measuring import Figure, best_times, skipped

ROWS, SIZE, REPEATS = 32, 8192, 50


def isal_encoder(library, matrix, packets):
    out, tables = np.empty_like(packets), np.empty(32 * matrix.size, np.uint8)
    sources, targets = (
        (ctypes.c_void_p * ROWS)(*(row.ctypes.data for row in each)) for each in (packets, out)
    )
    library.ec_init_tables(ROWS, ROWS, matrix.ctypes, tables.ctypes)

    def encode():
        library.ec_encode_data(SIZE, ROWS, ROWS, tables.ctypes, sources, targets)
        return out

    return encode


def run():
    rng = np.random.default_rng(1)
    matrix, packets = (
        rng.integers(256, size=(ROWS, size), dtype=np.uint8) for size in (ROWS, SIZE)
    )
    wide = rng.integers(2**16, size=(ROWS, ROWS))
    works = [lambda: Field(8).combine(matrix, packets), lambda: Field(16).combine(wide, packets)]
    if found := ctypes.util.find_library("isal"):
        works.append(isal_encoder(ctypes.CDLL(found), matrix, packets))
        assert np.array_equal(works[0](), works[2]())
    times = best_times(*(partial(timeit, work, number=REPEATS) for work in works), rounds=40)
    narrow, sixteen, *peer = (REPEATS * ROWS * ROWS * SIZE / seconds / 1e9 for seconds in times)
    what = "GF(2^8) multiply-add, against ISA-L"
    yield (
        Figure(what, "GB/s", narrow, peer[0], least=0.9)
        if peer
        else skipped(what, "install libisal-dev")
    )
    yield Figure("GF(2^16), against GF(2^8)", "GB/s", sixteen, narrow, least=0.333)
