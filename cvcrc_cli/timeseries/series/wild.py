"""Values that are far from all others of their series, as when a decimal point is lost.

Arrays are series by targets by periods, and NaN is a gap.
"""

import numpy as np

from cvcrc_cli.basics.arrays import Bools, Floats

_FEWEST_VALUES = 8
"""A series with fewer values than this has no level to be far from."""
_MOST_WILD = 2
"""Only this many of a series' values can be wild. One more, and they are a level or a habit."""
_FAR = 8.0
"""A wild value lies this many times as far from the median as any other."""
_LEAST_SHARE = 0.5
"""It also lies this share of the median away, however steady the series is."""
_TINY = 20.0
"""A positive value that is this many times smaller than all others is wild too."""
_SETTLING = 14
"""Forecasts take this many periods to settle after a wild jump, or two seasons if that is more."""


def wild_values(values: Floats, season: int) -> Bools:
    """Which values are wild. A peak that comes again one season later is not."""
    counts, ordered = np.sum(~np.isnan(values), axis=-1, keepdims=True), np.sort(values)
    median = np.take_along_axis(ordered, np.maximum(counts - 1, 0) // 2, axis=-1)
    distances = np.abs(values - median)
    limit = np.maximum(_FAR * _largest_tame(distances), _LEAST_SHARE * np.abs(median))
    tiny = (values > 0) & (_TINY * values < ordered[..., [_MOST_WILD]])
    wild = (((distances > limit) & (limit > 0)) | tiny) & (counts >= _FEWEST_VALUES)
    if season > 1:
        again = wild[..., season:] & wild[..., :-season]
        wild[..., season:] &= ~again
        wild[..., :-season] &= ~again
    return np.asarray(wild)


def bounds_after_a_jump(values: Floats, season: int) -> tuple[Floats, Floats]:
    """For each series and target, the least and the most that it should be forecast at.

    Trends and seasons take a wild jump for their own, and would carry a forecast past both levels.
    So for a while after one, these are the series' extremes. Otherwise they are infinite.
    """
    known = np.where(np.isnan(values), 0, np.arange(values.shape[-1]))
    filled = np.take_along_axis(values, np.maximum.accumulate(known, axis=-1), axis=-1)
    before, after = filled[..., :-1], values[..., 1:]
    jumps, smaller = np.abs(after - before), np.minimum(before, after)
    lowest, highest = np.fmin.reduce(values, axis=-1), np.fmax.reduce(values, axis=-1)
    limit = np.maximum(_FAR * _largest_tame(jumps), _LEAST_SHARE * np.abs(lowest)[..., None])
    wild = (jumps > limit) | ((smaller > 0) & (jumps > _TINY * smaller))
    jumped = wild[..., -max(_SETTLING, 2 * season) :].any(axis=-1)
    jumped &= np.sum(~np.isnan(values), axis=-1) >= _FEWEST_VALUES
    return np.where(jumped, lowest, -np.inf), np.where(jumped, highest, np.inf)


def _largest_tame(sizes: Floats) -> Floats:
    """The largest size but for those that may be wild, with a last axis of 1. NaN if too few."""
    place = sizes.shape[-1] - 1 - _MOST_WILD
    largest = np.partition(np.where(np.isnan(sizes), -1.0, sizes), place)[..., [place]]
    return np.where(largest < 0, np.nan, largest)
