"""Intervals for when the next events of a sequence will happen."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np
import pyarrow as pa

from cvcrc_cli.basics.arrays import Floats, Ints
from cvcrc_cli.basics.errors import OptionError, listed
from cvcrc_cli.basics.options import EventOptions, Settings, several
from cvcrc_cli.basics.schema import MICROSECONDS, Column, Features, Kind
from cvcrc_cli.calibration.tasks.base import Rows
from cvcrc_cli.calibration.tasks.intervals import Intervals
from cvcrc_cli.calibration.tasks.sequences import last_events, require_constant
from cvcrc_cli.conformal.spaces import EventSpace
from cvcrc_cli.tables.cells.dates import read_times
from cvcrc_cli.tables.cells.ordering import infer_time_column, read_time_column
from cvcrc_cli.tables.table import Batch

_LAST_TIMESTAMP = 253_402_300_799 * MICROSECONDS
"""The end of the year 9999. It stands for an unbounded end, as timestamps have no infinity."""


@dataclass(frozen=True)
class Events(EventSpace, Intervals):
    """Times are measured from the last observed event, in seconds if they are timestamps."""

    row_noun = "sequence"
    unlabelled = "with too few events"

    sequence: str
    time: Column
    zone: str | None
    history: int

    def __post_init__(self) -> None:
        EventOptions(history=self.history, horizon=self.horizon, growth=self.growth)

    @classmethod
    def prepare(
        cls, batch: Batch, targets: tuple[str, ...], score: str, settings: Settings
    ) -> Self:
        options, columns = settings.events, settings.columns
        if len(targets) > 1:
            raise OptionError(f"--task events takes one time column, and got {listed(targets)}.")
        time = infer_time_column(batch, targets[0])
        zone = read_times(batch, time.name).zone if time.kind is Kind.TIME else None
        sequence = batch.table.names.one(options.sequence or "sequence", "--sequence")
        for name in filter(None, (columns.group, *several(columns.segment or ()), columns.fold)):
            require_constant(batch, sequence, name)
        return cls(
            targets, score, options.horizon, options.growth, sequence, time, zone, options.history
        )

    @property
    def source_columns(self) -> tuple[str, ...]:
        return self.sequence, self.time.name

    @property
    def sequence_column(self) -> str:
        return self.sequence

    def rows(self, batches: Iterable[Batch], labelled: bool) -> Iterator[Rows]:
        count = self.history + self.horizon if labelled else self.history
        batch, times = last_events(batches, self.sequence, self._read_times, count)
        times[np.isnan(times[:, 0])] = np.nan
        unit = MICROSECONDS if self.time.kind is Kind.TIME else 1
        origin = times[:, self.history - 1]
        gaps = np.diff(times[:, : self.history], axis=1) / unit
        columns = tuple(Column(f"gap_{back}", Kind.NUMBER) for back in range(gaps.shape[1], 0, -1))
        future = (
            times[:, self.history :] if labelled else np.full((len(times), self.horizon), np.nan)
        )
        yield Rows(batch, (future - origin[:, None]) / unit, Features(gaps, columns), origin)

    def _read_times(self, batch: Batch) -> Floats:
        return read_time_column(batch, self.time)

    def values(
        self, numbers: Floats, rows: Rows, owners: Ints | slice, side: int, digits: int | None
    ) -> pa.Array:
        assert rows.origin is not None
        if self.time.kind is Kind.NUMBER:
            return super().values(rows.origin[owners] + numbers, rows, owners, side, digits)
        outwards = np.floor if side < 0 else np.ceil if side > 0 else np.rint
        stamps = np.minimum(rows.origin[owners] + outwards(numbers * MICROSECONDS), _LAST_TIMESTAMP)
        return pa.array(stamps.astype(np.int64), pa.timestamp("us", self.zone))
