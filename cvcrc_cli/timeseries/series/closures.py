"""Hours or days at which a series is zero because it is closed, as a bank is at night.

Values are series by targets by periods, and NaN is a gap.
"""

import numpy as np

from cvcrc_cli.basics.arrays import Bools, Floats
from cvcrc_cli.timeseries.series.smoothing import by_phase, fading_mean

_FEWEST_SEASONS = 3
"""A phase is closed once it has been zero in this many seasons, and never anything else."""
_SELDOM = 0.1
"""The other phases must have under this share of zeros, or the series is merely sparse."""


def closed_phases(values: Floats, season: int) -> Bools:
    """Which phases are closed, as series by phases. The next period's phase is first."""
    cycles = by_phase(np.abs(values).max(axis=1), season)
    seen, zeros = np.sum(~np.isnan(cycles), axis=2), np.sum(cycles == 0, axis=2)
    closed = (zeros == seen) & (seen >= _FEWEST_SEASONS)
    is_steady = np.sum(zeros, axis=1, where=~closed) < _SELDOM * np.sum(seen, axis=1, where=~closed)
    return np.asarray(closed & is_steady[:, None])


def holidays(values: Floats, season: int) -> Bools:
    """The zeros in the busy phases of a series that has closed ones. The targets' axis is of 1.

    Zeros since its last other value are not among them, as it may have closed for good.
    """
    sizes, phases = np.abs(values).max(axis=1), np.arange(-values.shape[2], 0) % season
    busy = fading_mean(by_phase(sizes, season), np.inf) > fading_mean(sizes, np.inf)[:, None] / 2
    busy &= closed_phases(values, season).any(axis=1, keepdims=True)
    reopened = np.logical_or.accumulate(sizes[:, ::-1] > 0, axis=1)[:, ::-1]
    return np.asarray((sizes == 0) & busy[:, phases] & reopened)[:, None]
