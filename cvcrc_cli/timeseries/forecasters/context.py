"""All that a forecaster may know: each series' past up to an origin, and its known features."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from cvcrc_cli.basics.arrays import Bools, Floats, Ints
from cvcrc_cli.basics.schema import Column, Features
from cvcrc_cli.timeseries.series.calendar import Calendar
from cvcrc_cli.timeseries.series.forecasts import Wanted
from cvcrc_cli.timeseries.series.layout import PanelLayout
from cvcrc_cli.timeseries.series.seasons import Seasons
from cvcrc_cli.timeseries.series.smoothing import SimpleForecasts, simple_forecasts


@dataclass(frozen=True)
class Context:
    """Some forecasts to make. Nothing in it comes from after a forecast's origin, but `known`."""

    wanted: Wanted
    known: Features
    """The features of each forecast's period, but for its time."""
    places: Ints
    """Each forecast's pair of a series and an origin."""
    pasts: Floats
    """For each pair: targets by periods up to its origin. Wild values and holidays are gaps."""
    past_features: Floats
    """For each pair: known features by periods. They are NaN where the series has no value."""
    columns: tuple[Column, ...]
    """All of the features, with the time in its place."""
    layout: PanelLayout
    calendar: Calendar
    seasons: Seasons
    steps: int

    @cached_property
    def simple(self) -> SimpleForecasts:
        """The forecaster and the corrections both start from these, so they are made once."""
        paths = simple_forecasts(self.pasts, self.seasons, self.steps)
        return paths.at(self.places, self.wanted.steps - 1)

    def of_pairs(self, chosen: Bools) -> "Context":
        """The forecasts of some of the pairs."""
        rows = chosen[self.places]
        return replace(
            self,
            wanted=self.wanted.take(rows),
            known=self.known.take(rows),
            places=(np.cumsum(chosen) - 1)[self.places[rows]],
            pasts=self.pasts[chosen],
            past_features=self.past_features[chosen],
        )

    def with_known(self, values: Floats) -> "Context":
        """The same forecasts with other values of the features, and no need to smooth again."""
        other = replace(self, known=Features(values, self.known.columns))
        vars(other)["simple"] = self.simple
        return other


def known_columns(columns: tuple[Column, ...], layout: PanelLayout) -> tuple[Column, ...]:
    """The features but for the time, which the calendar gives for any period."""
    return tuple(column for column in columns if column != layout.time)


def known_codes(features: Features, columns: tuple[Column, ...]) -> Floats:
    """The values, with one code for all unseen levels, which each file numbers its own way."""
    most = [column.first_unseen for column in columns]
    return np.asarray(np.minimum(features.values, most))
