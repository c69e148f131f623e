"""Signs that rows are in time order, where a guarantee about exchangeable rows does not hold."""

from collections import Counter

import numpy as np

from cvcrc_cli.basics.arrays import Floats
from cvcrc_cli.basics.errors import counted, quoted
from cvcrc_cli.basics.notes import Notes
from cvcrc_cli.basics.outliers import tame_range
from cvcrc_cli.basics.schema import DAY, Features, Kind
from cvcrc_cli.calibration.artifact import DriftSummary

_MARGIN, _MARGIN_IN_GAPS = 0.05, 8
"""A date is well outside beyond this share of the range, and this many mean gaps between rows."""
_SHARE_OUTSIDE = 0.1
"""Fewer rows than this are stray dates, which a random split has too."""
_CLEAR_CORRELATION, _SURE_DEVIATIONS = 0.15, 4.5
_PLACEHOLDERS = 1_000 * 365 * DAY
"""A date after about the year 3000 means "never"."""


def date_ranges(features: Features) -> dict[str, tuple[float, ...]]:
    """Without placeholders such as 9999-12-31, and without columns of times of day."""
    ranges: dict[str, tuple[float, ...]] = {}
    for column, values in zip(features.columns, features.values.T, strict=True):
        if column.kind is Kind.TIME:
            lowest, highest = tame_range(values)
            dates = values[(values >= lowest) & (values <= highest)]
            if len(dates) and not 0 <= dates.min() <= dates.max() < DAY:
                ranges[column.name] = (float(dates.min()), float(dates.max()))
    return ranges


def count_outside(summary: DriftSummary, features: Features) -> Counter[str]:
    outside: Counter[str] = Counter()
    for column, values in zip(features.columns, features.values.T, strict=True):
        if column.name in summary.date_ranges:
            first, last = summary.date_ranges[column.name]
            gaps = _MARGIN_IN_GAPS * summary.rows_per_unit / summary.of_rows.rows
            margin = (last - first) * max(_MARGIN, gaps)
            beyond = (values < first - margin) | (values > last + margin)
            outside[column.name] = int(np.sum(beyond & (values < _PLACEHOLDERS)))
    return outside


def warn_of_dates_outside(
    summary: DriftSummary, outside: Counter[str], rows: int, notes: Notes
) -> list[str]:
    names = [name for name, count in outside.items() if count >= _SHARE_OUTSIDE * rows > 0]
    for name in names[:1]:
        first, last = (np.datetime64(int(end // DAY), "D") for end in summary.date_ranges[name])
        notes.warn(
            f"{quoted(name)} lies well outside calibration's {first} to {last} in "
            f"{counted(outside[name], 'row')}, where the guarantee may not hold. For rows in time "
            f"order, calibrate with --time {quoted(name)}. "
            f"If the date does not matter, calibrate with --ignore {quoted(name)}."
        )
    return names


def warn_of_correlated_errors(features: Features, errors: Floats, notes: Notes) -> None:
    """The rows must be independent units in random order. `errors` has a column for each kind."""
    dated = date_ranges(features)
    for column, dates in zip(features.columns, features.values.T, strict=True):
        if column.name not in dated:
            continue
        order = np.argsort(dates, kind="stable")[: np.sum(~np.isnan(dates))]
        correlation = max(_neighbour_correlation(kind) for kind in errors[order].T)
        if correlation > max(_CLEAR_CORRELATION, _SURE_DEVIATIONS / len(order) ** 0.5):
            notes.warn(
                f"Held-out errors are alike in rows that are close in {quoted(column.name)} "
                f"(correlation {correlation:.2f}), so the guarantee may not hold for later rows. "
                f"For rows in time order, calibrate with --time {quoted(column.name)}."
            )
            return


def _neighbour_correlation(values: Floats) -> float:
    """Of ranks, so that two wild errors cannot make it."""
    _, which, counts = np.unique(values, return_inverse=True, return_counts=True)
    ranks = (np.cumsum(counts) - counts / 2)[which]
    ranks -= ranks.mean()
    return float(ranks[1:] @ ranks[:-1] / max(float(ranks @ ranks), 1.0))
