"""How both designs tame targets, weigh members, and bound and round predictions."""

import numpy as np

from cvcrc_cli.basics.arrays import Floats, Ints
from cvcrc_cli.basics.outliers import FAR, usual_reach
from cvcrc_cli.models.learners.base import soft_weights
from cvcrc_cli.models.learners.smoothing.leave_one_out import LeaveOneOut
from cvcrc_cli.models.learners.smoothing.soft_ridge import Penalties, SoftRidge

_BLEND_SHARPNESS = 7.0
"""A member's weight is its error to the power of minus this, so a tenth more error halves it."""
_SHARPNESS_ROWS, _SHARPNESS_GROWTH = 100, 0.3
"""That sharpness is for this many rows. More rows tell the members apart more surely, so it grows
as this power of their number."""
_MARGIN = 0.5
"""How far a prediction may leave the training targets' range, in units of that range."""
_PRECISION = 2.0**-22
"""Predictions are rounded to this many deviations of the target, which is well above the noise
that the size of a batch causes."""
LEAST_PROBABILITY = _PRECISION / 1024
"""Probability 0 is kept for classes that the training set lacks."""
_WITNESS_PENALTIES, _WITNESS_ROWS = Penalties(np.logspace(-3, 1, 5)), 5_000
"""For the linear fit that says whether a far target was to be expected."""


def tamed(targets: Floats, matrix: Floats, groups: Ints) -> Floats:
    """The targets, with far ones drawn in, since one of them could decide a least-squares fit.

    A giant is as far as a slip of the pen, but its features show it. So a target may lie the
    further out, the further the other rows predict it.
    """
    middle = np.median(targets, axis=0)
    distances = targets - middle
    reach = np.array([usual_reach(column) for column in distances.T])
    if (np.abs(distances) <= FAR * reach).all():
        return targets
    first = distances[:_WITNESS_ROWS]
    ridge = SoftRidge(matrix[: len(first)], LeaveOneOut.of(True, groups[: len(first)]))
    weights, residuals = ridge.fit(first - first.mean(axis=0), _WITNESS_PENALTIES)
    others = matrix[len(first) :] @ weights + (first.mean(axis=0) - ridge.means @ weights)
    limits = FAR * np.maximum(reach, np.abs(np.vstack([first - residuals, others])))
    return np.clip(targets, middle - limits, middle + limits)


def member_weights(residuals: Floats, leave_one_out: LeaveOneOut) -> Floats:
    """From members by rows by outputs, to members by outputs."""
    sharpness = _BLEND_SHARPNESS * (residuals.shape[1] / _SHARPNESS_ROWS) ** _SHARPNESS_GROWTH
    return soft_weights(leave_one_out.errors(residuals), sharpness)


def prediction_range(targets: Floats) -> tuple[Floats, Floats]:
    lowest, highest = targets.min(axis=0), targets.max(axis=0)
    margin = _MARGIN * (highest - lowest)
    floor = np.where(lowest >= 0, np.maximum(lowest - margin, 0.0), lowest - margin)
    return floor, highest + margin


def rounding_steps(targets: Floats) -> Floats:
    return np.asarray(np.ldexp(_PRECISION, np.frexp(targets.std(axis=0))[1]))
