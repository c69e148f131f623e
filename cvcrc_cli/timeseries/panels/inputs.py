"""What a model sees of a series' past, and of what is known about the period that it forecasts."""

from dataclasses import dataclass

import numpy as np

from cvcrc_cli.basics.arrays import Floats, Hashes, Ints
from cvcrc_cli.basics.predictions import RawPredictions
from cvcrc_cli.basics.schema import Column, Features, Kind
from cvcrc_cli.basics.threads import map_in_order
from cvcrc_cli.models.fitted.ensemble import FoldModels
from cvcrc_cli.timeseries.series.forecasts import Wanted
from cvcrc_cli.timeseries.series.layout import PanelLayout
from cvcrc_cli.timeseries.series.smoothing import (
    by_phase,
    fading_mean,
    latest_values,
    simple_forecasts,
)
from cvcrc_cli.timeseries.tracking.state.calendar import Calendar

RECENT_PERIODS = 28
"""A known feature is also compared with its mean over these, whose effect the past has had."""
_FARTHEST_FEATURE, _FARTHEST_TARGET = 20.0, 8.0
"""In units."""
_LAGS = 3
_ROWS_IN_A_BLOCK = 16_384


class Known:
    """A history's rows by series and period. A period with no row has the latest one before it."""

    def __init__(self, series: Hashes, periods: Ints, features: Features) -> None:
        self._series, codes = np.unique(series, return_inverse=True)
        keys = self._keys(codes, periods)
        self._order = np.argsort(keys, kind="stable")
        self._sorted, self.features = keys[self._order], features

    def rows(self, series: Hashes, periods: Ints) -> Ints:
        """Each series must have a row up to its period."""
        return self._order[self._after(series, periods) - 1]

    def at(self, wanted: Wanted, layout: PanelLayout) -> Features:
        features = self.features.take(self.rows(wanted.series, wanted.times))
        values, columns = [*features.values.T], list(features.columns)
        start, end = (
            self._after(wanted.series, wanted.origins - back) for back in (RECENT_PERIODS, 0)
        )
        for index, column in enumerate(features.columns):
            if column == layout.time:
                values[index] = layout.spacing.times(wanted.times)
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
class ModelInputs:
    """A model forecasts how far a value lies from the smoothed forecast, in its series' unit."""

    features: Features
    smoothed: Floats
    units: Floats

    @classmethod
    @np.errstate(all="ignore")
    def of(
        cls,
        past: Floats,
        rows: Ints,
        wanted: Wanted,
        season: int,
        steps: int,
        known: Features,
        calendar: Calendar,
    ) -> "ModelInputs":
        """`past` is series by targets by periods, and `rows` are each forecast's place in it."""
        step = wanted.steps - 1
        simple = simple_forecasts(past, season, steps).at(rows, step)
        units = np.nan_to_num(simple.unit) * wanted.steps[:, None] ** 0.25
        phases, last = by_phase(past, season), latest_values(past)
        others = {
            "last_season": simple.seasonal,
            "recent_seasons": fading_mean(phases, 3.0)[rows, :, step % season],
            "level": simple.level,
            "recent_mean": fading_mean(past, max(season, 4))[rows],
            "mean": fading_mean(past, np.inf)[rows],
        }
        parts = {name: (values - simple.smoothed) / units for name, values in others.items()}
        for lag in sorted({*range(1, _LAGS + 1), season}):
            parts[f"change_{lag}"] = (last - past[:, :, -1 - lag])[rows] / units
        parts["unit_over_level"] = np.minimum(units / np.abs(simple.smoothed), 3.0)
        clipped = [
            np.nan_to_num(np.clip(p, -_FARTHEST_FEATURE, _FARTHEST_FEATURE)) for p in parts.values()
        ]
        names = [f"{name}:{target + 1}" for name in parts for target in range(past.shape[1])]
        known = calendar.expand(known)
        columns = (*(Column(name, Kind.NUMBER) for name in (*names, ":step")), *known.columns)
        values = np.column_stack([*clipped, wanted.steps, known.values])
        return cls(Features(values, columns), simple.smoothed, units)

    @np.errstate(all="ignore")
    def targets(self, truth: Floats) -> Floats:
        return np.nan_to_num(
            np.clip((truth - self.smoothed) / self.units, -_FARTHEST_TARGET, _FARTHEST_TARGET)
        )

    @np.errstate(all="ignore")
    def moves(self, models: FoldModels, threads: int) -> Floats:
        blocks = [
            slice(s, s + _ROWS_IN_A_BLOCK) for s in range(0, len(self.units), _ROWS_IN_A_BLOCK)
        ]
        parts = map_in_order(
            lambda rows: models.predict(self.features.take(rows)).centres[0], blocks, threads
        )
        moves: Floats = np.clip(np.vstack(list(parts)), -_FARTHEST_TARGET, _FARTHEST_TARGET)
        return np.nan_to_num(moves)

    def predicted(self, moves: Floats) -> RawPredictions:
        return RawPredictions((self.smoothed + moves * self.units)[None], np.ones((1, 1, 1)))
