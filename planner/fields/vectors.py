"""Vectors of bytes for numba, with the byte shuffle that looks up many nibbles at once.

`WIDTH` follows the features that numba compiles for, which need not be the host's. It is 0 where
there is no such instruction, and then nothing else here may be used.
"""

from collections.abc import Iterable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.registry import cpu_target
from numba.extending import intrinsic, models, register_model

_SHUFFLES = (
    ("+avx512bw", 64, "llvm.x86.avx512.pshuf.b.512"),
    ("+avx2", 32, "llvm.x86.avx2.pshuf.b"),
    ("+ssse3", 16, "llvm.x86.ssse3.pshuf.b.128"),
)


_TRIPLE, _, _FEATURES = cpu_target.target_context.codegen().magic_tuple()
_ENABLED = _FEATURES.split(",")


def _best_shuffle() -> tuple[int, str]:
    if _TRIPLE.startswith(("aarch64", "arm64")):
        return 16, "llvm.aarch64.neon.tbl1.v16i8"
    return next(((width, name) for flag, width, name in _SHUFFLES if flag in _ENABLED), (0, ""))


WIDTH, _SHUFFLE = _best_shuffle()
AFFINE = WIDTH > 0 and "+gfni" in _ENABLED  # whether `add_transformed` may be used
_BYTES = ir.VectorType(ir.IntType(8), WIDTH)


class VectorType(types.Type):
    """numba's type for `WIDTH` bytes in a register."""


@register_model(VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _BYTES)


_VECTOR = VectorType("byte_vector")
_PAIR = types.UniTuple(_VECTOR, 2)


def _read(builder: Any, address: Any, vector_type: Any) -> Any:
    return builder.load(builder.inttoptr(address, vector_type.as_pointer()), align=1)


def _pick(builder: Any, first: Any, second: Any, positions: Iterable[int]) -> Any:
    mask = ir.Constant(ir.VectorType(ir.IntType(32), WIDTH), list(positions))
    return builder.shuffle_vector(first, second, mask)


def _repeat(byte: int) -> Any:
    return ir.Constant(_BYTES, [byte] * WIDTH)


@intrinsic
def zero(_: Any) -> Any:
    """A vector of zeros."""
    return _VECTOR(), lambda context, builder, signature, args: _repeat(0)


@intrinsic
def load(_: Any, address: Any) -> Any:
    """The bytes at an address."""
    return _VECTOR(types.int64), lambda _, builder, __, args: _read(builder, args[0], _BYTES)


@intrinsic
def store(_: Any, address: Any, vector: Any) -> Any:
    """Write a vector at an address."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.store(args[1], builder.inttoptr(args[0], _BYTES.as_pointer()), align=1)
        return context.get_dummy_value()

    return types.void(types.int64, _VECTOR), emit


@intrinsic
def nibbles(_: Any, vector: Any) -> Any:
    """The low and the high four bits of each byte."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        halves = builder.and_(args[0], _repeat(15)), builder.lshr(args[0], _repeat(4))
        return context.make_tuple(builder, _PAIR, halves)

    return _PAIR(_VECTOR), emit


@intrinsic
def add_lookup(_: Any, total: Any, table: Any, indices: Any) -> Any:
    """total XOR table[indices], where `table` is the address of 16 bytes."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        entries = _read(builder, args[1], ir.VectorType(ir.IntType(8), 16))
        # The shuffle works within 16-byte lanes, so each lane needs the table.
        lanes = _pick(builder, entries, entries, (i % 16 for i in range(WIDTH)))
        function_type = ir.FunctionType(_BYTES, [_BYTES, _BYTES])
        shuffle = cgutils.get_or_insert_function(builder.module, function_type, _SHUFFLE)
        return builder.xor(args[0], builder.call(shuffle, [lanes, args[2]]))

    return _VECTOR(_VECTOR, types.int64, _VECTOR), emit


@intrinsic
def add_transformed(_: Any, total: Any, matrix: Any, vector: Any) -> Any:
    """total XOR each byte times a matrix of 8 × 8 bits, which is given by its address."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        bits = _read(builder, args[1], ir.VectorType(ir.IntType(8), 8))
        everywhere = _pick(builder, bits, bits, (i % 8 for i in range(WIDTH)))
        function_type = ir.FunctionType(_BYTES, [_BYTES, _BYTES, ir.IntType(8)])
        name = f"llvm.x86.vgf2p8affineqb.{8 * WIDTH}"
        affine = cgutils.get_or_insert_function(builder.module, function_type, name)
        return builder.xor(args[0], builder.call(affine, [args[2], everywhere, ir.IntType(8)(0)]))

    return _VECTOR(_VECTOR, types.int64, _VECTOR), emit


def _rearranging(order: list[int]) -> Any:
    """An intrinsic that puts the bytes of two vectors in this order."""

    def rearrange(_: Any, first: Any, second: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            halves = (order[:WIDTH], order[WIDTH:])
            picked = [_pick(builder, args[0], args[1], half) for half in halves]
            return context.make_tuple(builder, _PAIR, picked)

        return _PAIR(_VECTOR, _VECTOR), emit

    return intrinsic(rearrange)


# The low bytes of 16-bit words, then their high bytes. The order within each lane is the one
# that the processor's pack instructions give, which spares a step across lanes.
_LOW_BYTES = [
    vector + lane + 2 * word
    for lane in range(0, WIDTH, 16)
    for vector in (0, WIDTH)
    for word in range(8)
]
_SPLIT = _LOW_BYTES + [position + 1 for position in _LOW_BYTES]
split_words = _rearranging(_SPLIT)
join_words = _rearranging([_SPLIT.index(position) for position in range(2 * WIDTH)])
