"""Fitting the `adaptive` score's scale to a training set's own out-of-sample errors.

The logarithm of an error's size is a trend in the prediction, plus slow waves in each feature. The
errors' skew then shares that scale between the two sides.
"""

from dataclasses import replace

import numpy as np

from cvcrc_cli.basics.arrays import Floats
from cvcrc_cli.basics.outliers import drawn_in
from cvcrc_cli.models.fitted.smooth_scale import ErrorProfile, SmoothScale, relative_scale
from cvcrc_cli.models.learners.base import TrainingSet
from cvcrc_cli.models.learners.smoothing.columns import Columns
from cvcrc_cli.models.learners.smoothing.leave_one_out import LeaveOneOut
from cvcrc_cli.models.learners.smoothing.soft_ridge import Penalties
from cvcrc_cli.models.learners.smoothing.waves import Regression

_LARGEST_RESIDUAL = 4.0
"""In mean residuals. One wild row would otherwise set the width of all its neighbours."""
_TREND_PENALTY = 12.0
"""Shrinks the trend's slope as this many rows with no trend would."""
_FEATURE_PENALTIES = Penalties(np.logspace(0.25, 2.25, 5), sharpness=40.0)
_MOST_COLUMNS = 256
"""Of a wider table, evenly spaced ones, to bound the time and the size."""
_TAILS = np.linspace(0.9, 0.98, 9)
"""The skew compares these quantiles of the errors with their mirror images."""
_SKEW_ROWS, _MOST_SKEW = 75, 0.7
"""It is shrunk as this many rows with no skew would shrink it."""
_LEAN = 0.5
"""The interval score is least when both tails are missed equally, but the narrowest interval leans
less than that. This share of the skew gets most of both."""
_USUAL_COVERAGE = 0.88


def fit_smooth_scale(
    training: TrainingSet, out_of_sample: Floats, typical: Floats, columns: Columns
) -> tuple[SmoothScale, Floats, Floats]:
    """The scale, and its out-of-sample values above and below these predictions."""
    targets, centres, typical = training.targets.T, out_of_sample.T, typical[:, None]
    errors = (targets - centres) / typical
    sizes = np.clip(np.abs(errors), 1e-6, _LARGEST_RESIDUAL)
    sizes /= _mean(sizes)
    distances = drawn_in(training.targets - np.median(training.targets, axis=0))
    unset, deviation = np.zeros_like(typical), distances.std(axis=0)[:, None]
    profile = ErrorProfile(
        typical=typical,
        centre=_mean(centres),
        spread=np.maximum(centres.std(axis=1, keepdims=True), 0.1 * np.fmax(deviation, typical)),
        least=centres.min(axis=1, keepdims=True),
        intercept=unset,
        slope=unset,
        skew=unset,
        bottom=targets.min(axis=1, keepdims=True),
        reach=unset,
    )
    intercept, slope = _gamma_regression(profile.standardised(centres), sizes)
    profile = replace(profile, intercept=intercept, slope=slope)

    # One more step of the same regression, in the features.
    trend, columns = profile.trend(centres), columns.thinned(_MOST_COLUMNS)
    excess = np.minimum(sizes * np.exp(-trend) - 1, _LARGEST_RESIDUAL)
    regression = Regression.additive(columns, LeaveOneOut.of(True, training.groups))
    member = regression.fit((excess - _mean(excess)).T, _FEATURE_PENALTIES)

    relative = errors / relative_scale(trend + member.out_of_sample.T)
    skew = _skew(relative)
    reach = _quantile(np.abs(relative) / (1 + skew * np.sign(errors)), np.array([_USUAL_COVERAGE]))
    profile = replace(profile, skew=skew, reach=typical * np.maximum(reach, 1e-12))
    above, below = profile.sides(centres, member.out_of_sample.T)
    return SmoothScale(columns.encoding, member.series, profile), above.T, below.T


def _gamma_regression(predictions: Floats, sizes: Floats) -> tuple[Floats, Floats]:
    """Each target's intercept and slope."""
    centred, slope = predictions - _mean(predictions), np.zeros((len(sizes), 1))
    penalty = _TREND_PENALTY / sizes.shape[1]
    for _ in range(6):
        relative = sizes * np.exp(-slope * centred)
        relative = np.minimum(relative / _mean(relative), 1.5 * _LARGEST_RESIDUAL)
        slope += (_mean(centred * relative) - penalty * slope) / (_mean(centred**2) + penalty)
    return np.log(_mean(sizes * np.exp(-slope * predictions))), slope


def _skew(errors: Floats) -> Floats:
    above, below = (_quantile(side, _TAILS) for side in (errors, -errors))
    skew, rows = (above - below) / np.maximum(above + below, 1e-300), errors.shape[1]
    return np.asarray(_LEAN * np.clip(skew, -_MOST_SKEW, _MOST_SKEW) * rows / (rows + _SKEW_ROWS))


def _mean(values: Floats) -> Floats:
    return np.asarray(values.sum(axis=-1, keepdims=True) / values.shape[-1])


def _quantile(values: Floats, levels: Floats) -> Floats:
    """The mean of these quantiles."""
    return _mean(np.sort(values)[:, np.round(levels * (values.shape[1] - 1)).astype(int)])
