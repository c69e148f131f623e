"""Fold models that share a trunk, so that the heavy work is done once.

The trunk and its scale are fitted on the rows that are in no fold. A fold's model adds a head: a
ridge regression, on the other folds, of what the trunk leaves over. The trunk's own rows take part
with a target of 0, which keeps a head small where the trunk has seen much.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from cvcrc_cli.basics.arrays import Floats, Ints
from cvcrc_cli.basics.limits import MOST_FOLDS
from cvcrc_cli.basics.notes import Notes
from cvcrc_cli.basics.options import Compute, MethodOptions
from cvcrc_cli.basics.parallel import run_tasks
from cvcrc_cli.basics.schema import Features, TargetType
from cvcrc_cli.conformal.folds import TRAIN_ONLY, rows_by_fold, validation_units
from cvcrc_cli.conformal.levels import Budget
from cvcrc_cli.conformal.methods import Sizes
from cvcrc_cli.conformal.predictions import RawPredictions
from cvcrc_cli.models.designs.base import TITLE, Design, FoldFit, Layout, Work
from cvcrc_cli.models.fitted.corrections import Heads, Regressors
from cvcrc_cli.models.fitted.ensemble import FoldModels
from cvcrc_cli.models.learners.base import SCALE_ROWS
from cvcrc_cli.models.scale_fitting import typical_errors, with_scale

_MOST_SHARE_IN_FOLDS, _MOST_SHARE_OF_A_SEGMENT = 0.35, 0.5
"""A small alpha, or a small segment, may ask for more. Beyond these the trunk is given up."""
_FOLDS_FOR_SEGMENTS = 4
"""In multiples of the fewest feasible. It leaves three quarters of alpha to spend."""

# The union pays for whatever one row can do to a head, so the next three all hold a head back.
_LARGEST_RESIDUAL = 1.0
"""In typical errors."""
_SHRINKAGE = 0.6
_PENALTY = 1.0
"""In rows, for each regressor that there is."""
_MOST_WEIGHTS, _MOST_REGRESSORS = 2**16, 48
"""These bound the cost of a prediction, which is one product with all heads' weights."""


@dataclass(frozen=True)
class TrunkModels(FoldModels):
    """One model and at most one scale. The folds differ only in their heads."""

    heads: Heads

    @property
    def count(self) -> int:
        return len(self.heads.weights)

    def predict(self, features: Features) -> RawPredictions:
        trunk = super().predict(features)
        centres = self.heads.predict(features, trunk.centres[0], trunk.scales[0])
        return replace(
            trunk, centres=centres, anchors=trunk.centres[0] if self.distributions else None
        )


class Trunk(Design):
    name = "trunk"
    models = TrunkModels

    @classmethod
    def layout(cls, sizes: Sizes, options: MethodOptions, budget: Budget) -> Layout | None:
        """CV+ takes no union, so it gains from every fold and has no use for a trunk."""
        is_free = (options.method, options.folds) == ("cv", "auto")
        shared = shared_folds(sizes.units, budget) if is_free else None
        return (shared[0], tuple(shared[1])) if shared and shared[0] <= MOST_FOLDS else None

    def heavy_fits(self, folds: int) -> int:
        return 1

    def fit(self, work: Work, compute: Compute, notes: Notes) -> FoldFit:
        if compute.scheduler:
            return run_tasks(_fit_with_trunk, work, [0], compute, True, TITLE)[0]
        return _fit_with_trunk(work)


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


@np.errstate(all="ignore")
def _fit_with_trunk(work: Work, _task: int = 0) -> FoldFit:
    learner, data, folds = work.learner, work.data, work.folds
    held_out = folds != TRAIN_ONLY
    trunk_rows = data.rows_outside(held_out)
    training, rows = data.take(trunk_rows), data.take(held_out)
    fit, sample = learner.fit(training), training.take(slice(SCALE_ROWS))
    trunk, out_of_sample = with_scale(learner, fit, work.score, data, trunk_rows)
    units = None
    if data.target_type.numeric:
        sample = sample.take(slice(len(out_of_sample)))
        units = typical_errors(sample, out_of_sample.centres[0])
        if work.is_scaled:  # A scale is in typical errors already.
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
    if trunk.distributions:
        predicted = replace(predicted, anchors=centres)
        out_of_sample = replace(out_of_sample, anchors=out_of_sample.centres[0])
    models = TrunkModels(trunk.models, trunk.scales, heads, distributions=trunk.distributions)
    return FoldFit(models, predicted, (trunk_rows, out_of_sample))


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
