"""Boosted randomised trees."""

from dataclasses import dataclass

import numpy as np

from cvcrc_cli.basics.arrays import Bools, Floats, Hashes
from cvcrc_cli.models.fitted.preprocessing import Layout
from cvcrc_cli.models.fitted.trees import Trees

_COLUMNS_IN_A_SPLIT, _LEAST_COLUMN_SHARE = 40, 0.1
"""A split tries about this many columns, and at least this share of them, to save time."""


@dataclass(frozen=True)
class TreeParams:
    trees: int
    depth: int
    least_leaf: int
    row_share: float
    rate: float
    """The learning rate."""


@dataclass(frozen=True)
class TreeBuilder:
    """Grows trees on one standardised matrix, which has at least one column."""

    matrix: Floats
    row_seeds: Hashes
    """Decides which trees see each row. Rows with one seed are drawn together."""
    salts: Hashes
    """Identifies each column to the random draws."""

    def grow(
        self, targets: Floats, params: TreeParams, seed: int, usable: Bools
    ) -> tuple[Trees, Floats]:
        """The trees of the usable rows, and their predictions for the other rows."""
        from cvcrc_cli.models.learners.auto.large.growing_kernel import grow_trees

        base, deviation = targets[usable].mean(axis=0), targets[usable].std(axis=0)
        gain = np.where(deviation > 0, deviation, 1.0)
        starts, depths, feature, threshold, left, values, sums = grow_trees(
            np.ascontiguousarray(self.matrix.T, dtype=np.float32),
            np.ascontiguousarray(((targets - base) / gain).T),
            np.ascontiguousarray(self.row_seeds),
            usable,
            self.salts,
            np.uint64(seed),
            (params.trees, params.depth, params.least_leaf),
            (
                params.row_share,
                min(1.0, max(_COLUMNS_IN_A_SPLIT / self.matrix.shape[1], _LEAST_COLUMN_SHARE)),
                params.rate,
            ),
        )
        trees = Trees(starts, depths, feature, threshold, left, values, gain, base)
        return trees, base + gain * sums[~usable]


def column_salts(layout: Layout) -> Hashes:
    """A column's source and its place within it. A level's index would reveal held-out levels."""
    place = np.arange(len(layout.sources)) - np.searchsorted(layout.sources, layout.sources)
    return ((layout.sources + 1) * 2**20 + place).astype(np.uint64) << np.uint64(8)
