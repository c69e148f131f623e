"""What calibration saw of each feature, against which single new rows are judged."""

from dataclasses import replace

import numpy as np

from cvcrc_cli.basics.arrays import Floats, Ints
from cvcrc_cli.basics.schema import Features, Kind
from cvcrc_cli.calibration.artifact import Extent

_TAIL_ROWS = 20
"""The weight of a tail is estimated from at most this many of the farthest values."""
_TAIL_SHARE = 0.2
"""Those are at most this share of all values."""
_LIGHTEST_TAIL = 0.1
"""Even values that look bounded may have rare larger ones."""
_HEAVIEST_TAIL = 1.5
"""This is also assumed where too few values leave the median to tell."""
_LEAST_REACH = 0.25
"""Each side reaches at least this share of the whole range, however near the median its end is."""


def extents_of(features: Features, sample: Features, groups: Ints | None) -> tuple[Extent, ...]:
    """Gaps, categories and ends are those of all rows. The shape of a tail is the sample's."""
    values, extents = features.values, []
    gaps = np.isnan(values).mean(axis=0).tolist()
    lowest, highest = np.fmin.reduce(values).tolist(), np.fmax.reduce(values).tolist()
    for index, column in enumerate(features.columns):
        low, high = lowest[index], highest[index]
        if column.kind is Kind.CATEGORY:
            lone, paired = _rare_shares(values[:, index], groups)
            extent = Extent(gaps[index], lone=lone, paired=paired)
        elif column.kind is Kind.NUMBER and len(cells := _present(sample.values[:, index])):
            # A column of only 0 or only 1 is a flag whose other value is rare.
            start, end = (0.0, 1.0) if low == high in (0, 1) else (low, high)
            median, least = float(np.median(cells)), _LEAST_REACH * (end - start)
            below, above = max(median - start, least), max(end - median, least)
            extent = Extent(gaps[index], 0.0, median, below, above, _tail(cells - median))
        else:  # New rows are bound to have later dates, and yes or no cannot be far out.
            extent = Extent(gaps[index])
        has_ends = column.kind in (Kind.NUMBER, Kind.TIME) and low < high
        extents.append(replace(extent, lowest=low, highest=high) if has_ends else extent)
    return tuple(extents)


def _present(values: Floats) -> Floats:
    return values[~np.isnan(values)]


def _rare_shares(cells: Floats, groups: Ints | None) -> tuple[float, float]:
    """The shares of rows whose category just one unit has, and whose category just two have."""
    present = ~np.isnan(cells)
    levels = once_for_each_unit = cells[present].astype(np.int64)
    if groups is not None:
        count = levels.max(initial=0) + 1
        once_for_each_unit = np.unique(groups[present] * count + levels) % count
    units = np.bincount(once_for_each_unit)[levels]
    return float(np.sum(units == 1) / len(cells)), float(np.sum(units == 2) / len(cells))


def _tail(deviations: Floats) -> float:
    """Hill's estimate of the power of the number of rows by which their largest deviation grows."""
    count = int(np.clip(_TAIL_SHARE * len(deviations), 1, _TAIL_ROWS))
    largest = np.sort(np.abs(deviations))[-count - 1 :]
    if len(largest) < 2 or not largest[0]:
        return _HEAVIEST_TAIL
    estimate = np.mean(np.log(largest[1:]) - np.log(largest[0]))
    return float(np.clip(estimate, _LIGHTEST_TAIL, _HEAVIEST_TAIL))
