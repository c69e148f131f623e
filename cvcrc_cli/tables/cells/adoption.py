"""Finding, at calibration, that a column of text holds numbers with something beside them."""

from typing import Any

import pyarrow as pa

from cvcrc_cli.basics.errors import DataError, quoted
from cvcrc_cli.tables.cells.abbreviations import are_abbreviated, written_out
from cvcrc_cli.tables.cells.footnotes import bare
from cvcrc_cli.tables.cells.inference import FEW_VALUES, STRAY_SHARE
from cvcrc_cli.tables.cells.numbers import are_numbers, read_numbers
from cvcrc_cli.tables.cells.word_units import find_word_unit
from cvcrc_cli.tables.cells.words import is_text, matches, plain_column, trimmed
from cvcrc_cli.tables.table import Batch

_NUMBER_AND_LETTER = r"^[^A-Za-z]*\d[^A-Za-z]*[^\x00-@]"
"""A first test that most columns fail. Classes such as \\pL take Arrow long to compile."""


def adopt_notation(batch: Batch, name: str) -> None:
    """Record how such a column is written, so that it reads as numbers from here on."""
    column, table = plain_column(batch, name), batch.table
    if table.spelling(name).date_format or not is_text(column.type):
        return
    if not matches(column.fill_null(""), _NUMBER_AND_LETTER).any():
        return
    cells = trimmed(column).unique().drop_null()
    shown: dict[str, Any]
    if _has_abbreviations(batch, name, cells):
        shown, how = {"abbreviated": True}, "with K for thousands, M for millions and so on"
    elif unit := find_word_unit(table, name, cells, FEW_VALUES):
        shown, how = {"unit": unit}, f"in {unit}"
    else:
        return
    before = table.spelling(name)
    table.settle(name, **shown)
    try:
        read_numbers(batch, name, is_feature=True)
    except DataError as error:
        table.conventions.spellings[name] = before
        table.notes.warn(f"{error.cause} So the column is read as text. {error.fix}")
    else:
        table.notes.assume(f"Column {quoted(name)} is read as numbers, {how}.")


def _has_abbreviations(batch: Batch, name: str, cells: pa.Array) -> bool:
    """A few values such as 2K and 4K are names, unless they are rare among numbers."""
    if not are_numbers(batch, written_out(bare(cells[:FEW_VALUES], has_a_unit=True))):
        return False
    lettered = matches(plain_column(batch, name).drop_null(), _NUMBER_AND_LETTER)
    if len(cells) <= FEW_VALUES and lettered.mean() > STRAY_SHARE:
        return False
    plain = bare(cells, has_a_unit=True)
    return are_abbreviated(plain) and are_numbers(batch, written_out(plain))
