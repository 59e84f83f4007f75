"""The solver's loop: Newton steps with a line search, one climb in each vector lane."""

import math

import numpy as np

from tailrisk.arrays import Floats, Integers
from tailrisk.fitting.calling import LANES, call_kernel
from tailrisk.fitting.jit import compiled
from tailrisk.fitting.step import CURVATURE, MATRIX_COUNT, SLOPE, VECTOR_COUNT, newton_step

_CLIMBING, _CONVERGED, _FAILED = range(3)
_MOST_PASSES = 200
# The last step is taken unchecked if it is this short and promises this little: what remains is about its square.
_LAST_STEP, _LAST_GAIN = 2e-3, 1e-4
_NO_GAIN = 1e-9
# |z| has kinks, at which the line search stalls. That is a maximum if little more was promised.
_STALLED_GAIN = 0.05


@compiled
def climb(
    kernel: int,
    data: int,
    offsets: Integers,
    lengths: Integers,
    constants: Floats,
    lower: Floats,
    upper: Floats,
    rows: Floats,
    floors: Floats,
    starts: Floats,
    firsts: Integers,
    ends: Integers,
    precision: float,
    estimates: Floats,
    heights: Floats,
) -> None:
    """Maximise on each window of each chain, each from the last maximum of its chain.

    Chain c runs over windows firsts[c] to ends[c] from starts[c]. The results of all chains follow each other in
    `estimates` and `heights`, where -inf means that the climb failed.
    """
    size = len(lower)
    lane_offsets, lane_lengths = np.full(LANES, offsets[0]), np.full(LANES, lengths[0])
    inputs, outputs = np.ones((size + len(constants), LANES)), np.empty(((size + 1) * (size + 2) // 2, LANES))
    window, end, result = np.zeros(LANES, np.int64), np.zeros(LANES, np.int64), np.zeros(LANES, np.int64)
    # A kernel that takes its lanes in turn can skip those that are not busy.
    passes, busy = np.zeros(LANES, np.int64), np.zeros(LANES, np.int64)
    origin, point, direction = np.empty((LANES, size)), np.empty((LANES, size)), np.empty((LANES, size))
    height, promise, share = np.empty(LANES), np.empty(LANES), np.empty(LANES)
    step, slack, held = np.empty(size), np.empty(len(rows)), np.empty(size, np.int64)
    matrices, vectors = np.empty((MATRIX_COUNT, size, size)), np.empty((VECTOR_COUNT, size))
    chain = results = 0

    while True:
        for lane in range(LANES):
            if window[lane] == end[lane] and chain < len(starts):
                window[lane], end[lane], result[lane] = firsts[chain], ends[chain], results
                results += ends[chain] - firsts[chain]
                for i in range(size):
                    origin[lane, i] = starts[chain, i]
                chain += 1
            if window[lane] < end[lane] and passes[lane] == 0:
                lane_offsets[lane], lane_lengths[lane] = offsets[window[lane]], lengths[window[lane]]
                for i in range(size):
                    inputs[i, lane] = origin[lane, i]
                for i in range(len(constants)):
                    inputs[size + i, lane] = constants[i, window[lane]]
            busy[lane] = end[lane] - window[lane]
        if not busy.any():
            return
        call_kernel(kernel, data, lane_offsets, lane_lengths, inputs, outputs, busy)

        for lane in range(LANES):
            if window[lane] == end[lane]:
                continue
            state = _CLIMBING
            checksum = 0.0
            for i in range(len(outputs)):
                checksum += outputs[i, lane]
            reached = outputs[0, lane] if math.isfinite(checksum) else -math.inf
            if passes[lane] == 0 and reached == -math.inf:
                state = _FAILED
            elif passes[lane] == 0 or reached >= height[lane] + 1e-4 * share[lane] * promise[lane]:
                height[lane], share[lane], entry = reached, 1.0, size + 1
                for i in range(size):
                    point[lane, i], vectors[SLOPE, i] = inputs[i, lane], outputs[1 + i, lane]
                    for j in range(i + 1):
                        matrices[CURVATURE, i, j] = -outputs[entry, lane]
                        entry += 1
                for row in range(len(rows)):
                    slack[row] = -floors[row]
                    for i in range(size):
                        slack[row] += rows[row, i] * point[lane, i]
                if not newton_step(rows, slack, step, held, matrices, vectors):
                    state = _FAILED
                promise[lane], longest = 0.0, 0.0
                for i in range(size):
                    direction[lane, i] = step[i]
                    promise[lane] += outputs[1 + i, lane] * step[i]
                    longest = max(longest, abs(step[i]))
                if state == _CLIMBING and promise[lane] < precision * _LAST_GAIN and longest < precision * _LAST_STEP:
                    state = _CONVERGED
                    height[lane] += promise[lane] / 2
                    for i in range(size):
                        point[lane, i] = min(max(point[lane, i] + step[i], lower[i]), upper[i])
                elif state == _CLIMBING and promise[lane] < _NO_GAIN:
                    state = _CONVERGED
            else:
                # The top of the parabola through what was promised and what was reached.
                promised = share[lane] * promise[lane]
                share[lane] *= min(max(promised / (2 * (promised + height[lane] - reached)), 0.2), 0.5)
                if share[lane] * promise[lane] < precision * _LAST_GAIN / 100:
                    state = _CONVERGED if promise[lane] < _STALLED_GAIN else _FAILED

            passes[lane] += 1
            if state == _CLIMBING and passes[lane] < _MOST_PASSES:
                for i in range(size):
                    inputs[i, lane] = min(max(point[lane, i] + share[lane] * direction[lane, i], lower[i]), upper[i])
                continue
            heights[result[lane]] = height[lane] if state == _CONVERGED else -math.inf
            for i in range(size):
                if state == _CONVERGED:
                    origin[lane, i] = point[lane, i]
                estimates[result[lane], i] = origin[lane, i]
            passes[lane] = 0
            window[lane] += 1
            result[lane] += 1
