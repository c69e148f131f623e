"""Each series' own part of a panel's record, by which the worst are named."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cvcrc_cli.basics.arrays import Bools, Floats, Hashes, Ints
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

    def enrolled(self, series: Hashes, named: Callable[[Ints], list[str]]) -> "SeriesRecord":
        """With the series of these rows. `named` gives the names of the series of some of them."""
        if places_among(self.series, series)[1].all():
            return self
        distinct, firsts = np.unique(series, return_index=True)
        places, known = places_among(self.series, distinct)
        names = np.insert(np.array(self.names, dtype=object), places[~known], named(firsts[~known]))
        return SeriesRecord(
            np.insert(self.series, places[~known], distinct[~known]),
            tuple(names),
            np.insert(self.sums, places[~known], 0.0, axis=0),
            np.insert(self.passed_over, places[~known], -np.inf),
        )

    def passing_over(self, chosen: Bools, origin: int) -> "SeriesRecord":
        return replace(self, passed_over=np.where(chosen, origin, self.passed_over))

    def added(
        self, series: Hashes, losses: Floats, sizes: Floats, named: Callable[[Ints], list[str]]
    ) -> "SeriesRecord":
        """The record with these rows. `named` is as for `enrolled`."""
        record = self.enrolled(series, named)
        merged, sums = record.series, record.sums.copy()
        rows = np.searchsorted(merged, series)
        for column, values in enumerate(
            (None, losses, np.isfinite(sizes), np.nan_to_num(sizes, posinf=0.0))
        ):
            sums[:, column] += np.bincount(rows, values, len(merged))
        return replace(record, sums=sums)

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
