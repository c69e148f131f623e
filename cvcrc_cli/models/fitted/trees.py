"""A sum of decision trees, as flat arrays."""

import sys
from dataclasses import dataclass
from importlib import import_module

import numpy as np

from cvcrc_cli.basics.arrays import Floats, Ints
from cvcrc_cli.models.fitted.base import Stage

_STEPS_WORTH_COMPILING = 5_000_000
"""A step takes one row down one level of one tree. Numpy walks this many in about a tenth of the
time that importing numba takes, and a job with one such batch tends to have more."""
_CACHED_WALKS = 16_384
"""Numpy takes this many rows times trees at once, which stay in the processor's cache."""


def load_kernel_if_worthwhile(steps: int) -> None:
    """Small jobs never import numba. Once it is there, every walk uses it."""
    if steps >= _STEPS_WORTH_COMPILING:
        import_module("numba")


@dataclass(frozen=True)
class Trees(Stage):
    """Tree t owns nodes starts[t] to starts[t + 1], numbered from 0 within the tree.

    A row moves to `left`, or to the node after it when its value is above the threshold. A leaf
    points to itself and has an infinite threshold, so walking needs no test for leaves.
    """

    starts: Ints
    depths: Ints
    feature: Ints
    threshold: Floats
    left: Ints
    values: Floats
    """Nodes by outputs."""
    gain: Floats
    base: Floats

    def __post_init__(self) -> None:
        """The compiled kernel checks no bounds, so nothing unchecked may reach it."""
        nodes = len(self.left)
        sizes = np.diff(self.starts)
        indices = (self.starts, self.depths, self.feature, self.left)
        if not (
            all(array.dtype == np.int32 and array.ndim == 1 for array in indices)
            and self.threshold.dtype == self.values.dtype == np.float32
            and self.feature.shape == self.threshold.shape == (nodes,)
            and self.values.shape == (nodes, len(self.base))
            and self.depths.shape == sizes.shape
            and (self.starts[0], self.starts.min(), self.starts[-1]) == (0, 0, nodes)
            and np.all((self.depths >= 0) & (self.depths < sizes))
        ):
            raise ValueError("the arrays of a tree model do not fit together")
        within_tree = np.arange(nodes, dtype=np.int32) - np.repeat(self.starts[:-1], sizes)
        is_leaf = (self.left == within_tree) & (self.threshold == np.inf)
        is_split = (self.left > within_tree) & (self.left < np.repeat(sizes, sizes) - 1)
        if not np.all((is_leaf | is_split) & (self.feature >= 0)):
            raise ValueError("a tree points outside itself")

    @property
    def levels(self) -> int:
        return int(self.depths.max(initial=0))

    @property
    def steps_for_a_row(self) -> int:
        return len(self.depths) * self.levels

    def apply(self, matrix: Floats) -> Floats:
        if not matrix.shape[1]:  # Leaves read column 0, though they ignore it.
            matrix = np.zeros((len(matrix), 1))
        if self.feature.max(initial=0) >= matrix.shape[1]:
            raise ValueError("a tree reads a column that does not exist")
        load_kernel_if_worthwhile(len(matrix) * self.steps_for_a_row)
        sums = self.walk_compiled(matrix) if "numba" in sys.modules else self.walk_plainly(matrix)
        return self.base + self.gain * sums

    def walk_compiled(self, matrix: Floats) -> Floats:
        from cvcrc_cli.models.fitted.tree_kernel import sum_leaves

        return sum_leaves(
            np.ascontiguousarray(matrix, dtype=np.float64),
            *(self.starts, self.depths, self.feature, self.threshold, self.left, self.values),
        )

    def walk_plainly(self, matrix: Floats) -> Floats:
        """The kernel's result to the last bit, in numpy."""
        cells = matrix.astype(np.float32).ravel()
        row_starts = np.arange(len(matrix)) * matrix.shape[1]
        feature = self.feature.astype(np.intp)
        left = self.left + np.repeat(self.starts[:-1], np.diff(self.starts)).astype(np.intp)
        sums = np.zeros((len(matrix), len(self.base)))
        step = max(_CACHED_WALKS // max(len(matrix), 1), 1)
        for first in range(0, len(self.depths), step):
            nodes = self.starts[:-1, None][first : first + step]
            for _ in range(max(self.levels, 1)):
                above = cells.take(row_starts + feature.take(nodes)) > self.threshold.take(nodes)
                nodes = left.take(nodes) + above
            for leaves in self.values.take(nodes, axis=0):  # In the kernel's order, for rounding.
                sums += leaves
        return sums
