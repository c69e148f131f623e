"""Cutting a history into the batches that a scheduled job would have met."""

import re
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from cvcrc_cli.basics.arrays import Floats
from cvcrc_cli.basics.errors import DataError, OptionError, counted, quoted
from cvcrc_cli.basics.notes import Notes
from cvcrc_cli.basics.options import BacktestOptions, ReadOptions, Settings
from cvcrc_cli.basics.schema import DAY, Column, Kind
from cvcrc_cli.tables.cells.ordering import read_required_times
from cvcrc_cli.tables.cells.time_adoption import advice_on, likely_format
from cvcrc_cli.tables.sources.columnar import MemoryTable
from cvcrc_cli.tables.table import Batch, Conventions

_SPAN = re.compile(r"([1-9]\d{0,5}) ?(s|min|h|d|w|mo|y)")
_MICROSECONDS_IN = {"s": DAY / 86_400, "min": DAY / 1_440, "h": DAY / 24, "d": DAY, "w": 7 * DAY}
_MONTHS_IN = {"mo": 1, "y": 12}
_FEWEST_DAYS = 10
"""With fewer days to replay, each time is a batch."""


@dataclass(frozen=True)
class Schedule:
    """A history in time order, cut into batches."""

    batch: Batch
    times: Floats
    are_dates: bool
    edges: list[int]
    """The rows before the first edge calibrate, and each later batch ends at the next."""


def first_replayed_row(
    history: Batch,
    time: Column,
    times: Floats,
    local: Floats,
    options: BacktestOptions,
    settings: Settings,
) -> int:
    """Where the replay of a history in time order starts. `local` are its times by the clock."""
    start, from_origins = options.start, settings.columns.origin or settings.forecast.horizon
    if options.from_time is not None:
        first, zoned = _parsed(str(options.from_time), history, time)
        before = (times if zoned else local) - first
        start = int(np.sum(before <= 0 if from_origins else before < 0))
    elif start is None:
        start = int(np.searchsorted(times, times[len(times) // 3]))
    elif settings.is_a_panel and 0 < start < len(times):  # A period is known whole or not at all.
        start = int(np.searchsorted(times, times[start - 1], side="right"))
    if not 0 < start < len(times):
        raise OptionError(
            f"Calibrating on {start:,} of {counted(len(times), 'row')} leaves nothing to replay, "
            "or nothing to start from.",
            "Set --start to some of the rows."
            if options.from_time is None
            else "Set --from to a time inside the history.",
        )
    return start


def _parsed(text: str, history: Batch, time: Column) -> tuple[float, bool]:
    """As the column is written, or in ISO 8601. Also whether it names a zone."""
    spelling = replace(history.table.spelling(time.name), zoned=None)
    for recorded in (Conventions(spellings={time.name: spelling}), Conventions()):
        table = MemoryTable(pa.table({time.name: [text]}), ReadOptions(), Notes(), recorded)
        with suppress(DataError):
            (value,) = read_required_times(table.whole([time.name]), time)
            return float(value), bool(table.spelling(time.name).zoned)
    advice = date_advice(history, time)
    example = "2024-12-31" if time.kind is Kind.TIME else "120"
    raise OptionError(
        f"--from cannot be {quoted(text)}.",
        f"Write it as {quoted(time.name)} is written, or like {example}.{advice}",
    )


def date_advice(history: Batch, time: Column) -> str:
    """A sentence to add to an error, where the times are numbers that look like dates."""
    likely = likely_format(history, time.name) if time.kind is Kind.NUMBER else None
    return f" {advice_on(likely)}" if likely else ""


def batch_edges(
    times: Floats,
    local: Floats,
    are_dates: bool,
    start: int,
    every: int | str | None,
    advice: str = "",
) -> list[int]:
    """The first edge starts the replay. `advice` follows the error for a bad `every`."""
    # A clock that is put back starts no batch again, and one instant is in one batch.
    local = np.maximum.accumulate(local)[np.searchsorted(times, times, side="right") - 1]
    periods = _periods(times[start:], local[start:], are_dates, every, advice)
    return [start, *(start + 1 + np.flatnonzero(np.diff(periods))).tolist(), len(times)]


def _periods(
    times: Floats, local: Floats, are_dates: bool, every: int | str | None, advice: str
) -> Floats:
    """A number for each row, which is the same within a batch."""
    if every is None:
        return local // DAY if are_dates and np.ptp(times) >= _FEWEST_DAYS * DAY else times
    if re.fullmatch(r"[1-9]\d{0,11}", str(every)):
        return np.arange(len(times), dtype=float) // int(every)
    span = _SPAN.fullmatch(str(every).lower())
    if not span or not are_dates:
        spans = ", or a span such as 15min, 1h, 1d, 1w, 1mo or 1y" if are_dates else ""
        why = "" if are_dates else ", as the times are not dates"
        raise OptionError(
            f"--every cannot be {quoted(every)}{why}.", f"Give a number of rows{spans}.{advice}"
        )
    count, unit = int(span[1]), span[2]
    if unit in _MONTHS_IN:
        months = local.astype(np.int64).astype("datetime64[us]").astype("datetime64[M]").astype(int)
        return np.asarray((months - months[0]) // (count * _MONTHS_IN[unit]), dtype=float)
    length = count * _MICROSECONDS_IN[unit]
    if length <= _MICROSECONDS_IN["h"]:  # Such a job also runs in the hour that comes twice.
        local = times + (local[0] - times[0])
    return np.asarray((local - local[0] // DAY * DAY) // length)
