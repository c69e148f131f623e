"""Cells as numbers, however they are spelled."""

from contextlib import suppress

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cvcrc_cli.basics.arrays import Bools, Floats
from cvcrc_cli.errors import quoted
from cvcrc_cli.tables.cells.floats import from_arrow
from cvcrc_cli.tables.cells.spelling import CURRENCY, MISSING_NUMBER, SYMBOL, number_pattern
from cvcrc_cli.tables.cells.words import is_text, plain_column, trimmed
from cvcrc_cli.tables.table import Batch

_SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}


def is_numeric(kind: pa.DataType) -> bool:
    types = pa.types
    checks = (types.is_integer, types.is_floating, types.is_decimal, types.is_duration)
    return any(check(kind) for check in checks)


def read_numbers(batch: Batch, name: str) -> Floats:
    """Finite numbers, with NaN for missing ones. Anything else is an error."""
    values, unreadable = parse_numbers(batch, name)
    if unreadable.any():
        raise not_a_number(batch, name, unreadable)
    return require_finite(batch, name, values)


def not_a_number(batch: Batch, name: str, unreadable: Bools) -> Exception:
    return batch.complaint(
        name,
        unreadable,
        "where a number belongs",
        "Correct it, or name it with --missing. If the column is a category, calibrate with "
        "--categorical; for 1,5 against 1.5 see --decimal.",
    )


def require_finite(batch: Batch, name: str, values: Floats) -> Floats:
    # Past this, squares overflow.
    if (huge := np.abs(values) > 1e150).any():
        raise batch.complaint(
            name, huge, "which is infinite or too large", "Correct it, or name it with --missing."
        )
    return values


def parse_numbers(batch: Batch, name: str) -> tuple[Floats, Bools]:
    """The values, and which cells are neither numbers nor missing."""
    column, table = plain_column(batch, name), batch.table
    values, unreadable = None, np.zeros(len(column), dtype=bool)
    if pa.types.is_duration(column.type):
        values = from_arrow(column.cast(pa.int64())) * _SECONDS[column.type.unit]
    elif pa.types.is_decimal(column.type):  # By way of text, which rounds correctly.
        values = from_arrow(column.cast(pa.string()))
    elif is_numeric(column.type) or pa.types.is_boolean(column.type):
        values = from_arrow(column)
    elif is_text(column.type) and table.decimals.get(name, table.usual_decimal) == ".":
        with suppress(pa.ArrowInvalid):
            values = from_arrow(column)
            table.decimals[name] = "."
    if values is None:
        values, unreadable = _parse_spelled(batch, name, trimmed(column))
    for marker in table.options.missing:
        with suppress(ValueError):  # So that -200 also matches -200,0.
            values = np.where(values == float(marker.replace(",", ".")), np.nan, values)
    return values, unreadable


def missing_cells(batch: Batch, cells: pa.Array) -> Bools:
    markers = [*MISSING_NUMBER, *(marker.lower() for marker in batch.table.options.missing)]
    return _flags(pc.is_in(pc.utf8_lower(cells), pa.array(markers, cells.type)))


def _flags(column: pa.Array) -> Bools:
    return np.asarray(column.to_numpy(zero_copy_only=False))


def _matches(cells: pa.Array, pattern: str) -> Bools:
    return _flags(pc.match_substring_regex(cells, pattern))


def _parse_spelled(batch: Batch, name: str, column: pa.Array) -> tuple[Floats, Bools]:
    encoded = pc.fill_null(column, "").dictionary_encode()
    cells, codes = encoded.dictionary, encoded.indices.to_numpy()
    present = ~missing_cells(batch, cells)
    fits = {mark: _matches(cells, number_pattern(mark)) & present for mark in ".,"}
    mark = _decimal_mark(batch, name, cells, codes, fits)
    _check_symbols(batch, name, cells, codes, fits[mark])

    digits = cells.filter(pa.array(fits[mark]))
    minus_first = (("[(\u2212]", "-"), ("^(.*)-$", r"-\1"))
    for pattern, replacement in (*minus_first, (f"[^0-9eE+{mark}-]", ""), (",", ".")):
        digits = pc.replace_substring_regex(digits, pattern, replacement)
    values = np.full(len(cells), np.nan)
    values[fits[mark]] = from_arrow(digits)
    values[_matches(cells, "(?i)^[+-]?inf(inity)?$") & present] = np.inf
    return values[codes], (np.isnan(values) & present)[codes]


def _decimal_mark(
    batch: Batch, name: str, cells: pa.Array, codes: np.ndarray, fits: dict[str, Bools]
) -> str:
    """The option, or what the column has shown before, or now shows, or what the file shows."""
    table = batch.table
    if settled := table.options.decimal or table.decimals.get(name):
        return settled
    points, commas = fits["."][codes].sum(), fits[","][codes].sum()
    either = fits["."] & fits[","] & _matches(cells, "[.,]")
    if points != commas:
        mark = "." if points > commas else ","
    elif not either.any():
        return table.usual_decimal or "."
    elif _matches(cells, "^-?[$£¥]")[either].all():
        mark = "."
    elif table.conventions.decimal and table.usual_decimal:
        mark = table.usual_decimal
    elif table.usual_decimal and not _matches(cells, ",")[either].any():
        mark = "."
    elif 2 * points < (~missing_cells(batch, cells))[codes].sum():
        return "."  # Mostly words, so not a column of numbers under either mark.
    else:
        raise batch.complaint(
            name,
            either[codes],
            "whose mark could be a decimal mark or separate thousands",
            "Name the decimal mark with --decimal . or --decimal ,",
        )
    table.decimals[name] = mark
    return mark


def _check_symbols(
    batch: Batch, name: str, cells: pa.Array, codes: np.ndarray, numeric: Bools
) -> None:
    """Signs are dropped, so 12% beside 0.12, or dollars beside euros, would be misread."""
    signed = _matches(cells, SYMBOL) & numeric
    if not signed.any():
        return
    found = pc.extract_regex(cells.filter(pa.array(signed)), f"(?P<symbol>{SYMBOL})").field(0)
    symbol = found[0].as_py()
    odd = numeric & ~_flags(pc.match_substring(cells, symbol))
    odd &= _matches(cells, "[1-9]") if symbol == "%" else _matches(cells, f"%|{CURRENCY}")
    if odd.any():
        raise batch.complaint(
            name,
            odd[codes],
            f"though other cells are in {symbol}",
            "Write the whole column in one unit, or calibrate with --categorical.",
        )
    if symbol == "%":
        batch.table.notes.assume(f"Percentages in {quoted(name)} are read as written: 12% is 12.")
