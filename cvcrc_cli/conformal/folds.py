"""Equal folds, drawn at random. A unit is a row, or a whole group of rows.

An assignment to folds is an array with the fold of each row or unit, counted from 0.
"""

import math
from collections.abc import Sequence

import numpy as np

from cvcrc_cli.basics.arrays import Ints
from cvcrc_cli.conformal.levels import Budget

TRAIN_ONLY = -1
"""The fold of a row that trains every model and is never held out."""
_VALIDATION_SHARE, _VALIDATION_ROOTS, _MOST_VALIDATION = 0.3, 5.0, 999
"""Validation takes at most this share, this many square roots, and this many units."""


def draw_folds(
    segments: Ints, folds: int, fold_sizes: Sequence[int], random: np.random.Generator
) -> Ints:
    """Each unit's fold. A fold takes fold_sizes[g] units of segment g; the rest only train."""
    assignment = np.full(len(segments), TRAIN_ONLY, dtype=np.int32)
    for segment, size in enumerate(fold_sizes):
        members = segments == segment
        labels = np.full(members.sum(), TRAIN_ONLY, dtype=np.int32)
        labels[: folds * size] = np.repeat(np.arange(folds), size)
        assignment[members] = random.permutation(labels)
    return assignment


def rows_by_fold(assignment: Ints) -> list[Ints]:
    """The rows that only train, then each fold's rows, all in their present order."""
    # Numpy sorts 16-bit numbers by radix, in linear time.
    order = np.argsort(assignment.astype(np.int16), kind="stable")
    return np.split(order, np.cumsum(np.bincount(assignment - TRAIN_ONLY))[:-1])


def validation_units(units: int, budget: Budget) -> int:
    """How many of these to keep from one model's training, to find its threshold on.

    Too few make the threshold noisy, which costs as one over their number. Too many starve the
    model. The two balance at about a square root.
    """
    wanted = min(_VALIDATION_SHARE * units, _VALIDATION_ROOTS * math.sqrt(units), _MOST_VALIDATION)
    return max(budget.without_waste(int(wanted)), budget.fewest_blocks())
