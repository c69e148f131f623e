"""What is kept of each series: its latest values, and the errors of their forecasts."""

from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from cvcrc_cli.basics.arrays import Bools, Floats, Hashes, Ints
from cvcrc_cli.timeseries.series.seasons import Seasons

FEWEST_PERIODS = 120
"""Every series keeps at least this many periods."""
_SEASONS = 5
"""It keeps this many seasons, where that is more."""
_MOST_PERIODS = 1_200
"""Beyond this many periods it keeps only two seasons, or three that have days within them."""
_SPARE_SHARE = 0.1
"""It keeps this share more than it is forecast from, so that the origin can go back."""
_LARGE_REVISION = 2.0
"""A value that changes by this many of its series' mean errors makes its own error void."""
_MANY_KEYS = 50_000
"""From this many keys on, it pays to look up each distinct one once, or all of them in order."""


def periods_kept(seasons: Seasons) -> int:
    """How much past the simple forecasts and the scales need."""
    season, fewest = seasons.long, 3 if seasons.are_two else 2
    return max(FEWEST_PERIODS, min(_SEASONS * season, _MOST_PERIODS), fewest * season)


def places_among(known: Hashes, wanted: Hashes) -> tuple[Ints, Bools]:
    """The places of some keys in a sorted array, and whether each is there."""
    if len(wanted) < _MANY_KEYS:
        places = np.searchsorted(known, wanted)
    elif len(known) < _MANY_KEYS:
        encoded = pa.array(wanted).dictionary_encode()
        places = np.searchsorted(known, encoded.dictionary.to_numpy())[encoded.indices.to_numpy()]
    else:
        order, places = np.argsort(wanted), np.empty(len(wanted), dtype=np.intp)
        places[order] = np.searchsorted(known, wanted[order])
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
    features: Floats
    """The known features beside each value. They end with the values, and may start later."""
    spare: int
    """The arrays start this many periods before the first that a forecast sees."""

    @classmethod
    def empty(
        cls, targets: int, length: int, end: int, features: tuple[int, int] = (0, 0)
    ) -> "Past":
        """A forecast sees `length` periods. `features` are their number and their own length."""
        spare = round(_SPARE_SHARE * length)
        shape, series = (0, targets, length + spare), np.zeros(0, dtype=np.uint64)
        errors = np.zeros((*shape, 3), dtype=np.float32)
        known = np.zeros((0, features[0], features[1] + spare))
        return cls(series, end, np.zeros(shape), errors, np.zeros(0), known, spare)

    @property
    def start(self) -> int:
        return self.end + 1 - int(self.values.shape[2])

    @property
    def length(self) -> int:
        """How many periods a forecast sees."""
        return int(self.values.shape[2]) - self.spare

    def of(self, series: Hashes, end: int, spare: bool = True) -> "Past":
        """A copy with just these series, sorted, that knows nothing after this period."""
        places, known = places_among(self.series, series)
        cut, moved = 0 if spare else self.spare, int(np.clip(end - self.end, -1e9, 1e9))

        def shifted(old: Floats) -> Floats:
            length, by = old.shape[2] - cut, moved + cut
            new = np.full((len(series), old.shape[1], length, *old.shape[3:]), np.nan, old.dtype)
            if (first := max(-by, 0)) < (last := min(length, old.shape[2] - by)):
                new[known, :, first:last] = old[places[known], :, first + by : last + by]
            return new

        values, errors, features = map(shifted, (self.values, self.errors, self.features))
        nudges = np.where(known, np.append(self.nudges, 0.0)[places], 0.0)
        return Past(series, end, values, errors, nudges, features, self.spare - cut)

    def cells_of(self, series: Hashes, periods: Ints) -> Bools:
        """Which of its series by periods are among these pairs."""
        places, there = places_among(self.series, series)
        inside = there & (periods >= self.start) & (periods <= self.end)
        cells = np.zeros_like(self.values[:, 0], dtype=bool)
        cells[places[inside], periods[inside] - self.start] = True
        return cells

    def without(self, cells: Bools, end: int) -> "Past":
        """Without these values, as series by periods. It ends at the last one left, or at `end`."""
        past = self.of(self.series, self.end)
        for array in (past.values, past.errors, past.features):
            array.swapaxes(1, 2)[cells[:, cells.shape[1] - array.shape[2] :]] = np.nan
        left = self.start + np.flatnonzero(~np.isnan(past.values[:, 0]).all(axis=0))
        return past.of(self.series, min(int(left.max(initial=end)), self.end))

    def with_values(self, series: Hashes, periods: Ints, values: Floats) -> "Past":
        """A value replaces an earlier one. A series with none in the periods kept is forgotten."""
        end = int(periods.max(initial=self.end))
        past = self.of(np.union1d(self.series, series[~places_among(self.series, series)[1]]), end)
        kept = periods >= past.start
        places, columns = places_among(past.series, series[kept])[0], periods[kept] - past.start
        changes = np.abs(values[kept] - past.values[places, :, columns])
        past.values[places, :, columns] = values[kept]
        if len(revised := np.flatnonzero((changes > 0).any(axis=1))):
            past._void_errors(places[revised], columns[revised], changes[revised])
        alive = ~np.isnan(past.values).all(axis=(1, 2))
        return past if alive.all() else past.of(past.series[alive], end)

    def with_features(self, series: Hashes, periods: Ints, features: Floats) -> "Past":
        """With the features of values that it has, in the periods whose features it keeps."""
        kept, columns = self.features.copy(), periods - self.end - 1
        kept[np.searchsorted(self.series, series), :, columns] = features
        return replace(self, features=kept)

    def has_the_values_of(self, other: "Past") -> bool:
        pairs = (self.values, other.values), (self.features, other.features)
        same_series = self.end == other.end and np.array_equal(self.series, other.series)
        return same_series and all(np.array_equal(*pair, equal_nan=True) for pair in pairs)

    def _void_errors(self, places: Ints, columns: Ints, changes: Floats) -> None:
        """Forget the errors of values that proved to be far off."""
        sizes = self.errors[..., -1]
        usual = np.nansum(sizes, axis=2) / np.maximum(np.sum(~np.isnan(sizes), axis=2), 1)
        void = (changes > _LARGE_REVISION * usual[places]).any(axis=1)
        self.errors[places[void], :, columns[void]] = np.nan
