"""A small matrix product in vector registers. Unlike BLAS it starts no threads, and always adds in the same order."""

from collections.abc import Sequence
from typing import Any

import numba
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic

from tailrisk.arrays import Floats
from tailrisk.fitting.jit import compiled_without_allocation

_TILE = 8
_VECTOR = ir.VectorType(ir.DoubleType(), _TILE)


@compiled_without_allocation
def padded(size: int) -> int:
    return -(-size // _TILE) * _TILE


@compiled_without_allocation
def add_product(total: Floats, left: Floats, right: Floats) -> None:
    """total += left.T @ right, for contiguous matrices whose widths are `padded`."""
    for row in range(0, left.shape[1], _TILE):
        for column in range(0, right.shape[1], _TILE):
            _add_tile(total, left, right, row, column, _TILE)  # type: ignore[call-arg]


@compiled_without_allocation
def add_combination(total: Floats, weights: Floats, rows: Floats) -> None:
    """total += weights @ rows, likewise."""
    for column in range(0, len(total), _TILE):
        _add_tile(total, weights, rows, 0, column, 1)  # type: ignore[call-arg]


@intrinsic(prefer_literal=True)
def _add_tile(typing: Any, total: Any, left: Any, right: Any, row: Any, column: Any, count: Any) -> Any:
    """`count` rows of the product, _TILE wide. A vector as `left` stands for one column."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Sequence[Any]) -> Any:
        total, left, right = (context.make_array(signature.args[i])(context, builder, arguments[i]) for i in range(3))
        rows, column = (
            [builder.add(arguments[3], arguments[3].type(i)) for i in range(count.literal_value)],
            arguments[4],
        )

        def entry(matrix: Any, i: Any, j: Any) -> Any:
            widths = cgutils.unpack_tuple(builder, matrix.shape)[1:]
            return builder.gep(matrix.data, [builder.add(builder.mul(i, widths[0]) if widths else i, j)])

        def vector(matrix: Any, i: Any) -> Any:
            return builder.bitcast(entry(matrix, i, column), _VECTOR.as_pointer())

        sums = [cgutils.alloca_once_value(builder, builder.load(vector(total, i), align=8)) for i in rows]
        first_lane = ir.Constant(ir.VectorType(ir.IntType(32), _TILE), None)
        with cgutils.for_range(builder, builder.extract_value(left.shape, 0)) as loop:
            factors = builder.load(vector(right, loop.index), align=8)
            for i, running in zip(rows, sums, strict=True):
                one = builder.insert_element(_VECTOR(None), builder.load(entry(left, loop.index, i)), i.type(0))
                term = builder.fmul(builder.shuffle_vector(one, one, first_lane), factors, flags=["contract"])
                builder.store(builder.fadd(builder.load(running), term, flags=["contract"]), running)
        for i, running in zip(rows, sums, strict=True):
            builder.store(builder.load(running), vector(total, i), align=8)
        return context.get_dummy_value()

    return numba.void(total, left, right, numba.int64, numba.int64, count), generate
