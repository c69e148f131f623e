"""Equal folds, drawn at random. A unit is a row, or a whole group of rows."""

import math
from collections.abc import Sequence

import numpy as np

from cvcrc_cli.basics.arrays import Bools, Ints
from cvcrc_cli.basics.folds import TRAIN_ONLY
from cvcrc_cli.conformal.levels import Budget

_VALIDATION_SHARE, _VALIDATION_ROOTS, _MOST_VALIDATION = 0.3, 5.0, 999
"""Validation takes at most this share, this many square roots, and this many units."""
_MOST_SHARE_IN_FOLDS, _MOST_SHARE_OF_A_SEGMENT = 0.35, 0.5
"""A small alpha, or a small segment, may ask for more. Beyond these the trunk is given up."""
_FOLDS_FOR_SEGMENTS = 4
"""In multiples of the fewest feasible. It leaves three quarters of alpha to spend."""
_MEAN_BAGS = 60
_UNITS_FOR_SMALLER_BAGS = 600
"""Below this many units a learner misses every row that its bag lacks, so bags are large."""
_CHANCE_TO_LACK_A_FOLD = {"large": 0.15, "small": 0.25}
"""Smaller bags leave each fold more fits to average, which narrows the union."""


def draw_folds(
    segments: Ints, folds: int, fold_sizes: Sequence[int], random: np.random.Generator
) -> Ints:
    """Each unit's fold. A fold takes fold_sizes[g] units of segment g; the rest only train."""
    assignment = np.empty(len(segments), dtype=np.int32)
    for segment, size in enumerate(fold_sizes):
        members = segments == segment
        labels = np.full(members.sum(), TRAIN_ONLY, dtype=np.int32)
        labels[: folds * size] = np.repeat(np.arange(folds), size)
        assignment[members] = random.permutation(labels)
    return assignment


def draw_bags(folds: int, units: int, random: np.random.Generator) -> Bools:
    """Bags by folds: whether each bag lacks each fold.

    The proof adds a fold of new rows, draws a fixed number of bags, and keeps those that lack the
    new fold. So the number of bags must be drawn too, and must not be fixed at its mean.
    """
    chance = _CHANCE_TO_LACK_A_FOLD["large" if units < _UNITS_FOR_SMALLER_BAGS else "small"]
    count = random.binomial(round(_MEAN_BAGS / chance), chance)
    return random.random((count, folds)) < chance


def automatic_folds(affordable: int, segment_sizes: Sequence[int], budget: Budget) -> int:
    """Choose K from sizes and alpha alone. More folds give a higher level, and cost more fits."""
    # Twice the fewest feasible folds leave half of alpha to spend.
    wanted = max(affordable, 2 * budget.fewest_blocks() + 1)
    most = min(segment_sizes)
    if most <= wanted:
        return most

    def waste(folds: int) -> float:
        spare_share = max(size % folds / size for size in segment_sizes)
        return spare_share + 0.1 * abs(folds - wanted) / wanted

    return min(range(wanted * 3 // 4, min(most, wanted * 5 // 4) + 1), key=waste)


def validation_units(units: int, budget: Budget) -> int:
    """How many of these to keep from one model's training, to find its threshold on.

    Too few make the threshold noisy, which costs as one over their number. Too many starve the
    model. The two balance at about a square root.
    """
    wanted = min(_VALIDATION_SHARE * units, _VALIDATION_ROOTS * math.sqrt(units), _MOST_VALIDATION)
    return max(budget.without_waste(int(wanted)), budget.fewest_blocks())


def shared_folds(segment_sizes: Sequence[int], budget: Budget) -> tuple[int, list[int]] | None:
    """K and each segment's units in a fold, beside a trunk. None where that would starve."""
    smallest, wanted = min(segment_sizes), validation_units(sum(segment_sizes), budget)
    if len(segment_sizes) == 1:
        return (wanted, [1]) if 2 <= wanted <= _MOST_SHARE_IN_FOLDS * smallest else None
    folds = budget.without_waste(min(wanted, int(_MOST_SHARE_OF_A_SEGMENT * smallest)))
    # A large segment has several units in a fold, so few folds would waste much of its level.
    if folds < _FOLDS_FOR_SEGMENTS * budget.fewest_blocks():
        return None
    return folds, [max(validation_units(size, budget) // folds, 1) for size in segment_sizes]
