"""The mean of each rare level, shrunk towards 0 by as much as the left-out errors ask for."""

import numpy as np

from cvcrc_cli.basics.arrays import Floats, Ints
from cvcrc_cli.models.fitted.effects import Effect, LevelEffect
from cvcrc_cli.models.fitted.preprocessing import MOST_LEVELS
from cvcrc_cli.models.learners.base import TrainingSet, soft_weights
from cvcrc_cli.models.learners.smoothing.leave_one_out import LeaveOneOut

_COMMON_SHARE, _COMMON_ROWS = 0.02, 200
"""Among many levels, one with this share of the rows, or this many, still gets a column."""
_PENALTIES, _SHARPNESS = np.logspace(-2, 3, 11), 60.0
"""In rows. A penalty's weight is its error to the power of minus the second."""
JUDGED_ROWS = 20_000
"""Penalties are weighed on at most this many rows."""


def rare_rows(codes: Floats) -> Ints:
    """The rows whose level gets no column. There are none unless the levels are many."""
    present = np.flatnonzero(~np.isnan(codes))
    levels = codes[present].astype(np.int64)
    counts = np.bincount(levels)
    if np.count_nonzero(counts) <= MOST_LEVELS:
        return present[:0]
    is_rare = counts < min(_COMMON_SHARE * len(codes), _COMMON_ROWS)
    is_rare[np.argsort(-counts, kind="stable")[MOST_LEVELS:]] = True
    return present[is_rare[levels]]


class LevelMeans:
    def __init__(self, training: TrainingSet, source: int, rows: Ints) -> None:
        """`rows` are those with a rare level."""
        self._source, self._rows, self._numeric = source, rows, training.target_type.numeric
        self._levels = training.features.values[rows, source].astype(np.int64)
        self._width = len(training.features.columns[source].levels) + 1
        self._counts = np.bincount(self._levels, minlength=self._width)[:, None]
        # A row is left out together with the rows of its group that have its level.
        pairs = training.groups[rows].astype(np.int64) * self._width + self._levels
        _, self._cells, sizes = np.unique(pairs, return_inverse=True, return_counts=True)
        self._other_rows = self._counts[self._levels] - sizes[self._cells, None]

    def fit(self, residuals: Floats) -> tuple[Effect, Floats]:
        """The effect, and its out-of-sample values for all training rows."""
        own, first = residuals[self._rows], slice(JUDGED_ROWS)
        sums = sums_by(self._levels, own, self._width)
        others = sums[self._levels] - sums_by(self._cells, own, 0)[self._cells]
        tried = others[first] / (self._other_rows[first] + _PENALTIES[:, None, None])
        shares = soft_weights(LeaveOneOut(self._numeric, []).errors(own[first] - tried), _SHARPNESS)
        out_of_sample = np.zeros_like(residuals)
        out_of_sample[self._rows] = others * (1 / (self._other_rows + _PENALTIES) @ shares)
        weights = sums * (1 / (self._counts + _PENALTIES) @ shares)
        return LevelEffect(self._source, weights.astype(np.float32)), out_of_sample


def sums_by(codes: Ints, values: Floats, width: int) -> Floats:
    """Codes by outputs, with at least `width` of the first."""
    return np.column_stack([np.bincount(codes, column, width) for column in values.T])
