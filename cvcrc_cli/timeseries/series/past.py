"""What is kept of each series: its latest values, and the errors of their forecasts."""

from dataclasses import dataclass

import numpy as np

from cvcrc_cli.basics.arrays import Bools, Floats, Hashes, Ints

_FEWEST_PERIODS = 120
"""Every series keeps at least this many periods."""
_SEASONS = 5
"""It keeps this many seasons, where that is more."""
_MOST_PERIODS = 1_200
"""Beyond this many periods it keeps only two seasons."""


def periods_kept(season: int) -> int:
    """How much past the simple forecasts and the scales need."""
    return max(_FEWEST_PERIODS, min(_SEASONS * season, _MOST_PERIODS), 2 * season)


def places_among(known: Hashes, wanted: Hashes) -> tuple[Ints, Bools]:
    """The places of some keys in a sorted array, and whether each is there."""
    places = np.searchsorted(known, wanted)
    return places, (places < len(known)) & (np.append(known, np.uint64(0))[places] == wanted)


@dataclass(frozen=True)
class Past:
    """The arrays are series by targets by periods. NaN is a gap."""

    series: Hashes
    """Of their names, sorted."""
    end: int
    """The last period."""
    values: Floats
    errors: Floats
    """With a last axis: the latest forecast's signed error, and the mean size of all steps' errors
    before correction and after."""
    nudges: Floats
    """For each series, the logarithm of a factor that keeps it from being missed too often."""

    @classmethod
    def empty(cls, targets: int, length: int, end: int) -> "Past":
        shape = 0, targets, length
        errors = np.zeros((*shape, 3), dtype=np.float32)
        return cls(np.zeros(0, dtype=np.uint64), end, np.zeros(shape), errors, np.zeros(0))

    @property
    def start(self) -> int:
        return self.end + 1 - int(self.values.shape[2])

    def of(self, series: Hashes, end: int) -> "Past":
        """A copy with just these series, sorted, that knows nothing after this period."""
        places, known = places_among(self.series, series)
        length, moved = self.values.shape[2], int(np.clip(end - self.end, -1e9, 1e9))
        source = slice(max(moved, 0), max(length + moved, 0))
        target = slice(max(-moved, 0), max(length - moved, 0))
        arrays = []
        for old in (self.values, self.errors):
            arrays.append(np.full((len(series), *old.shape[1:]), np.nan, dtype=old.dtype))
            arrays[-1][known, :, target] = old[places[known], :, source]
        nudges = np.where(known, np.append(self.nudges, 0.0)[places], 0.0)
        return Past(series, end, arrays[0], arrays[1], nudges)

    def with_values(self, series: Hashes, periods: Ints, values: Floats) -> "Past":
        """A value replaces an earlier one. A series with none in the periods kept is forgotten."""
        end = int(periods.max(initial=self.end))
        past = self.of(np.union1d(self.series, series), end)
        kept = periods >= past.start
        places = np.searchsorted(past.series, series[kept])
        past.values[places, :, periods[kept] - past.start] = values[kept]
        alive = ~np.isnan(past.values).all(axis=(1, 2))
        return past if alive.all() else past.of(past.series[alive], end)
