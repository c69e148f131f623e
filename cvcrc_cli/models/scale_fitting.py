"""Fitting a score's scale to a training set's own out-of-sample residuals."""

from dataclasses import replace
from typing import Any

import numpy as np

from cvcrc_cli.basics.arrays import Floats, Ints
from cvcrc_cli.basics.outliers import drawn_in
from cvcrc_cli.basics.schema import TargetType
from cvcrc_cli.conformal.predictions import RawPredictions
from cvcrc_cli.conformal.scores.base import Score
from cvcrc_cli.models.adaptive_scale import fit_smooth_scale
from cvcrc_cli.models.distribution_fitting import fit_distribution
from cvcrc_cli.models.fitted.ensemble import FoldModels
from cvcrc_cli.models.fitted.scales import Scale, TargetScale
from cvcrc_cli.models.learners.base import SCALE_ROWS, Fit, Learner, TrainingSet
from cvcrc_cli.models.learners.smoothing.columns import Columns

Fitted = tuple[Scale, RawPredictions]
"""A scale, and the out-of-sample predictions that it was fitted on, with its own such values."""


def typical_errors(training: TrainingSet, out_of_sample: Floats) -> Floats:
    """Each target's mean absolute residual, in which no single row counts for much."""
    magnitude = np.abs(training.targets).mean(axis=0)
    least = 1e-12 * np.where(magnitude > 0, magnitude, 1.0)
    sizes = np.abs(drawn_in(training.targets - out_of_sample))
    return np.asarray(np.maximum(sizes.mean(axis=0), least))


def fit_target_scale(training: TrainingSet, out_of_sample: Floats) -> Fitted:
    typical = typical_errors(training, out_of_sample)
    return TargetScale(typical), RawPredictions(out_of_sample[None], typical[None, None])


def fit_row_scale(
    training: TrainingSet, out_of_sample: Floats, columns: Columns | None = None
) -> Fitted:
    typical = typical_errors(training, out_of_sample)
    columns = columns or Columns.of(training.features)
    scale, above, below = fit_smooth_scale(training, out_of_sample, typical, columns)
    return scale, RawPredictions(out_of_sample[None], above[None], lower_scales=below[None])


def fit_scale(
    score: Score[Any] | None,
    training: TrainingSet,
    out_of_sample: Floats,
    columns: Columns | None = None,
) -> tuple[FoldModels, RawPredictions]:
    """The scale and any distribution that this score asks for, without their model."""
    if score and score.scale == "by row":
        scale, predicted = fit_row_scale(training, out_of_sample, columns)
    else:
        scale, predicted = fit_target_scale(training, out_of_sample)
    distributions = None
    # A tracker makes its own scales as it goes, and events have sets of their own shape.
    is_plain = training.times is None and training.target_type is TargetType.VALUES
    if score and score.has_distribution and is_plain:
        distributions = fit_distribution(training.targets, out_of_sample, predicted.scales[0])
    return FoldModels((), (scale,), distributions=distributions), predicted


def with_scale(
    learner: Learner, fit: Fit, score: Score[Any] | None, data: TrainingSet, rows: Ints
) -> tuple[FoldModels, RawPredictions]:
    """A model of these rows beside its scale, and out-of-sample predictions for the first rows."""
    centres, is_scaled = fit.out_of_sample, score and score.scale
    if centres is None:
        learner = fit.successor or learner
        centres = learner.cross_predict(data.take(rows)) if is_scaled else data.targets[:0]
    centres = centres[:SCALE_ROWS]
    if not is_scaled:
        return FoldModels((fit.model,), ()), RawPredictions(centres[None], np.ones((1, 1, 1)))
    scale, predicted = fit_scale(score, data.take(rows[: len(centres)]), centres, fit.columns)
    return replace(scale, models=(fit.model,)), predicted
