"""The Newton step inside linear constraints: the maximum of a quadratic, by the primal active-set method.

All arrays are the caller's, since an allocation would cost more than the arithmetic.
"""

import math

from tailrisk.arrays import Floats, Integers
from tailrisk.fitting.jit import compiled_without_allocation

# Rows of the scratch matrix `vectors`.
SLOPE, SCALE, MOVE, MULTIPLIERS, VECTOR_COUNT = range(5)
# Planes of the scratch array `matrices`.
CURVATURE, FACTOR, SOLVED_ROWS, GRAM, MATRIX_COUNT = range(5)
_ON_BOUNDARY = 1e-12


@compiled_without_allocation
def _factorise(matrices: Floats, plane: int, size: int) -> bool:
    """Cholesky in place on the lower triangle, with the diagonal inverted. False unless positive definite."""
    for row in range(size):
        for column in range(row + 1):
            total = matrices[plane, row, column]
            for inner in range(column):
                total -= matrices[plane, row, inner] * matrices[plane, column, inner]
            if column < row:
                matrices[plane, row, column] = total * matrices[plane, column, column]
            elif total > 1e-13 * abs(matrices[plane, row, row]) and total < math.inf:
                matrices[plane, row, row] = 1 / math.sqrt(total)
            else:
                return False
    return True


@compiled_without_allocation
def _solve(matrices: Floats, plane: int, size: int, vectors: Floats, which: int) -> None:
    for row in range(size):
        total = vectors[which, row]
        for column in range(row):
            total -= matrices[plane, row, column] * vectors[which, column]
        vectors[which, row] = total * matrices[plane, row, row]
    for row in range(size - 1, -1, -1):
        total = vectors[which, row]
        for column in range(row + 1, size):
            total -= matrices[plane, column, row] * vectors[which, column]
        vectors[which, row] = total * matrices[plane, row, row]


@compiled_without_allocation
def _make_definite(rows: Floats, slack: Floats, matrices: Floats, vectors: Floats) -> bool:
    """Factorise the curvature, changed as little as will do.

    At a bound the likelihood often curves the wrong way across it. Stiffening that direction alone keeps Newton's
    speed along the bound; only if that fails is every direction damped.
    """
    size = rows.shape[1]
    for i in range(size):
        vectors[SCALE, i] = abs(matrices[CURVATURE, i, i]) + 1e-8
    stiffness, damping, found = 0.0, 0.0, False
    for attempt in range(32):
        for i in range(size):
            for j in range(i + 1):
                matrices[FACTOR, i, j] = matrices[CURVATURE, i, j]
            matrices[FACTOR, i, i] += damping * vectors[SCALE, i]
        for row in range(len(rows)):
            if stiffness > 0 and slack[row] <= _ON_BOUNDARY:
                length = 0.0
                for i in range(size):
                    length += rows[row, i] ** 2 / vectors[SCALE, i]
                for i in range(size):
                    for j in range(i + 1):
                        matrices[FACTOR, i, j] += stiffness * rows[row, i] * rows[row, j] / length
        if _factorise(matrices, FACTOR, size):
            if damping == 0 or found:
                return True
            # Barely definite would make the step huge.
            found = True
            damping *= 2
        elif attempt < 2:
            stiffness = 2.0 if attempt == 0 else 100.0
        else:
            damping = max(4 * damping, 1e-7)
    return False


@compiled_without_allocation
def _move_on_face(rows: Floats, held: Integers, count: int, matrices: Floats, vectors: Floats) -> bool:
    """Turn the free Newton move into the best one along the `count` held constraints, and find their multipliers."""
    size = rows.shape[1]
    for a in range(count):
        total = 0.0
        for i in range(size):
            total -= rows[held[a], i] * vectors[MOVE, i]
            vectors[SCALE, i] = rows[held[a], i]
        vectors[MULTIPLIERS, a] = total
        _solve(matrices, FACTOR, size, vectors, SCALE)
        for i in range(size):
            matrices[SOLVED_ROWS, a, i] = vectors[SCALE, i]
        for b in range(a + 1):
            total = 0.0
            for i in range(size):
                total += rows[held[b], i] * vectors[SCALE, i]
            matrices[GRAM, a, b] = total
    if not _factorise(matrices, GRAM, count):
        return False
    _solve(matrices, GRAM, count, vectors, MULTIPLIERS)
    for a in range(count):
        for i in range(size):
            vectors[MOVE, i] += vectors[MULTIPLIERS, a] * matrices[SOLVED_ROWS, a, i]
    return True


@compiled_without_allocation
def newton_step(rows: Floats, slack: Floats, step: Floats, held: Integers, matrices: Floats, vectors: Floats) -> bool:
    """Write to `step` the d that maximises slope·d - d'·curvature·d / 2 where rows·d + slack ≥ 0.

    `slack` is used up. False if the curvature is not finite.
    """
    size = rows.shape[1]
    if not _make_definite(rows, slack, matrices, vectors):
        return False
    _solve(matrices, FACTOR, size, vectors, SLOPE)
    for i in range(size):
        step[i] = 0.0
    count = 0
    for _ in range(4 * len(rows) + 1):
        for i in range(size):
            vectors[MOVE, i] = vectors[SLOPE, i] - step[i]
        if count > 0 and not _move_on_face(rows, held, count, matrices, vectors):
            break
        share, blocking = 1.0, -1
        for row in range(len(rows)):
            approach = 0.0
            for i in range(size):
                approach -= rows[row, i] * vectors[MOVE, i]
            is_held = count == size
            for a in range(count):
                is_held |= held[a] == row
            if not is_held and approach > _ON_BOUNDARY and approach * share > slack[row]:
                share, blocking = max(slack[row], 0.0) / approach, row
        for i in range(size):
            step[i] += share * vectors[MOVE, i]
        if blocking < 0 and count == 0:
            break
        for row in range(len(rows)):
            for i in range(size):
                slack[row] += share * rows[row, i] * vectors[MOVE, i]
        if blocking >= 0:
            held[count] = blocking
            count += 1
            continue
        weakest = 0
        for a in range(count):
            if vectors[MULTIPLIERS, a] < vectors[MULTIPLIERS, weakest]:
                weakest = a
        if vectors[MULTIPLIERS, weakest] >= 0:
            break
        count -= 1
        held[weakest] = held[count]
    return True
