"""How both designs weigh their members, and bound and round their predictions."""

import numpy as np

from cvcrc_cli.basics.arrays import Floats
from cvcrc_cli.models.learners.base import soft_weights
from cvcrc_cli.models.learners.smoothing.leave_one_out import LeaveOneOut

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
