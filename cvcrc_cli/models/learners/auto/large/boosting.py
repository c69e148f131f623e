"""Bagged runs of boosted trees. Their sizes follow from the table's size alone."""

import numpy as np

from cvcrc_cli.basics.arrays import Floats
from cvcrc_cli.models.fitted.base import Stage
from cvcrc_cli.models.fitted.stages import Blend, Chain, SideBySide
from cvcrc_cli.models.learners.auto.large.growing import TreeBuilder, TreeParams
from cvcrc_cli.models.learners.base import TrainingSet

_ROW_SHARE = 0.7
"""The share of the rows that each tree sees."""
_BOOSTERS = 4
"""Boosting runs this many times, each without one part of the rows, and the runs are averaged."""
_BOOSTING_BY_ROWS = ((3_000, 80, 5), (30_000, 360, 5))
"""Up to this many rows, this many trees of this depth. More trees differ less between folds."""
_BOOSTING_FOR_LARGE_TABLES = (240, 6)
"""The trees and their depth beyond that."""
_TOTAL_RATE, _HIGHEST_RATE = 7.0, 0.3
"""The learning rates of all trees of depth 3 add up to the first, and deeper trees get more in
proportion. No tree's rate exceeds the second."""
_ROWS_IN_A_BOOSTED_TREE = 15_000
"""A tree sees at most this many rows, which bounds its time."""

Member = tuple[Stage, Floats]
"""A part of the blend, with its out-of-sample predictions."""


def _thinning(training: TrainingSet) -> float:
    """A node holds a value for each output, so many outputs get fewer trees in the same space."""
    return max(4 / (3 + int(training.targets.shape[1])), 0.25)


def boosted_member(builder: TreeBuilder, training: TrainingSet, seed: int) -> Member | None:
    """None where the rows do not suit boosting."""
    rows, targets = len(training), training.targets
    shapes = (shape for most, *shape in _BOOSTING_BY_ROWS if rows <= most)
    trees, depth = next(shapes, _BOOSTING_FOR_LARGE_TABLES)
    trees = int(trees * _thinning(training))
    rate = min(_TOTAL_RATE * depth / 3 / trees, _HIGHEST_RATE)
    share = min(_ROW_SHARE, _ROWS_IN_A_BOOSTED_TREE / rows)
    params = TreeParams(trees, depth, depth, share, rate)
    parts = (builder.row_seeds >> np.uint64(8)) % np.uint64(_BOOSTERS)
    if len(np.unique(parts)) < _BOOSTERS:
        return None
    # Each booster leaves out one part, which gives both the out-of-sample predictions and bagging.
    boosters, out_of_sample = [], np.empty_like(targets)
    for part in range(_BOOSTERS):
        booster, predictions = builder.grow(targets, params, seed + 1 + part, usable=parts != part)
        boosters.append(booster)
        out_of_sample[parts == part] = predictions
    return (
        Chain((SideBySide(tuple(boosters)), Blend(np.full((_BOOSTERS, 1), 1 / _BOOSTERS)))),
        out_of_sample,
    )
