"""How far the truth may lie from the prediction, where a feature has left calibration's range.

Most models level off at the end of their data, so their prediction lags behind a trend. The row is
predicted again at steps back through the range, which shows the trend that the model saw there.
"""

import numpy as np

from cvcrc_cli.basics.arrays import Floats
from cvcrc_cli.basics.schema import Features, Kind
from cvcrc_cli.calibration.artifact import Artifact

_STEPS = np.array([0.0, 0.5, 1.0])[:, None, None]
"""How far back from the end each prediction is made, as a share of the range."""
_STEPS_WITH_DATES = np.vstack([_STEPS, [[[0.25]], [[0.75]]]])
"""A season takes more steps to see."""
_STEEPENING = 1.5
"""A trend may be this much steeper beyond the range. That allows for a parabola."""
_ROUNDING = 1e-9
_FARTHEST = 5.0
"""In ranges. A set grows no further beyond this, where a value is more likely a slip."""


def stepped_back(artifact: Artifact, values: Floats, beyond: Floats) -> Floats:
    """Steps by rows by features: copies of the rows, on a line from the end into the range.

    `beyond` says by how many ranges each cell lies outside, as `ranges_beyond` does.
    """
    lowest, highest = np.transpose([(e.lowest, e.highest) for e in artifact.drift.extents])
    spans = np.where(beyond != 0, highest - lowest, 0.0)
    direction = spans * beyond / np.abs(beyond).max(axis=1, keepdims=True)
    at_the_end = np.where(beyond != 0, np.clip(values, lowest, highest), values)
    has_dates = any(column.kind is Kind.TIME for column in artifact.inputs.features)
    return np.asarray(at_the_end - (_STEPS_WITH_DATES if has_dates else _STEPS) * direction)


def shifts(own: Floats, stepped: Floats, beyond: Floats, features: Features) -> Floats:
    """Two by rows by outputs: the farthest that the truth's centre may lie below and above `own`.

    `stepped` has the predictions for the rows of `stepped_back`.
    """
    distance = np.abs(beyond).max(axis=1, keepdims=True)
    slopes = (stepped[0] - stepped[1 : len(_STEPS)]) / _STEPS[1:]
    going_on = stepped[0] + _STEEPENING * np.minimum(distance, _FARTHEST) * slopes - own
    # A linear model follows its line itself, and so keeps the very sets of the method.
    rounding = _ROUNDING * (1 + distance) * np.abs(stepped).max(axis=0)
    going_on *= np.abs(stepped[0] + distance * slopes - own) > rounding
    # What looked like a trend in a date may have been part of a season, which comes round again.
    dates = [column.kind is Kind.TIME for column in features.columns]
    later = _STEEPENING * np.abs(beyond * dates).max(axis=1, keepdims=True)
    turning_back = np.minimum(later, _STEEPENING) * (stepped - own)
    every = np.concatenate([going_on, turning_back])
    return np.array([every.min(axis=0, initial=0.0), every.max(axis=0, initial=0.0)])
