"""The trees in `--model auto`. Their sizes follow from the table's size alone."""

import numpy as np

from cvcrc_cli.basics.arrays import Floats
from cvcrc_cli.models.frozen.base import Stage
from cvcrc_cli.models.frozen.stages import Blend, Chain, SideBySide
from cvcrc_cli.models.learners.auto.growing import TreeBuilder, TreeParams
from cvcrc_cli.models.learners.base import TrainingSet

_FOREST_TREES, _FOREST_LEAVES = 64, 200
_BOOSTERS = 4
_BOOSTING_BY_ROWS = ((300, 40, 3), (3_000, 80, 5), (30_000, 360, 5))
"""Up to this many rows, this many trees of this depth. More trees differ less between folds."""
_BOOSTING_FOR_LARGE_TABLES = (240, 6)
_TOTAL_RATE = 7.0
_ROWS_IN_A_BOOSTED_TREE = 15_000

Member = tuple[Stage, Floats]
"""A part of the blend, with its out-of-sample predictions."""


def forest_member(builder: TreeBuilder, training: TrainingSet, seed: int) -> Member:
    rows, trees = len(training), int(_FOREST_TREES * _thinning(training))
    leaf = max(2, rows // _FOREST_LEAVES)
    if _few_choices(training):
        trees, leaf = 4 * trees, 1
    return builder.grow(training.targets, TreeParams(trees, 10, leaf, 0.6), seed)


def _few_choices(training: TrainingSet) -> bool:
    """With few rows of classes or labels, boosting is unsteady and a forest needs more trees."""
    return not training.outcome.numeric and len(training) <= _BOOSTING_BY_ROWS[0][0]


def _thinning(training: TrainingSet) -> float:
    """A node holds a value for each output, so many outputs get fewer trees in the same space."""
    return max(4 / (3 + int(training.targets.shape[1])), 0.25)


def boosted_member(builder: TreeBuilder, training: TrainingSet, seed: int) -> Member | None:
    """None where the rows do not suit boosting."""
    rows, targets = len(training), training.targets
    shapes = (shape for most, *shape in _BOOSTING_BY_ROWS if rows <= most)
    trees, depth = next(shapes, _BOOSTING_FOR_LARGE_TABLES)
    trees = int(trees * _thinning(training))
    rate = min(_TOTAL_RATE * depth / 3 / trees, 0.3)
    share = min(0.7, _ROWS_IN_A_BOOSTED_TREE / rows)
    params = TreeParams(trees, depth, depth, share, rate)
    parts = (builder.row_seeds >> np.uint64(8)) % np.uint64(_BOOSTERS)
    if _few_choices(training) or len(np.unique(parts)) < _BOOSTERS:
        return None
    # Each booster leaves out one part, which gives both the out-of-sample predictions and bagging.
    boosters, out_of_sample = [], np.empty_like(targets)
    for part in range(_BOOSTERS):
        booster, predictions = builder.grow(targets, params, seed + 1 + part, usable=parts != part)
        boosters.append(booster)
        out_of_sample[parts == part] = predictions[parts == part]
    return (
        Chain((SideBySide(tuple(boosters)), Blend(np.full((_BOOSTERS, 1), 1 / _BOOSTERS)))),
        out_of_sample,
    )
