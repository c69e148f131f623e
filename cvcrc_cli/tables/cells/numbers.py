"""Cells as numbers, however they are spelled."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cvcrc_cli.basics.arrays import Bools, Floats
from cvcrc_cli.basics.errors import DataError, quoted
from cvcrc_cli.tables.cells.abbreviations import written_out
from cvcrc_cli.tables.cells.advice import about_the_column, bad_cells_error
from cvcrc_cli.tables.cells.durations import SECOND
from cvcrc_cli.tables.cells.floats import from_arrow
from cvcrc_cli.tables.cells.footnotes import bare, say_what_was_dropped
from cvcrc_cli.tables.cells.marks import decimal_mark, expected_mark
from cvcrc_cli.tables.cells.spelling import (
    is_number,
    missing_markers,
    number_pattern,
    other_mark,
)
from cvcrc_cli.tables.cells.units import settle_unit, unit_of
from cvcrc_cli.tables.cells.word_units import in_seconds, without_word_unit, word_unit
from cvcrc_cli.tables.cells.words import flags, is_text, matches, narrowed, plain_column, trimmed
from cvcrc_cli.tables.table import Batch, Table


def is_numeric(kind: pa.DataType) -> bool:
    types = pa.types
    checks = (types.is_integer, types.is_floating, types.is_decimal, types.is_duration)
    return any(check(kind) for check in checks)


def read_numbers(batch: Batch, name: str, is_feature: bool = False) -> Floats:
    """Finite numbers, with NaN for missing ones. Anything else is an error."""
    return require_finite(batch, name, read_bounds(batch, name, is_feature))


def read_bounds(batch: Batch, name: str, is_feature: bool = False) -> Floats:
    """The same, but they may be infinite."""
    values, unreadable = parse_numbers(batch, name, is_feature)
    if unreadable.any():
        raise not_a_number(batch, name, unreadable, is_feature)
    return values


def read_written_bounds(batch: Batch, name: str) -> Floats:
    """As `predict` wrote them: with a decimal point, and where no number marks a missing one."""
    with suppress(pa.ArrowInvalid):
        return from_arrow(plain_column(batch, name))
    options = batch.table.options  # A spreadsheet has saved them again.
    batch.table.options = replace(options, missing=[m for m in options.missing if not is_number(m)])
    try:
        return read_bounds(batch, name)
    finally:
        batch.table.options = options


def not_a_number(batch: Batch, name: str, unreadable: Bools, is_feature: bool) -> DataError:
    instead = ""
    if are_numbers(batch, trimmed(plain_column(batch, name).filter(pa.array(unreadable)))):
        instead = "Write the whole column with one decimal mark."
        if mark := batch.table.options.decimal:
            instead += f" If that is not {quoted(mark)}, drop --decimal."
    more = about_the_column(batch, name, is_feature)
    return bad_cells_error(batch, name, unreadable, "where a number belongs", more, instead)


def require_finite(batch: Batch, name: str, values: Floats) -> Floats:
    # Past this, squares overflow.
    if (huge := np.abs(values) > 1e150).any():
        raise bad_cells_error(batch, name, huge, "which is infinite or too large")
    return values


def parse_numbers(
    batch: Batch, name: str, is_feature: bool, with_flags: bool = True
) -> tuple[Floats, Bools]:
    """The values, and which cells are neither numbers nor missing."""
    column, table = plain_column(batch, name), batch.table
    values, unreadable, unit = None, np.zeros(len(column), dtype=bool), ""
    word = word_unit(table, name)
    if pa.types.is_duration(column.type):
        word = word or SECOND
        amounts = in_seconds(batch, name, column, word)
        column = amounts.cells
    elif word:
        column = _plainly(batch, name, trimmed(column), is_feature, has_a_unit=True)
        amounts = without_word_unit(batch, name, column, word, is_feature)
        column = amounts.cells
    if pa.types.is_decimal(column.type):  # By way of text, which rounds correctly.
        values = from_arrow(column.cast(pa.string()))
    elif is_numeric(column.type) or pa.types.is_boolean(column.type):
        values = from_arrow(column)
    elif is_text(column.type) and expected_mark(table, name) == ".":
        with suppress(pa.ArrowInvalid):
            values = from_arrow(column)
            if not table.spelling(name).decimal and _any_has(column, "."):
                table.settle(name, decimal=".")
    if values is None:
        column = trimmed(column)
        if not word and (with_flags or _is_abbreviated(table, name)):
            column = _plainly(batch, name, column, is_feature, has_a_unit=False)
        values, unreadable, unit = _parse_spelled(batch, name, column)
    for marker in table.options.missing:
        with suppress(ValueError):  # So that -200 also matches -200,0.
            values = np.where(values == float(marker.replace(",", ".")), np.nan, values)
    if word:
        values = values * amounts.factors + amounts.shifts
    if mark := table.options.decimal:
        table.settle(name, decimal=mark, thousands=other_mark(mark))
    settle_unit(batch, name, word or unit, values)
    return values, unreadable


def missing_cells(batch: Batch, cells: pa.Array) -> Bools:
    markers = list(missing_markers(batch.table.options.missing))
    return flags(pc.is_in(pc.utf8_lower(cells), pa.array(markers, cells.type)))


def are_numbers(batch: Batch, cells: pa.Array) -> bool:
    """Whether each of these is one, under either mark, or is missing."""
    numbers = matches(cells, number_pattern(".")) | matches(cells, number_pattern(","))
    return bool((numbers | missing_cells(batch, cells)).all())


def _is_abbreviated(table: Table, name: str) -> bool:
    return (table.recorded.spellings.get(name) or table.spelling(name)).abbreviated


def _plainly(
    batch: Batch, name: str, column: pa.Array, is_feature: bool, has_a_unit: bool
) -> pa.Array:
    """Without flags, limits and abbreviations. A cell that --missing names stays as it is."""
    if not matches(column.fill_null(""), r"[^0-9.,%$ -]").any():
        return column
    encoded = column.fill_null("").dictionary_encode()
    cells, abbreviated = encoded.dictionary, _is_abbreviated(batch.table, name)
    plain = bare(cells, has_a_unit or abbreviated)
    plain = pc.if_else(pa.array(missing_cells(batch, cells)), narrowed(cells), plain)
    say_what_was_dropped(batch, name, cells, plain, is_feature)
    return (written_out(plain) if abbreviated else plain).take(encoded.indices)


def _any_has(cells: pa.Array, text: str) -> bool:
    return bool(pc.any(pc.match_substring(cells, text)).as_py())


def _parse_spelled(batch: Batch, name: str, column: pa.Array) -> tuple[Floats, Bools, str]:
    """The values, the unreadable cells, and the unit."""
    encoded = pc.fill_null(column, "").dictionary_encode()
    cells, codes = encoded.dictionary, encoded.indices.to_numpy()
    present = ~missing_cells(batch, cells)
    fits = {mark: matches(cells, number_pattern(mark)) & present for mark in ".,"}
    mark = decimal_mark(batch, name, cells, codes, present, fits)
    unit = unit_of(batch, name, cells, codes, fits[mark])

    digits = cells.filter(pa.array(fits[mark]))
    if _any_has(digits, other_mark(mark)):
        batch.table.settle(name, decimal=mark, thousands=other_mark(mark))
    elif _any_has(digits, mark):
        batch.table.settle(name, decimal=mark)
    minus_first = (("[(\u2212]", "-"), ("^(.*)-$", r"-\1"))
    for pattern, replacement in (*minus_first, (f"[^0-9eE+{mark}-]", ""), (",", ".")):
        digits = pc.replace_substring_regex(digits, pattern, replacement)
    values = np.full(len(cells), np.nan)
    values[fits[mark]] = from_arrow(digits)
    values[matches(cells, "(?i)^[+]?inf(inity)?$") & present] = np.inf
    values[matches(cells, "(?i)^-inf(inity)?$") & present] = -np.inf
    return values[codes], (np.isnan(values) & present)[codes], unit
