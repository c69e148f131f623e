"""The column that puts rows in time order."""

import numpy as np
import pyarrow.compute as pc

from cvcrc_cli.basics.arrays import Floats
from cvcrc_cli.basics.errors import DataError, quoted
from cvcrc_cli.basics.schema import Column, Kind
from cvcrc_cli.tables.cells.date_formats import COMPACT, COUNTS
from cvcrc_cli.tables.cells.dates import SAY_THE_FORMAT, read_times, read_wall_clock
from cvcrc_cli.tables.cells.inference import as_times, infer_column
from cvcrc_cli.tables.cells.numbers import read_numbers
from cvcrc_cli.tables.cells.periods import PERIODS
from cvcrc_cli.tables.cells.time_adoption import adopt_periods, advice_on, likely_format
from cvcrc_cli.tables.cells.words import is_text
from cvcrc_cli.tables.table import Batch

_MANY_ROWS = 100_000


def infer_time_column(batch: Batch, name: str) -> Column:
    """Digits are numbers unless --date-format says otherwise, since they may only count."""
    table = batch.table
    table.gapless.add(name)
    if name in table.frequencies:
        return Column(name, Kind.TIME)
    if len(batch) > _MANY_ROWS and is_text(batch.cells.column(table.names.find(name)).type):
        # Many series share their times, and trying every reading on each copy is slow.
        cells = batch.column(name)
        batch = batch.take(np.sort(pc.index_in(cells.unique(), cells).to_numpy()))
    adopt_periods(batch, name, is_the_time=True)
    if table.options.date_format and (typed := as_times(batch, name)):
        return typed.column
    if table.spelling(name).date_format in (*PERIODS, COMPACT, *COUNTS):
        read_times(batch, name)
        column = Column(name, Kind.TIME)
    else:
        column = infer_column(batch, name, quantity=True).column
    is_month = table.spelling(name).date_format == "month"
    likely = likely_format(batch, name) if column.kind is not Kind.TIME or is_month else None
    advice = likely and advice_on(likely)
    if column.kind not in (Kind.NUMBER, Kind.TIME):
        raise DataError(
            f"Column {quoted(name)} holds neither numbers nor dates, so it cannot be the time.",
            advice or f"Name another column. If it does hold dates, {SAY_THE_FORMAT}",
        )
    if likely and column.kind is Kind.NUMBER:
        table.notes.assume(
            f"{quoted(name)} is read as plain numbers, so weekdays and seasons are not used. "
            f"{advice}"
        )
    elif likely and likely[1] == "quarters":
        table.notes.assume(f"{quoted(name)} has no month after April. {advice}")
    return column


def read_time_column(batch: Batch, column: Column) -> Floats:
    """Numbers as they are, and dates in microseconds. NaN is missing."""
    if column.kind is Kind.NUMBER:
        return read_numbers(batch, column.name)
    return read_times(batch, column.name).values


def read_local_times(batch: Batch, column: Column) -> Floats:
    """The same, by the clock of each cell's own zone, so that a day starts at its midnight."""
    if column.kind is Kind.NUMBER:
        return read_numbers(batch, column.name)
    return read_wall_clock(batch, column.name)


def read_required_times(batch: Batch, column: Column) -> Floats:
    batch.table.gapless.add(column.name)
    times = read_time_column(batch, column)
    if (blank := np.isnan(times)).any():
        raise batch.complaint(
            column.name, blank, "where a time belongs", "Fill it in or remove the row."
        )
    return times
