"""Deciding each column's type, once, at calibration. No decision depends on the rows' order."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cvcrc_cli.basics.arrays import Bools, Floats
from cvcrc_cli.basics.errors import quoted
from cvcrc_cli.basics.schema import Column, Kind
from cvcrc_cli.tables.cells.dates import is_time, not_a_time, parse_times
from cvcrc_cli.tables.cells.footnotes import bare
from cvcrc_cli.tables.cells.numbers import (
    are_numbers,
    is_numeric,
    not_a_number,
    parse_numbers,
    require_finite,
)
from cvcrc_cli.tables.cells.spelling import MISSING_NUMBER
from cvcrc_cli.tables.cells.words import (
    PLAIN_BOOLEANS,
    is_text,
    narrowed,
    plain_column,
    read_booleans,
    read_words,
    trimmed,
)
from cvcrc_cli.tables.table import Batch

_CODE = r"^(0\d+|\d{16,})$"
"""Digits that a number would lose: leading zeros, or more than a float can hold."""
FEW_VALUES = 20
STRAY_SHARE = 0.2


@dataclass(frozen=True)
class TypedColumn:
    column: Column
    values: Floats


def infer_column(batch: Batch, name: str, quantity: bool = False) -> TypedColumn:
    """A `quantity` is expected to be a number, so its digits are never taken for a code."""
    cells, options = plain_column(batch, name), batch.table.options
    if pa.types.is_dictionary(batch.column(name).type) and is_text(cells.type):
        return as_category(batch, name)
    if pa.types.is_boolean(cells.type):
        return TypedColumn(Column(name, Kind.BOOLEAN), read_booleans(batch, name))
    named = options.date_format or batch.table.spelling(name).date_format
    if (is_time(cells.type) or (named and not quantity)) and (typed := as_times(batch, name)):
        return typed

    numbers, unreadable = parse_numbers(batch, name, not quantity, with_flags=False)
    if unreadable.any() and _are_flagged_numbers(batch, cells, numbers, unreadable):
        numbers, unreadable = parse_numbers(batch, name, not quantity)
    if not unreadable.any():
        if not (quantity or is_numeric(cells.type)) and _holds_codes(batch, name, cells, numbers):
            return as_category(batch, name)
        return TypedColumn(Column(name, Kind.NUMBER), require_finite(batch, name, numbers))
    if _mostly_readable(cells, numbers, unreadable):
        raise not_a_number(batch, name, unreadable, is_feature=not quantity)

    times = parse_times(batch, name)
    if not times.unreadable.any():
        return TypedColumn(Column(name, Kind.TIME), times.values)
    if _mostly_readable(cells, times.values, times.unreadable):
        raise not_a_time(batch, name, times)

    category = as_category(batch, name)
    if options.decimal and are_numbers(batch, pa.array(category.column.levels, pa.string())):
        text = (
            f"Column {quoted(name)} is read as text, since its decimal mark is not "
            f"{quoted(options.decimal)}. Drop --decimal, or write all columns with one mark."
        )
        batch.table.notes.about_column("another mark", name, text, warning=True)
    if {level.lower() for level in category.column.levels} <= {*PLAIN_BOOLEANS, *MISSING_NUMBER}:
        return TypedColumn(Column(name, Kind.BOOLEAN), read_booleans(batch, name))
    return category


def as_times(batch: Batch, name: str) -> TypedColumn | None:
    """If it has a type of time, or all of it fits a format. Digits may, under --date-format."""
    kind = plain_column(batch, name).type
    if pa.types.is_floating(kind) and batch.table.spelling(name).date_format is None:
        return None
    times = parse_times(batch, name)
    fits = is_time(kind) or (times.format and not times.unreadable.any())
    return TypedColumn(Column(name, Kind.TIME), times.values) if fits else None


def as_category(batch: Batch, name: str) -> TypedColumn:
    words = read_words(batch, name)
    values = words.lookup(np.arange(len(words.distinct)), np.nan)
    return TypedColumn(Column(name, Kind.CATEGORY, tuple(words.distinct)), values)


def _are_flagged_numbers(batch: Batch, cells: pa.Array, values: Floats, unreadable: Bools) -> bool:
    """A few values such as <1, 1, 2 and 3+ are grades, unless the flagged ones are rare."""
    if _mostly_readable(cells, values, unreadable):
        return True
    odd = trimmed(cells.filter(pa.array(unreadable))).unique()
    return are_numbers(batch, bare(odd[:FEW_VALUES])) and (
        len(cells.unique()) > FEW_VALUES and are_numbers(batch, bare(odd))
    )


def _holds_codes(batch: Batch, name: str, cells: pa.Array, numbers: Floats) -> bool:
    present = numbers[~np.isnan(numbers)]
    if not len(present) or np.any(present != np.floor(present)):
        return False
    if pc.any(pc.match_substring_regex(narrowed(trimmed(cells).drop_null()), _CODE)).as_py():
        return True
    # A typed file that keeps a few whole numbers as text means them as names.
    is_typed = batch.table.conventions.delimiter is None and name not in batch.table.untyped
    return is_typed and len(np.unique(present)) <= FEW_VALUES


def _mostly_readable(cells: pa.Array, values: Floats, unreadable: Bools) -> bool:
    """Stray words among numbers are bad data. Grades such as 1, 2, 3 and `4+` are a category."""
    readable = values[~np.isnan(values)]
    if unreadable.sum() <= STRAY_SHARE * (len(readable) + unreadable.sum()):
        return True
    if len(np.unique(readable)) <= FEW_VALUES and np.all(readable == np.floor(readable)):
        return False
    strays = len(cells.filter(pa.array(unreadable)).unique())
    return strays <= 3 and len(np.unique(readable)) > strays
