"""Deciding each column's type, once, at calibration. No decision depends on the rows' order."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cvcrc_cli.basics.arrays import Bools, Floats
from cvcrc_cli.errors import listed, quoted
from cvcrc_cli.schema import Column, Kind
from cvcrc_cli.tables.cells.dates import is_time, not_a_time, parse_times
from cvcrc_cli.tables.cells.numbers import is_numeric, not_a_number, parse_numbers, require_finite
from cvcrc_cli.tables.cells.spelling import MISSING_NUMBER
from cvcrc_cli.tables.cells.words import (
    PLAIN_BOOLEANS,
    is_text,
    plain_column,
    read_booleans,
    read_words,
    trimmed,
)
from cvcrc_cli.tables.names import folded
from cvcrc_cli.tables.table import Batch

_ID_NAME = re.compile(
    r"(?i:(^|[\W_])(id|uuid|guid)$|^id[\W_]|^(idx|row[\W_]?(names?|id|no|number)?|unnamed: \d+)$)"
    r"|[a-z](Id|ID)$"
)
_NUMBER_WITH_UNIT = re.compile(r"[-+]?[\d.,]+ ?[^\d\s.,]{1,6}")
_CODE = r"^(0\d+|\d{16,})$"
"""Digits that a number would lose: leading zeros, or more than a float can hold."""
_FEW_VALUES = 20
_STRAY_SHARE = 0.2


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
    if is_time(cells.type) or (options.date_format and not pa.types.is_floating(cells.type)):
        times = parse_times(batch, name)
        if is_time(cells.type) or (times.format and not times.unreadable.any()):
            return TypedColumn(Column(name, Kind.TIME), times.values)

    numbers, unreadable = parse_numbers(batch, name)
    if not unreadable.any():
        if not (quantity or is_numeric(cells.type)) and _holds_codes(batch, cells, numbers):
            return as_category(batch, name)
        return TypedColumn(Column(name, Kind.NUMBER), require_finite(batch, name, numbers))
    if _mostly_readable(cells, numbers, unreadable):
        raise not_a_number(batch, name, unreadable)

    times = parse_times(batch, name)
    if not times.unreadable.any():
        return TypedColumn(Column(name, Kind.TIME), times.values)
    if _mostly_readable(cells, times.values, times.unreadable):
        raise not_a_time(batch, name, times)

    category = as_category(batch, name)
    if {level.lower() for level in category.column.levels} <= {*PLAIN_BOOLEANS, *MISSING_NUMBER}:
        return TypedColumn(Column(name, Kind.BOOLEAN), read_booleans(batch, name))
    return category


def as_category(batch: Batch, name: str) -> TypedColumn:
    words = read_words(batch, name)
    values = words.lookup(np.arange(len(words.distinct)), np.nan)
    return TypedColumn(Column(name, Kind.CATEGORY, tuple(words.distinct)), values)


def reason_to_leave_out(typed: TypedColumn) -> str | None:
    """Why a column is no feature unless the user asks for it."""
    column = typed.column
    if column.kind is not Kind.CATEGORY and not _ID_NAME.search(column.name):
        return "empty" if np.isnan(typed.values).all() else None
    present = typed.values[~np.isnan(typed.values)]
    distinct = len(np.unique(present))
    if not distinct:
        return "empty"
    if column.kind is Kind.NUMBER and np.any(present % 1):
        return None
    if distinct == len(present) >= 10 or distinct > max(len(present) / 2, _FEW_VALUES):
        return "an id or free text"
    return None


def warn_of_units(batch: Batch, column: Column) -> None:
    name, levels = column.name, column.levels
    if len(levels) > _FEW_VALUES and all(map(_NUMBER_WITH_UNIT.fullmatch, levels)):
        batch.table.notes.warn(
            f"Column {quoted(name)} holds text such as {quoted(levels[0])}. "
            "To learn from it as numbers, remove the unit."
        )


def warn_of_near_twins(batch: Batch, name: str, levels: Sequence[str]) -> None:
    spellings = defaultdict(list)
    for level in levels:
        spellings[folded(level).rstrip(".")].append(level)
    for twins in [twins for twins in spellings.values() if len(twins) > 1][:1]:
        batch.table.notes.warn(
            f"Column {quoted(name)} has {listed(twins)}, which count as different values."
        )


def _holds_codes(batch: Batch, cells: pa.Array, numbers: Floats) -> bool:
    present = numbers[~np.isnan(numbers)]
    if not len(present) or np.any(present != np.floor(present)):
        return False
    if pc.any(pc.match_substring_regex(trimmed(cells), _CODE)).as_py():
        return True
    # A typed file that keeps a few whole numbers as text means them as names.
    return batch.table.conventions.delimiter is None and len(np.unique(present)) <= _FEW_VALUES


def _mostly_readable(cells: pa.Array, values: Floats, unreadable: Bools) -> bool:
    """Stray words among numbers are bad data. Grades such as 1, 2, 3 and `4+` are a category."""
    readable = values[~np.isnan(values)]
    if unreadable.sum() <= _STRAY_SHARE * (len(readable) + unreadable.sum()):
        return True
    if len(np.unique(readable)) <= _FEW_VALUES and np.all(readable == np.floor(readable)):
        return False
    strays = len(cells.filter(pa.array(unreadable)).unique())
    return strays <= 3 and len(np.unique(readable)) > strays
