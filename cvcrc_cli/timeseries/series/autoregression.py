"""Forecasts from a series' latest values and those of a day before, by least squares.

With the seasons taken out, an hour that was unusual yesterday tends to be so today, and a rise
tends to go on for a few periods. A smoother of the level sees neither.
"""

import numpy as np

from cvcrc_cli.basics.arrays import Floats

_PENALTY = 0.003
"""The weights are shrunk by this share of each lag's sum of squares, which keeps them stable."""
_MOST_PERIODS = 1_200
"""They are fitted to this many latest periods, which bounds the memory."""


def autoregression(values: Floats, day: int, steps: int) -> Floats:
    """The next steps of each row, within its extremes. A day has `day` periods. NaN is a gap."""
    lags = np.unique([1, 2, 3, day - 1, day, day + 1, day + 2, 2 * day, 2 * day + 1])
    values = values[:, -_MOST_PERIODS - lags[-1] :]
    reach, count, known = int(lags[-1]), values.shape[1], ~np.isnan(values)
    means = np.nansum(values, axis=1, keepdims=True) / known.sum(axis=1, keepdims=True)
    latest = np.maximum.accumulate(np.where(known, np.arange(count), 0), axis=1)
    filled = np.nan_to_num(np.take_along_axis(values, latest, axis=1) - means)
    lowest, highest = filled.min(axis=1), filled.max(axis=1)
    paths = np.pad(filled, [(0, 0), (0, steps)])
    lagged = np.stack([paths[:, reach - lag : count - lag] for lag in lags], axis=1)
    lagged *= known[:, None, reach:]
    grams = lagged @ lagged.swapaxes(1, 2)
    grams += (_PENALTY * grams[:, :1, :1] + 1e-300) * np.eye(len(lags))
    weights = np.linalg.solve(grams, lagged @ paths[:, reach:count, None])[..., 0]
    for period in range(count, count + steps):
        paths[:, period] = np.clip((weights * paths[:, period - lags]).sum(axis=1), lowest, highest)
    return np.asarray(paths[:, count:] + means)
