"""A panel's history as it stood at any origin, for a forecaster to train and rehearse on."""

from itertools import count
from math import gcd

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from cvcrc_cli.basics.arrays import Floats, Hashes, Ints
from cvcrc_cli.basics.errors import DataError, counted
from cvcrc_cli.basics.hashing import occurrence_numbers
from cvcrc_cli.basics.schema import Features
from cvcrc_cli.timeseries.forecasters.context import Context, known_columns
from cvcrc_cli.timeseries.series.calendar import Calendar
from cvcrc_cli.timeseries.series.closures import holidays
from cvcrc_cli.timeseries.series.forecasts import Wanted
from cvcrc_cli.timeseries.series.history import History
from cvcrc_cli.timeseries.series.layout import PanelLayout
from cvcrc_cli.timeseries.series.past import places_among
from cvcrc_cli.timeseries.series.seasons import Seasons
from cvcrc_cli.timeseries.series.wild import wild_values

_MOST_PERIODS = 5_000
"""Training looks at this many latest periods."""
_MOST_SERIES = 2_000
"""It looks at a sample of this many series."""
_SERIES_FOR_CHANGES = 20
"""This many of them show which features change."""
_ORIGINS = 70
"""A rehearsal forecasts every step from this many origins, where the history is long enough."""
_WEEKS = 2
"""With two seasons it spans this many of the longer, up to a quarter of the history."""


class Archive:
    """Here a series is its place in the sample, and a period counts from the first one kept."""

    def __init__(
        self,
        history: History,
        features: Features,
        segments: Ints,
        layout: PanelLayout,
        calendar: Calendar,
        seasons: Seasons,
        steps: int,
        lengths: tuple[int, int],
    ) -> None:
        """The history has one row for each value. A past has `lengths` of values and features."""
        self._columns, self._layout, self._lengths = features.columns, layout, lengths
        self.steps, self.seasons = steps, seasons
        self._calendar, self._segments = calendar, segments
        end = int(history.periods.max())
        self._start = max(int(history.periods.min()), end + 1 - _MOST_PERIODS)
        self.periods = periods = end + 1 - self._start
        if periods < steps + 3:
            raise DataError(
                f"The history spans {counted(periods, 'period')}, and --horizon {steps} needs at "
                f"least {steps + 3:,}.",
                "Add earlier rows" + (f", or use --horizon {periods - 3}." if periods > 3 else "."),
            )
        self._series = sampled_series(history, segments, max(_MOST_SERIES, segments.max() + 1))
        places, there = places_among(np.sort(self._series), history.series)
        rows = np.flatnonzero(there & (history.periods >= self._start))
        self._rows = np.full((len(self._series), periods), -1)
        theirs = np.argsort(self._series)[places[rows]]
        self._rows[theirs, history.periods[rows] - self._start] = rows
        self.truth = history.rows.truth
        columns = known_columns(features.columns, layout)
        own = [features.columns.index(column) for column in columns]
        self.known = Features(features.values[:, own], columns)
        seen = self._rows >= 0
        self._latest = np.maximum.accumulate(np.where(seen, np.arange(periods), -np.inf), axis=1)

    @property
    def first_origin(self) -> int:
        """Where the rehearsal starts. At least half of the history lies before it."""
        weeks = min(_WEEKS * self.seasons.long, self.periods // 4) * self.seasons.are_two
        latest = max(self.periods - self.steps - max(_ORIGINS, weeks), self.periods // 2)
        return min(latest, self.periods - 1 - self.steps)

    @property
    def varying_columns(self) -> int:
        """How many targets and known features change within a series."""
        rows = self._rows[:_SERIES_FOR_CHANGES]
        values = np.where(rows[..., None] < 0, np.nan, self.known.values[rows])
        changes = np.fmax.reduce(values, axis=1) > np.fmin.reduce(values, axis=1)
        return int(self.truth.shape[1] + changes.any(axis=0).sum())

    def values_up_to(self, last: int) -> tuple[Ints, ...]:
        """The series and the period of each value."""
        return np.nonzero(self._rows[:, : last + 1] >= 0)

    def rehearsal(self, most: int, most_origins: int) -> tuple[Context, Ints]:
        """Every step from the first origin on, for series enough to give about `most` forecasts.

        Origins are skipped to leave about `most_origins`, in strides that meet every phase.
        """
        first, steps = self.first_origin, self.steps
        least = max(round((self.periods - first - steps) / most_origins), 1)
        stride = next(s for s in count(least) if gcd(s, self.seasons.long) == 1)
        taken = max(most * stride // ((self.periods - first) * steps), self._segments.max() + 1)
        series, times = np.nonzero(self._rows[:taken, first + 1 :] >= 0)
        series, times = np.repeat(series, steps), np.repeat(times + first + 1, steps)
        origins = times - 1 - np.arange(len(times)) % steps
        chosen = (origins >= first) & ((origins - first) % stride == 0)
        context, rows = self.context(series[chosen], times[chosen], origins[chosen])
        if not len(rows):
            raise DataError(
                "No series has a value in the latest periods and one before them.",
                "Add earlier rows.",
            )
        return context, rows

    def context(self, series: Ints, times: Ints, origins: Ints) -> tuple[Context, Ints]:
        """These forecasts, if their series had a value by their origin, and their values' rows."""
        has_a_past = origins - self._latest[series, origins] < self._lengths[0]
        series, times, origins = series[has_a_past], times[has_a_past], origins[has_a_past]
        rows, start = self._rows[series, times], self._start
        segments = self._segments[rows].astype(np.int64)
        wanted = Wanted(self._series[series], times + start, origins + start, segments)
        pairs, places = np.unique(series * self.periods + origins, return_inverse=True)
        pasts, features = (
            self._up_to(*np.divmod(pairs, self.periods), table, length)
            for table, length in zip((self.truth, self.known.values), self._lengths, strict=True)
        )
        pasts[wild_values(pasts, self.seasons.long) | holidays(pasts, self.seasons.long)] = np.nan
        shared = self._columns, self._layout, self._calendar, self.seasons, self.steps
        return Context(wanted, self.known.take(rows), places, pasts, features, *shared), rows

    def _up_to(self, series: Ints, origins: Ints, table: Floats, length: int) -> Floats:
        """For each series and origin: the table's columns by the periods that end there."""
        padded = np.pad(self._rows, [(0, 0), (length - 1, 0)], constant_values=-1)
        rows = sliding_window_view(padded, length, axis=1)[series, origins]
        return np.where(rows[:, None] < 0, np.nan, table[rows].transpose(0, 2, 1))


def sampled_series(history: History, segments: Ints, most: int) -> Hashes:
    """Some series, in an order whose first few are a random sample of each segment's live ones."""
    series, firsts, codes = np.unique(history.series, return_index=True, return_inverse=True)
    ends = np.full(len(series), history.periods.min())
    np.maximum.at(ends, codes, history.periods)
    by_end = np.argsort(ends < ends.max() - _ORIGINS // 2, kind="stable")
    turns = occurrence_numbers(segments[firsts][by_end])
    return series[by_end[np.argsort(turns, kind="stable")][:most]]
