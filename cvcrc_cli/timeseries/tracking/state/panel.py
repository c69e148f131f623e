"""What a tracked artifact keeps of many series, in place of its correctors."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from cvcrc_cli.basics.arrays import Floats, Hashes, Ints
from cvcrc_cli.basics.errors import counted
from cvcrc_cli.tables.table import Batch
from cvcrc_cli.timeseries.series.forecasts import Wanted
from cvcrc_cli.timeseries.series.layout import PanelLayout
from cvcrc_cli.timeseries.series.learner import SeriesLearner
from cvcrc_cli.timeseries.series.past import places_among
from cvcrc_cli.timeseries.tracking.state.identity import RowKeys

_WORST_SERIES = 5


def row_keys(wanted: Wanted) -> RowKeys:
    """A forecast is known by its series, time and origin alone."""
    keys = wanted.keys
    return RowKeys(wanted.times.astype(float), keys, wanted.value_keys, keys, 0 * keys)


@dataclass(frozen=True)
class SeriesRecord:
    series: Hashes
    names: tuple[str, ...]
    sums: Floats
    """For each series: its rows, their losses, those that were bounded, and their sizes."""

    @classmethod
    def empty(cls) -> "SeriesRecord":
        return cls(np.zeros(0, dtype=np.uint64), (), np.zeros((0, 4)))

    def added(
        self, series: Hashes, losses: Floats, sizes: Floats, named: Callable[[Ints], list[str]]
    ) -> "SeriesRecord":
        """`named` gives the names of the series of some rows."""
        distinct, firsts = np.unique(series, return_index=True)
        places, known = places_among(self.series, distinct)
        merged = np.insert(self.series, places[~known], distinct[~known])
        names = np.insert(np.array(self.names, dtype=object), places[~known], named(firsts[~known]))
        sums = np.insert(self.sums, places[~known], 0.0, axis=0)
        rows = np.searchsorted(merged, series)
        for column, values in enumerate(
            (None, losses, np.isfinite(sizes), np.nan_to_num(sizes, posinf=0.0))
        ):
            sums[:, column] += np.bincount(rows, values, len(merged))
        return SeriesRecord(merged, tuple(names), sums)

    @property
    def risks(self) -> Floats:
        return np.asarray(self.sums[:, 1] / self.sums[:, 0])

    def worst(self, alpha: float) -> list[dict[str, Any]]:
        """By how many standard errors they exceed alpha, so that one early miss does not lead."""
        order = np.argsort((alpha - self.risks) * np.sqrt(self.sums[:, 0]), kind="stable")
        return [
            {
                "series": self.names[place],
                "rows": round(rows),
                "risk": losses / rows,
                "inefficiency": sizes / bounded if bounded else None,
            }
            for place in order[:_WORST_SERIES]
            for rows, losses, bounded, sizes in [self.sums[place].tolist()]
        ]


@dataclass(frozen=True)
class Panel:
    layout: PanelLayout
    learner: SeriesLearner
    record: SeriesRecord
    trust: float
    """With a horizon, how much of the model's change to the smoothed forecast is kept."""

    @property
    def steps(self) -> int:
        return self.learner.steps

    @property
    def horizon(self) -> int | None:
        """Set where the forecasts are made here, from the history alone."""
        return self.steps if self.learner.from_the_past else None

    def wanted(self, batch: Batch, segments: Ints) -> Wanted:
        layout, times = self.layout, self.layout.required_periods(batch)
        origins = layout.origins_of(batch, times, self.learner.past.end)
        if np.any(times - origins > self.steps):
            batch.table.notes.warn(
                f"Calibration saw {counted(self.steps, 'step')}, so forecasts beyond them get the "
                "whole range. Calibrate again with --resume, on forecasts that reach as far."
            )
        return Wanted(layout.series_of(batch), times, origins, segments.astype(np.int64))

    def cells(self, wanted: Wanted, count: int) -> Ints:
        """Each row's segment and step as one number. `count` for one that has no threshold."""
        cells = wanted.segments * self.steps + wanted.steps - 1
        return np.where((wanted.steps > self.steps) | (cells >= count), count, cells)


def describe_panel(panel: Panel) -> dict[str, Any]:
    """For the reports."""
    layout = panel.layout
    return {
        "series": list(layout.series),
        "series_count": len(panel.learner.past.series),
        "origin": layout.origin.name if layout.origin else None,
        "horizon": panel.horizon,
        "step_count": panel.steps,
        "spacing": layout.spacing.name,
        "season": panel.learner.season,
    }
