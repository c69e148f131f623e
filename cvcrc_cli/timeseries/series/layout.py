"""The columns that say which series, period and origin each row is of."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations, pairwise

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cvcrc_cli.basics.arrays import Bools, Floats, Hashes, Ints
from cvcrc_cli.basics.errors import DataError, quoted
from cvcrc_cli.basics.hashing import row_hashes
from cvcrc_cli.basics.schema import Column, Kind
from cvcrc_cli.tables.cells.floats import to_arrow
from cvcrc_cli.tables.cells.keys import BETWEEN_PARTS, spelled_names
from cvcrc_cli.tables.cells.ordering import read_local_times, read_required_times
from cvcrc_cli.tables.cells.time_adoption import advice_on, likely_format
from cvcrc_cli.tables.cells.words import Categorical, flags, plain_column, read_names, trimmed
from cvcrc_cli.tables.names import unescaped
from cvcrc_cli.tables.table import Batch, Table
from cvcrc_cli.timeseries.series.spacing import Spacing

_WITHOUT_SERIES = "For rows at uneven times, drop --series, --origin and --horizon."


@dataclass(frozen=True)
class PanelLayout:
    series: tuple[str, ...]
    time: Column
    origin: Column | None
    spacing: Spacing
    origins_are_moments: bool = False
    """They say when a job ran, perhaps within a period, and do not just name its last value."""

    @classmethod
    def of(
        cls,
        batch: Batch,
        series: Sequence[str],
        time: Column,
        origin: Column | None,
        may_close: bool,
    ) -> "PanelLayout":
        """With `may_close`, the hours at which no series ever has a row are no periods."""
        instants, firsts = np.unique(read_required_times(batch, time), return_index=True)
        if len(instants) < 2:
            raise DataError(
                f"All rows have the same {quoted(time.name)}, so they have no order in time.",
                "Name another column with --time.",
            )
        if origin and origin.kind is not time.kind:
            raise DataError(
                f"Of {quoted(time.name)} and {quoted(origin.name)}, one holds dates and one "
                "numbers.",
                "Write the origins as the times are written.",
            )
        if time.kind is Kind.TIME:
            local = read_local_times(batch.take(firsts), time)
            spacing = Spacing.of_dates(instants, local, may_close)
        else:
            spacing = Spacing.of_numbers(instants)
            # Such as 202412 and 202501, whose next would be 202413.
            if np.ptp(np.diff(instants)) and (
                likely := likely_format(batch.take(firsts), time.name)
            ):
                raise DataError(
                    f"{quoted(time.name)} holds unevenly spaced numbers that look like dates.",
                    advice_on(likely),
                )
        moments = False
        if origin and origin.kind is Kind.TIME:
            origins = np.unique(read_required_times(batch, origin))
            moments = not np.isin(origins[origins >= instants[0]], instants).all()
            moments |= bool(origins[-1] < instants[0])
        layout = cls(tuple(series), time, origin, spacing, moments)
        layout.required_periods(batch.take(np.sort(firsts)))
        return layout

    def columns_in(self, table: Table) -> list[str]:
        """A file of new forecasts or of plain values may lack the origin."""
        origin = [self.origin.name] if self.origin and table.names.find(self.origin.name) else []
        return [*self.series, self.time.name, *origin]

    def series_of(self, batch: Batch) -> Hashes:
        """Hashes of their names, so a series need not be known beforehand."""
        if not (self.series and len(batch)):
            return np.ones(len(batch), dtype=np.uint64)
        return row_hashes([spelled_names(read_names(batch, name)) for name in self.series], 1)

    def names_of(self, batch: Batch) -> list[str]:
        parts = [
            map(unescaped, trimmed(plain_column(batch, name)).to_pylist()) for name in self.series
        ]
        return list(map(BETWEEN_PARTS.join, zip(*parts, strict=True))) or [""] * len(batch)

    def with_rows_for(self, batch: Batch, series: Hashes, names: Sequence[str]) -> Batch:
        """The batch, and then a row for each of these series that holds nothing but its name."""
        rows = np.arange(len(batch) + len(names))
        cells = batch.cells.take(pa.array(rows, mask=rows >= len(batch)))
        parts = zip(*map(self._parts_of, series, names), strict=True)
        for name, words in zip(self.series, parts, strict=False):
            own, added = plain_column(batch, name), pa.array(words, pa.large_string())
            try:
                added = added.cast(own.type)
            except pa.ArrowException:  # Tonight's names are all numbers, and these are not.
                own = own.cast(added.type)
            place = cells.column_names.index(found := batch.table.names.find(name))
            cells = cells.set_column(place, found, pa.concat_arrays([own, added]))
        places = batch.places.max(initial=0) + 1 + np.argsort(np.argsort(names))
        return Batch(cells, np.append(batch.places, places), batch.table)

    def _parts_of(self, series: np.uint64, name: str) -> list[str]:
        """Each column's part of a name. If a part holds the mark between parts, the hash tells."""
        words, parts = name.split(BETWEEN_PARTS), [name]
        for cuts in combinations(range(1, len(words)), max(len(self.series) - 1, 0)):
            parts = [BETWEEN_PARTS.join(words[a:b]) for a, b in pairwise((0, *cuts, None))]
            blocks = (spelled_names(Categorical([part], np.zeros(1, np.int64))) for part in parts)
            if len(words) == len(parts) or row_hashes(list(blocks), 1)[0] == series:
                break
        return parts

    def periods_of(self, batch: Batch, column: Column) -> tuple[Ints, Bools]:
        """As `Spacing.periods`."""
        times, places = self._distinct_times(batch, column)
        periods, regular = self.spacing.periods(times)
        return periods[places], regular[places]

    def _distinct_times(self, batch: Batch, column: Column) -> tuple[Floats, Ints]:
        """A panel has few times and many rows, so this gives the times and each row's place."""
        times = read_required_times(batch, column)
        if self.spacing.by_the_wall_clock and batch.table.spelling(column.name).zoned:
            times = read_local_times(batch, column)
        encoded = pa.array(times).dictionary_encode()
        return encoded.dictionary.to_numpy(), encoded.indices.to_numpy()

    def _last_known_periods(self, batch: Batch, origin: Column) -> Ints:
        times, places = self._distinct_times(batch, origin)
        periods = self.spacing.periods(times)[0]
        if self.origins_are_moments:
            named, periods = periods, self.spacing.periods_known_at(times)
            if np.any(periods < named):
                batch.table.notes.assume(
                    f"A forecast whose {quoted(origin.name)} lies within a period is taken not to "
                    "know that period's value. If it does, give the period's own time there."
                )
        return periods[places]

    def required_periods(self, batch: Batch) -> Ints:
        periods, regular = self.periods_of(batch, self.time)
        if not regular.all():
            raise batch.complaint(
                self.time.name,
                ~regular,
                f"which does not fit a regular spacing (the nearest is {self.spacing.name})",
                f"Correct it, or add the values up by day, week or month. {_WITHOUT_SERIES}",
            )
        return periods

    def origins_of(self, batch: Batch, times: Ints, latest: int) -> Ints:
        """`latest` is the last period with a known value."""
        if self.origin is None:
            return times - 1
        if has_origins := bool(batch.table.names.find(self.origin.name)):
            origins = self._last_known_periods(batch, self.origin)
        else:
            origins = np.full(len(times), latest)
            batch.table.notes.assume(
                f"{batch.table.label} has no {quoted(self.origin.name)}, so its forecasts were "
                f"taken to be from {self.text(latest)}, the time of the latest known value."
            )
        if (early := times <= origins).any():
            raise batch.complaint(
                self.time.name,
                early,
                "which is not after its origin",
                f"{'Put' if has_origins else 'Remove that row, or put'} in "
                f"{quoted(self.origin.name)} the time of the last value that its forecast knew.",
            )
        return origins

    def text(self, period: int) -> str:
        (time,) = self.spacing.times(np.array([period]))
        if self.time.kind is not Kind.TIME:
            return f"{time:.10g}"
        return str(np.datetime_as_string(np.datetime64(int(time), "us"), "auto"))

    def written(self, periods: Ints, like: Batch) -> pa.Array:
        """Times as a column, in the type and the zone that these rows have."""
        column, source = self._stamped(periods, like), like.column(self.time.name).type
        if not pa.types.is_timestamp(column.type):
            return column
        in_seconds = self.spacing.unit != "clock" or not (
            self.spacing.size % 1e6 or self.spacing.offset % 1e6
        )
        unit = getattr(source, "unit", "s" if in_seconds else "us")
        return column.cast(pa.timestamp(unit, column.type.tz), safe=False)

    def _stamped(self, periods: Ints, like: Batch) -> pa.Array:
        spacing, kind = self.spacing, plain_column(like, self.time.name).type
        times: Floats = spacing.times(periods)
        if self.time.kind is not Kind.TIME:
            whole = not (spacing.size % 1 or spacing.offset % 1)
            return pa.array(times.astype(np.int64)) if whole else to_arrow(times.round(10))
        stamps = pa.array(times.astype(np.int64), pa.timestamp("us"))
        zone = getattr(kind, "tz", None)
        if zone and spacing.by_the_wall_clock:
            return pc.assume_timezone(stamps, zone, ambiguous="earliest", nonexistent="latest")
        whole_days = spacing.unit in ("day", "month") and not spacing.time_of_day
        if whole_days and not pa.types.is_timestamp(kind):
            return stamps.cast(pa.date32())
        like = like.take(flags(like.column(self.time.name).is_valid()))
        if not (len(like) and like.table.spelling(self.time.name).zoned):
            return stamps
        if spacing.by_the_wall_clock:  # Text names only an offset, so the latest one has to serve.
            instants = read_required_times(like, self.time)
            times = times - (read_local_times(like, self.time) - instants)[instants.argmax()]
        return pa.array(times.astype(np.int64), pa.timestamp("us", zone or "UTC"))
