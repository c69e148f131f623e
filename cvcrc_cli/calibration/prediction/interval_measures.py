"""How good intervals are: their interval score, and the side on which they miss."""

from fractions import Fraction
from typing import Any

import numpy as np

from cvcrc_cli.basics.arrays import Floats
from cvcrc_cli.calibration.prediction.means import Means
from cvcrc_cli.calibration.tasks.base import Task
from cvcrc_cli.calibration.tasks.intervals import Intervals
from cvcrc_cli.conformal.intervals import interval_scores
from cvcrc_cli.conformal.losses import Loss

INTERVAL_KEYS = ("interval_score", "below", "above")


def measure_intervals(
    task: Task[Any], loss: Loss, alpha: Fraction, truth: Floats, sets: Any
) -> Floats:
    """Rows by `INTERVAL_KEYS`, averaged over targets. NaN where one does not apply.

    A union counts from its lowest end to its highest, as it is written.
    """
    measures = np.full((len(truth), len(INTERVAL_KEYS)), np.nan)
    if not isinstance(task, Intervals):
        return measures
    if loss.counts_misses:  # Otherwise alpha is no share of misses.
        scores = interval_scores(truth, sets.lower, sets.upper, float(alpha), task.side)
        measures[:, 0] = scores.mean(axis=1)
    for column, missed in enumerate((truth < sets.lower, truth > sets.upper), 1):
        measures[:, column] = np.average(missed, axis=1, weights=loss.weights)
    measures[np.isnan(truth).any(axis=1)] = np.nan
    return measures


def interval_figures(means: Means) -> dict[str, float | None]:
    values = means.result(len(INTERVAL_KEYS))[0].tolist()
    return {key: None if np.isnan(v) else v for key, v in zip(INTERVAL_KEYS, values, strict=True)}
