"""Intervals for when the next events of a sequence will happen."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np
import pyarrow as pa

from cvcrc_cli.basics.arrays import Floats, Ints
from cvcrc_cli.basics.errors import OptionError, listed
from cvcrc_cli.basics.options import EventOptions, Settings, several
from cvcrc_cli.basics.predictions import RawPredictions
from cvcrc_cli.basics.schema import MICROSECONDS, Column, Features, Kind, TargetType
from cvcrc_cli.conformal.intervals import Unions
from cvcrc_cli.conformal.tasks.base import Rows
from cvcrc_cli.conformal.tasks.intervals import Intervals
from cvcrc_cli.conformal.tasks.sequences import last_events, require_constant
from cvcrc_cli.tables.cells.dates import read_times
from cvcrc_cli.tables.cells.ordering import infer_time_column, read_time_column
from cvcrc_cli.tables.table import Batch

_LAST_TIMESTAMP = 253_402_300_799 * MICROSECONDS
"""The end of the year 9999. It stands for an unbounded end, as timestamps have no infinity."""


@dataclass(frozen=True)
class Events(Intervals):
    """Times are measured from the last observed event, in seconds if they are timestamps."""

    target_type = TargetType.EVENTS
    scores = ("residual", "scaled", "adaptive")
    row_noun = "sequence"
    unlabelled = "with too few events"

    sequence: str
    time: Column
    zone: str | None
    history: int
    horizon: int
    growth: float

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
        shape = (options.history, options.horizon, options.growth)
        return cls(targets, score, sequence, time, zone, *shape)

    @property
    def entries(self) -> tuple[str, ...]:
        return tuple(f"{self.time.name}_{step + 1}" for step in range(self.horizon))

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

    def shaped(self, predicted: RawPredictions) -> RawPredictions:
        # A fitted scale has learned how errors grow, and needs no help.
        growth = self.growth ** np.arange(1, self.horizon + 1) if self.score == "residual" else 1.0
        in_order = np.maximum.accumulate(np.maximum(predicted.centres, 0.0), axis=-1)
        return RawPredictions(in_order, predicted.scales * growth)

    def trimmed(self, unions: Unions) -> Unions:
        return unions.cut(0.0, np.inf)

    def values(
        self, numbers: Floats, rows: Rows, owners: Ints | slice, side: int, digits: int | None
    ) -> pa.Array:
        assert rows.origin is not None
        if self.time.kind is Kind.NUMBER:
            return super().values(rows.origin[owners] + numbers, rows, owners, side, digits)
        outwards = np.floor if side < 0 else np.ceil if side > 0 else np.rint
        stamps = np.minimum(rows.origin[owners] + outwards(numbers * MICROSECONDS), _LAST_TIMESTAMP)
        return pa.array(stamps.astype(np.int64), pa.timestamp("us", self.zone))
