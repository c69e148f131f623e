"""Fold models that share a trunk, so that the heavy work is done once.

The trunk and its scale are fitted on the rows that are in no fold. A fold's model adds a head: a
ridge regression, on the other folds, of what the trunk leaves over. The trunk's own rows take part
with a target of 0, which keeps a head small where the trunk has seen much.
"""

from dataclasses import dataclass, replace

import numpy as np

from cvcrc_cli.basics.arrays import Floats, Ints
from cvcrc_cli.basics.folds import TRAIN_ONLY, rows_by_fold
from cvcrc_cli.basics.predictions import RawPredictions
from cvcrc_cli.basics.schema import TargetType
from cvcrc_cli.models.fitted.corrections import Heads, Regressors
from cvcrc_cli.models.fitted.ensemble import FoldModels
from cvcrc_cli.models.learners.base import SCALE_ROWS, Learner, TrainingSet
from cvcrc_cli.models.scale_fitting import SCALES, typical_errors, with_scale

# The union pays for whatever one row can do to a head, so the next three all hold a head back.
_LARGEST_RESIDUAL = 1.0
"""In typical errors."""
_SHRINKAGE = 0.6
_PENALTY = 1.0
"""In rows, for each regressor that there is."""
_MOST_WEIGHTS, _MOST_REGRESSORS = 2**16, 48
"""These bound the cost of a prediction, which is one product with all heads' weights."""


@dataclass(frozen=True)
class TrunkFit:
    models: FoldModels
    held_out: RawPredictions
    """For each row in a fold, by the one model that never saw it."""
    trunk_rows: Ints
    out_of_sample: RawPredictions
    """For the first of those rows, from inside the trunk's own fit."""


def train_with_trunk(learner: Learner, score: str, data: TrainingSet, folds: Ints) -> TrunkFit:
    held_out = folds != TRAIN_ONLY
    trunk_rows = data.rows_outside(held_out)
    training, rows = data.take(trunk_rows), data.take(held_out)
    fit, sample = learner.fit(training), training.take(slice(SCALE_ROWS))
    trunk, out_of_sample = with_scale(learner, fit, score, data, trunk_rows)
    units = None
    if data.target_type.numeric:
        sample = sample.take(slice(len(out_of_sample)))
        units = typical_errors(sample, out_of_sample.centres[0])
        if score in SCALES:  # A scale is in typical errors already.
            units = np.ones_like(units)

    count, fitted = int(folds.max()) + 1, fit.model.predict(sample.features)
    most = int(np.clip(_MOST_WEIGHTS // (count * fitted.shape[1]), 2, _MOST_REGRESSORS))
    regressors = Regressors.fit(sample.features, fitted, most)
    known = regressors.matrix(sample.features, fitted)
    prior = known.T @ known * (len(training) / len(sample))
    prior += _PENALTY * regressors.width * np.eye(regressors.width)

    predicted = trunk.predict(rows.features)
    centres, scales = predicted.centres[0], predicted.scales[0]
    matrix, residuals = regressors.matrix(rows.features, centres), rows.targets - centres
    if units is not None:
        residuals = np.clip(residuals / (units * scales), -_LARGEST_RESIDUAL, _LARGEST_RESIDUAL)
    members = rows_by_fold(folds[held_out])[1:]
    weights = _SHRINKAGE * without_each_fold(prior, matrix, residuals, members)
    heads = Heads(regressors, weights, units, add_to_one=data.target_type is TargetType.CLASSES)
    corrections = np.empty_like(centres)
    for fold, head in zip(members, weights, strict=True):
        corrections[fold] = matrix[fold] @ head.T
    own_centres = heads.added(corrections, centres, scales)
    predicted = replace(predicted, centres=own_centres[None])
    return TrunkFit(replace(trunk, heads=heads), predicted, trunk_rows, out_of_sample)


def without_each_fold(
    prior: Floats, matrix: Floats, targets: Floats, members: list[Ints]
) -> Floats:
    """Folds by outputs by regressors: the ridge regression on all the other folds.

    The sums before and after a fold are added. Subtracting it from the total would leave a trace.
    """
    both = np.hstack([matrix, targets])
    sums = np.array([matrix[rows].T @ both[rows] for rows in members])
    others = np.zeros_like(sums)
    others[1:] += np.cumsum(sums[:-1], axis=0)
    others[:-1] += np.cumsum(sums[:0:-1], axis=0)[::-1]
    grams, products = np.split(others, [len(prior)], axis=2)
    return np.ascontiguousarray(np.linalg.solve(prior + grams, products).transpose(0, 2, 1))
