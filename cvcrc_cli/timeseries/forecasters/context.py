"""All that a forecaster may know: each series' past up to an origin, and its known features."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cvcrc_cli.basics.arrays import Floats, Hashes, Ints
from cvcrc_cli.basics.schema import Column, Features, Kind
from cvcrc_cli.timeseries.series.calendar import Calendar
from cvcrc_cli.timeseries.series.forecasts import Wanted
from cvcrc_cli.timeseries.series.layout import PanelLayout
from cvcrc_cli.timeseries.series.smoothing import SimpleForecasts, simple_forecasts

RECENT_PERIODS = 28
"""A known feature is also compared with its mean over these, whose effect the past has had."""


class Known:
    """A history's rows by series and period. A period with no row has the latest one before it."""

    def __init__(
        self, series: Hashes, periods: Ints, features: Features, layout: PanelLayout
    ) -> None:
        self._layout = layout
        self._series, codes = np.unique(series, return_inverse=True)
        keys = self._keys(codes, periods)
        self._order = np.argsort(keys, kind="stable")
        self._sorted, self.features = keys[self._order], features

    def rows(self, series: Hashes, periods: Ints) -> Ints:
        """The row for each series and period. Each series must have one up to that period."""
        return self._order[self._after(series, periods) - 1]

    def at(self, wanted: Wanted) -> Features:
        """The features of each forecast's period, and each number less its recent mean."""
        features = self.features.take(self.rows(wanted.series, wanted.times))
        values, columns = [*features.values.T], list(features.columns)
        start, end = (
            self._after(wanted.series, wanted.origins - back) for back in (RECENT_PERIODS, 0)
        )
        for index, column in enumerate(features.columns):
            if column == self._layout.time:
                values[index] = self._layout.spacing.times(wanted.times)
            elif column.kind in (Kind.NUMBER, Kind.BOOLEAN):
                past = self.features.values[self._order, index]
                sums, counts = (
                    np.append(0, np.cumsum(a)) for a in (np.nan_to_num(past), ~np.isnan(past))
                )
                usual = (sums[end] - sums[start]) / (counts[end] - counts[start])
                # Rounding hides the last bits of the sums, which depend on the other rows.
                values.append(values[index].astype(np.float32) - usual.astype(np.float32))
                columns.append(Column(f"{column.name}:change", Kind.NUMBER))
        return Features(np.column_stack([np.zeros((len(wanted), 0)), *values]), tuple(columns))

    def _after(self, series: Hashes, periods: Ints) -> Ints:
        keys = self._keys(np.searchsorted(self._series, series), periods)
        return np.searchsorted(self._sorted, keys, side="right")

    @staticmethod
    def _keys(codes: Ints, periods: Ints) -> Ints:
        return np.asarray((codes.astype(np.int64) << 40) + periods + 2**39)


@dataclass(frozen=True)
class Context:
    """Some forecasts to make. Nothing in it comes from after a forecast's origin, but `known`."""

    wanted: Wanted
    pasts: Floats
    """For each pair of a series and an origin: targets by periods, which end at that origin."""
    places: Ints
    """Each forecast's pair."""
    known: Known
    calendar: Calendar
    season: int
    steps: int

    @cached_property
    def simple(self) -> SimpleForecasts:
        """The forecaster and the corrections both start from these, so they are made once."""
        paths = simple_forecasts(self.pasts, self.season, self.steps)
        return paths.at(self.places, self.wanted.steps - 1)
