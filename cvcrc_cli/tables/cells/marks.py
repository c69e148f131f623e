"""Which of point and comma is a column's decimal mark."""

import pyarrow as pa

from cvcrc_cli.basics.arrays import Bools, Ints
from cvcrc_cli.basics.schema import Spelling
from cvcrc_cli.tables.cells.words import matches
from cvcrc_cli.tables.table import Batch, Table


def expected_mark(table: Table, name: str) -> str | None:
    """The likeliest, before any more cells are looked at."""
    return _settled(table, name) or _recorded(table, name).decimal or table.usual_decimal


def decimal_mark(
    batch: Batch, name: str, cells: pa.Array, codes: Ints, present: Bools, fits: dict[str, Bools]
) -> str:
    """By the option, the column's own cells, calibration's, or the other columns, in that order.

    `cells` are the distinct ones, and `fits` says which of them each mark can read.
    """
    table = batch.table
    if settled := _settled(table, name):
        return settled
    points, commas = fits["."][codes].sum(), fits[","][codes].sum()
    if points != commas:
        return "." if points > commas else ","
    either = fits["."] & fits[","] & matches(cells, "[.,]")
    if not either.any():
        return table.usual_decimal or "."
    if mark := _mark_from_context(table, name, cells.filter(pa.array(either))):
        return mark
    if 2 * points < present[codes].sum():
        return "."  # Mostly words, so not a column of numbers under either mark.
    raise batch.complaint(
        name,
        either[codes],
        "whose mark could be a decimal mark or separate thousands",
        "Name the decimal mark with --decimal . or --decimal ,",
    )


def _mark_from_context(table: Table, name: str, cells: pa.Array) -> str | None:
    """For cells such as 1.250, which both marks can read."""
    recorded = _recorded(table, name)
    separators = {mark for mark in ".," if matches(cells, f"[{mark}]").any()}
    if separators <= {recorded.decimal, recorded.thousands}:
        return recorded.decimal
    if matches(cells, "^-?[$£¥]").all():
        return "."
    if table.conventions.decimal and table.usual_decimal:
        return table.usual_decimal
    # Commas between the cells speak for points within them, against calibration's decimal comma.
    comma_separated = table.conventions.delimiter == "," and table.conventions.width > 1
    if table.usual_decimal and separators == {"."} and (recorded.decimal != "," or comma_separated):
        return "."
    return None


def _settled(table: Table, name: str) -> str | None:
    return table.options.decimal or table.spelling(name).decimal


def _recorded(table: Table, name: str) -> Spelling:
    return Spelling() if table.respelled else table.recorded.spellings.get(name, Spelling())
