"""Each series' own part of a panel's record, by which the worst are named."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cvcrc_cli.basics.arrays import Bools, Floats, Hashes
from cvcrc_cli.timeseries.series.history import History
from cvcrc_cli.timeseries.series.layout import PanelLayout
from cvcrc_cli.timeseries.series.past import places_among

_WORST_SERIES = 5
"""A report names this many series."""


@dataclass(frozen=True)
class SeriesRecord:
    series: Hashes
    names: tuple[str, ...]
    sums: Floats
    """For each series: its rows, their losses, those that were bounded, and their sizes."""
    passed_over: Floats
    """For each series, the latest origin from which it got no forecast. -inf if there is none."""

    @classmethod
    def empty(cls) -> "SeriesRecord":
        return cls(np.zeros(0, dtype=np.uint64), (), np.zeros((0, 4)), np.zeros(0))

    def enrolled(self, history: History, layout: PanelLayout) -> "SeriesRecord":
        """The record with a place for each series of this history."""
        if not len(new := np.flatnonzero(~places_among(self.series, history.series)[1])):
            return self
        series, firsts = np.unique(history.series[new], return_index=True)
        return self.with_series(series, layout.names_of(history.rows.batch.take(new[firsts])))

    def with_series(self, series: Hashes, names: Sequence[str]) -> "SeriesRecord":
        """The record with a place for each of these series, which are sorted."""
        places, known = places_among(self.series, series)
        places, added = places[~known], np.array(names, dtype=object)[~known]
        return SeriesRecord(
            np.insert(self.series, places, series[~known]),
            tuple(np.insert(np.array(self.names, dtype=object), places, added)),
            np.insert(self.sums, places, 0.0, axis=0),
            np.insert(self.passed_over, places, -np.inf),
        )

    def names_of(self, series: Hashes) -> list[str]:
        return [self.names[place] for place in np.searchsorted(self.series, series)]

    def passing_over(self, chosen: Bools, origin: int) -> "SeriesRecord":
        return replace(self, passed_over=np.where(chosen, origin, self.passed_over))

    def added(self, series: Hashes, losses: Floats, sizes: Floats) -> "SeriesRecord":
        """The record with these rows, whose series it must have."""
        rows, sums = np.searchsorted(self.series, series), self.sums.copy()
        for column, values in enumerate(
            (None, losses, np.isfinite(sizes), np.nan_to_num(sizes, posinf=0.0))
        ):
            sums[:, column] += np.bincount(rows, values, len(sums))
        return replace(self, sums=sums)

    @property
    def judged(self) -> Bools:
        """Which series have had a set judged."""
        return np.asarray(self.sums[:, 0] > 0)

    @property
    def risks(self) -> Floats:
        return np.asarray(self.sums[:, 1] / np.maximum(self.sums[:, 0], 1))

    def worst(self, alpha: float) -> list[dict[str, Any]]:
        """The series most standard errors above alpha, so that one early miss does not lead."""
        order = np.argsort((alpha - self.risks) * np.sqrt(self.sums[:, 0]), kind="stable")
        return [
            {
                "series": self.names[place],
                "rows": round(rows),
                "risk": losses / rows,
                "inefficiency": sizes / bounded if bounded else None,
            }
            for place in order[self.judged[order]][:_WORST_SERIES]
            for rows, losses, bounded, sizes in [self.sums[place].tolist()]
        ]
