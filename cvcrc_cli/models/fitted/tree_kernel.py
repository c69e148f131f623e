"""The compiled walk through trees. `Trees` checks every index before it gets here."""

import numpy as np

from cvcrc_cli.basics.arrays import Floats, Ints
from cvcrc_cli.basics.jit import compiled

BLOCK = 256
SWEEP_NODES_PER_LEVEL = 20
"""Sweeping one split costs about a tenth of walking one level, and half the nodes are splits."""


@compiled
def sum_leaves(
    matrix: Floats,
    starts: Ints,
    depths: Ints,
    feature: Ints,
    threshold: Floats,
    left: Ints,
    values: Floats,
) -> Floats:
    """Take a block of rows through each tree together, with no branch that depends on data."""
    rows, columns = matrix.shape
    outputs = values.shape[1]
    sums = np.empty((rows, outputs))
    block = _aligned(columns * BLOCK).view(np.float32).reshape(columns, BLOCK)
    block_sums = np.empty((outputs, BLOCK))
    at = _aligned(BLOCK)
    for first in range(0, rows, BLOCK):
        count = min(BLOCK, rows - first)
        for row in range(count):
            for column in range(columns):
                block[column, row] = matrix[first + row, column]
        block_sums[:] = 0.0
        for tree in range(len(depths)):
            start, end = starts[tree], starts[tree + 1]
            at[:] = 0
            if end - start <= SWEEP_NODES_PER_LEVEL * depths[tree]:
                _sweep(block, at, count, feature[start:end], threshold[start:end], left[start:end])
            else:
                for _ in range(depths[tree]):
                    for row in range(count):
                        # Unsigned indices spare numba's handling of negative ones.
                        node = np.uint32(start + at[row])
                        above = block[np.uint32(feature[node]), row] > threshold[node]
                        at[row] = left[node] + above
            for output in range(outputs):
                for row in range(count):
                    block_sums[output, row] += values[np.uint32(start + at[row]), output]
        for row in range(count):
            for output in range(outputs):
                sums[first + row, output] = block_sums[output, row]
    return sums


@compiled
def _aligned(count: int) -> Ints:
    """Zeros that start on a 64-byte cache line, so that no vector load straddles two."""
    spare = np.zeros(count + 16, dtype=np.int32)
    start = -np.int64(spare.ctypes.data) % 64 // 4
    return spare[start : start + count]


@compiled
def _sweep(
    block: Floats, at: Ints, count: int, feature: Ints, threshold: Floats, left: Ints
) -> None:
    """Offer every split to every row. In a small tree, vector instructions make that quickest."""
    for index in range(len(left)):
        node, child = np.int32(index), left[index]
        if child == node:
            continue
        column, limit = np.uint32(feature[index]), threshold[index]
        for row in range(count):
            moved = np.int32(child + np.int32(block[column, row] > limit))
            # Children follow their parents, so the larger number is the later place.
            at[row] = max(at[row], np.int32(moved * np.int32(at[row] == node)))
