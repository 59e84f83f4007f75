"""Call a compiled kernel by its address, so that the code around it is compiled once for all models."""

from collections.abc import Sequence
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.extending import intrinsic

from tailrisk.arrays import Floats, Integers
from tailrisk.fitting.jit import compiled

# The windows that a kernel works on at once.
LANES = 8
INTEGER = ir.IntType(64)


def _call_kernel(
    typing: Any, kernel: Any, data: Any, offsets: Any, lengths: Any, inputs: Any, outputs: Any, records: Any
) -> Any:
    """`kernel` and `data` are addresses; the others are arrays with one column for each lane."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Sequence[Any]) -> Any:
        arrays = zip(signature.args[2:], arguments[2:], strict=True)
        pointers = [context.make_array(kind)(context, builder, array).data for kind, array in arrays]
        function = builder.inttoptr(arguments[0], ir.FunctionType(ir.VoidType(), [INTEGER] * 6).as_pointer())
        builder.call(function, [arguments[1], *(builder.ptrtoint(pointer, INTEGER) for pointer in pointers)])
        return context.get_dummy_value()

    return numba.void(numba.int64, numba.int64, offsets, lengths, inputs, outputs, records), generate


call_kernel: Any = intrinsic(_call_kernel)


@compiled
def run_kernel(
    kernel: int, data: int, offsets: Integers, lengths: Integers, inputs: Floats, outputs: Floats, recorded: Floats
) -> None:
    count = len(offsets)
    lane_offsets, lane_lengths = np.empty(LANES, np.int64), np.empty(LANES, np.int64)
    lane_records = np.empty(LANES, np.int64)
    # A kernel that records has one output more than is asked for.
    lane_inputs, lane_outputs = np.empty((len(inputs), LANES)), np.empty((len(outputs) + 1, LANES))
    for first in range(0, count, LANES):
        for lane in range(LANES):
            window = min(first + lane, count - 1)
            lane_offsets[lane], lane_lengths[lane] = offsets[window], lengths[window]
            lane_records[lane] = np.int64(recorded.ctypes.data) + 8 * window * recorded.shape[1]
            for row in range(len(inputs)):
                lane_inputs[row, lane] = inputs[row, window]
        call_kernel(kernel, data, lane_offsets, lane_lengths, lane_inputs, lane_outputs, lane_records)
        for lane in range(min(LANES, count - first)):
            for row in range(len(outputs)):
                outputs[row, first + lane] = lane_outputs[row, lane]
