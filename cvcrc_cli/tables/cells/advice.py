"""What to do about unreadable cells. Only options that would work on this column are named."""

import re
import shlex
from collections.abc import Iterable

import numpy as np
import pyarrow as pa

from cvcrc_cli.basics.arrays import Bools
from cvcrc_cli.basics.errors import DataError, quoted
from cvcrc_cli.tables.table import BadCells, Batch

MOST_MARKERS = 20
"""A column with more kinds of unreadable cells holds something else than markers of gaps."""
_LONGEST_MARKER = 200
_MOST_CATEGORIES = 100


def bad_cells_error(
    batch: Batch, name: str, bad: Bools, problem: str, more: str = "", instead: str = ""
) -> DataError:
    """The error for unreadable cells, which the table remembers.

    It advises `--missing` where that works, and then `more`. Or it gives the fix `instead`.
    """
    words = {} if instead or name in batch.table.gapless else first_rows(batch, name, bad)
    may_be_gaps = 0 < len(words) <= MOST_MARKERS and all(
        word.isprintable() and len(word) <= _LONGEST_MARKER for word in words
    )
    if may_be_gaps:
        fix = f"Correct it. If it means that the value is unknown, use {missing_options(words)}."
    else:
        fix = "Correct those cells, or empty them." if words else "Correct it, or remove the row."
    error = batch.complaint(name, bad, problem, instead or fix + more)
    batch.table.bad_cells = BadCells(error, batch, name, bad, may_be_gaps)
    return error


def first_rows(batch: Batch, name: str, bad: Bools) -> dict[str, int]:
    """The distinct bad cells, each with its first row. It stops at one more than `MOST_MARKERS`."""
    rows = np.flatnonzero(bad)
    rows = rows[np.argsort(batch.places[rows])]
    found: dict[str, int] = {}
    codes = batch.column(name).take(pa.array(rows)).dictionary_encode().indices.to_numpy()
    for row in rows[np.sort(np.unique(codes, return_index=True)[1])].tolist():
        value = batch.column(name)[row].as_py()
        word = value.decode(errors="replace") if isinstance(value, bytes) else str(value)
        found.setdefault(word.strip(), row)
        if len(found) > MOST_MARKERS:
            break
    return found


def missing_options(words: Iterable[str]) -> str:
    return " ".join(f"--missing {for_the_shell(word)}" for word in words)


def for_the_shell(text: str) -> str:
    """In the plainest quotes that a shell leaves it whole in."""
    if "'" not in text:
        return f"'{text}'"
    return shlex.quote(text) if re.search(r'["$`!\\]', text) else f'"{text}"'


def about_the_column(batch: Batch, name: str, is_feature: bool) -> str:
    """Only calibration can give a column another type or part."""
    if batch.table.recorded.names or name in batch.table.gapless:
        return ""
    if len(batch.column(name).unique()) <= min(_MOST_CATEGORIES, len(batch) / 2):
        return f" If the column is a category, use --categorical {quoted(name)}."
    return f" To do without the column, use --ignore {quoted(name)}." if is_feature else ""
