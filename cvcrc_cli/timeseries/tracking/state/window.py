"""The latest labelled rows, from which the threshold comes."""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np

from cvcrc_cli.basics.arrays import Floats, Ints, rows_by_value
from cvcrc_cli.calibration.tasks.base import Task
from cvcrc_cli.conformal.levels import Budget
from cvcrc_cli.conformal.losses import HeldOutRows, Loss
from cvcrc_cli.conformal.predictions import RawPredictions
from cvcrc_cli.conformal.threshold import smallest_threshold

NO_SEGMENT = -1
"""The segment of a row that belongs to none that is tracked."""
_WINDOW_ROWS = 800
"""A segment's window holds this many rows, where the segments are few."""
_ALL_WINDOWS_ROWS = 4_000
"""Many segments share this many rows."""
_FEWEST_WINDOW_ROWS = 200
"""Each of them still gets this many."""
_MISSES_IN_A_WINDOW = 20
"""A small alpha gets a longer window, which holds about this many misses."""


@dataclass(frozen=True)
class Window:
    """Each segment's latest rows, with the predictions that they got. The threshold is from these.

    The arrays are segments by rows by entries or outputs. Rows not yet filled are NaN.
    """

    truth: Floats
    centres: Floats
    scales: Floats
    offsets: Floats
    """No wider than 0, unless intervals are given."""

    def slid(self, segments: Ints, truth: Floats, predicted: RawPredictions) -> "Window":
        """With these rows, which are in time order within each segment."""
        slid = Window(*(array.copy() for array in vars(self).values()))
        scales = np.broadcast_to(predicted.scales[0], (len(predicted), self.scales.shape[2]))
        offsets = np.zeros((len(predicted), 0)) if predicted.offsets is None else predicted.offsets
        arrivals = (truth, predicted.centres[0], scales, offsets)
        for segment, rows in rows_by_value(segments):
            for kept, new in zip(vars(slid).values(), arrivals, strict=True):
                kept[segment] = np.vstack([kept[segment], new[rows]])[-kept.shape[1] :]
        return slid

    def rows_of(self, segment: int) -> tuple[Floats, RawPredictions]:
        filled = ~np.isnan(self.truth[segment, :, 0])
        offsets = self.offsets[segment, filled] if self.offsets.size else None
        centres, scales = self.centres[None, segment, filled], self.scales[None, segment, filled]
        return self.truth[segment, filled], RawPredictions(centres, scales, offsets)

    def thresholds(
        self, task: Task[Any], loss: Loss, alphas: Sequence[Fraction], segment: int
    ) -> Floats:
        """Alphas by sides."""
        levels = [loss.budget(alpha, task).side_alpha for alpha in alphas]
        return thresholds_at(levels, task, loss, *self.rows_of(segment))


def thresholds_at(
    levels: Sequence[Fraction],
    task: Task[Any],
    loss: Loss,
    truth: Floats,
    predicted: RawPredictions,
) -> Floats:
    sizes = np.ones(len(truth), dtype=np.int64)
    rows = (HeldOutRows(s, truth, predicted, sizes, lambda _: "a recent row") for s in task.sides)
    curves = list(map(loss.curve, rows))
    return np.array([[smallest_threshold(curve, level) for curve in curves] for level in levels])


def empty_window(
    task: Task[Any], segments: int, budget: Budget, predicted: RawPredictions
) -> Window:
    rows = int(np.clip(_ALL_WINDOWS_ROWS // segments, _FEWEST_WINDOW_ROWS, _WINDOW_ROWS))
    rows = max(rows, min(_MISSES_IN_A_WINDOW * budget.fewest_blocks(), 10 * rows))
    outputs = len(task.outputs)
    widths = len(task.entries), outputs, outputs if task.target_type.numeric else 1
    ends = 0 if predicted.offsets is None else predicted.offsets.shape[1]
    return Window(*(np.full((segments, rows, width), np.nan) for width in (*widths, ends)))
