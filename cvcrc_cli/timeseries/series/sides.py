"""How far an interval reaches below its centre and above it, as factors on the scale."""

import numpy as np

from cvcrc_cli.basics.arrays import Bools, Floats

_UNIT_SHARE = 0.3
"""A scale moves this share of the way to what its unit suggests, which rests on a longer past."""
_SKEW = 0.5
"""Near zero, this share of a scale over its centre moves from below the centre to above it."""
_MOST_SKEW = 0.9
"""The side below shrinks by at most this share."""
_SPREAD_SHARE = 0.5
"""Where a raw forecast has ends, each side moves this share of the way to what they suggest."""
_ERRORS_IN_A_SPREAD = 2.0
"""An end of a 90% interval lies about this many mean errors from the centre."""
_FARTHEST = 8.0
"""A suggestion counts as at most this many times larger or smaller than the scale."""


def sides_of(
    scales: Floats, borrowed: Floats, centres: Floats, never_negative: Bools, ends: Floats | None
) -> Floats:
    """The factors below and above, along a last axis. The other arrays are rows by targets.

    `borrowed` is the scale that the unit suggests, and `ends` are the raw forecasts' offsets.
    """
    ratios = np.where(never_negative, _SKEW * scales / np.maximum(centres, 1e-9 * scales), 0.0)
    skews = np.minimum(ratios / (1 + ratios), _MOST_SKEW)
    sides = np.stack([1 - skews, 1 + skews / 2], axis=-1)
    sides *= _bounded(borrowed / scales)[..., None] ** _UNIT_SHARE
    if ends is None:
        return sides
    spreads = np.abs(np.stack(np.hsplit(ends, 2), axis=-1)) / _ERRORS_IN_A_SPREAD
    # A series that is too new to have a unit has only a guess for a scale.
    shares = np.where(np.isnan(borrowed), 1.0, _SPREAD_SHARE)[..., None]
    return np.asarray(sides * _bounded(spreads / scales[..., None] / sides) ** shares)


def _bounded(ratios: Floats) -> Floats:
    return np.clip(np.nan_to_num(ratios, nan=1.0), 1 / _FARTHEST, _FARTHEST)
