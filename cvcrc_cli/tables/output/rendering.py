"""Tables as CSV, TSV or JSON Lines text."""

import json
from collections.abc import Iterable
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cvcrc_cli.basics.strict_json import strict_json
from cvcrc_cli.tables.cells.durations import seconds_as_text
from cvcrc_cli.tables.cells.spelling import number_pattern
from cvcrc_cli.tables.cells.words import is_text

_TEXT = pa.large_string()
_FORMULA = r"^(\s*[=+@-]|[\t\r])"
_HARMLESS = f"{number_pattern('.')}|{number_pattern(',')}|^[+-]?inf$|^-+$"
_WHOLE = r"^(-?\d+)$"
_ROWS_THAT_SET_A_TYPE = 100
"""polars takes a column's type from so many rows. Other readers look at more."""


def json_text(value: Any) -> str:
    return json.dumps(strict_json(value), ensure_ascii=False, default=_as_text)


def json_lines(table: pa.Table) -> bytes:
    columns = [_iso_times(column.combine_chunks()) for column in table.columns]
    rows = pa.table(columns, names=table.column_names).to_pylist()
    return "".join(json_text(row) + "\n" for row in rows).encode()


class LateFractions:
    """Finds the columns that start with whole numbers alone, and have others further down.

    A whole number is written as `0`. A reader would take such a column for integers, and then fail.
    """

    def __init__(self, schema: pa.Schema) -> None:
        self.found: set[int] = set()
        self.undecided = {
            place
            for place, kind in enumerate(schema.types)
            if pa.types.is_floating(kind) or pa.types.is_duration(kind)
        }
        """The columns that have had only whole numbers so far."""
        self._rows = 0

    def see(self, table: pa.Table) -> None:
        for place in list(self.undecided):
            text = _plain_text(table.column(place).combine_chunks())
            first = pc.index(pc.match_substring_regex(text, _WHOLE), False).as_py()
            if first >= 0:
                self.undecided.remove(place)
                if self._rows + first >= _ROWS_THAT_SET_A_TYPE:
                    self.found.add(place)
        self._rows += len(table)


class DelimitedText:
    """Quotes a cell only where it must, which Arrow's own writer cannot do."""

    def __init__(self, delimiter: str, verbatim: bool) -> None:
        self._delimiter, self._verbatim = delimiter, verbatim
        self.escaped_formulas = 0

    def header(self, names: list[str]) -> bytes:
        cells = self._cells(pa.array(names, _TEXT)).to_pylist()
        return (self._delimiter.join(cells) + "\n").encode()

    def rows(self, table: pa.Table, with_a_point: Iterable[int] = ()) -> bytes:
        """In the columns `with_a_point`, a whole number is written as `0.0`."""
        if not len(table):
            return b""
        cells = [self._cells(column.combine_chunks()) for column in table.columns]
        for place in with_a_point:
            cells[place] = pc.replace_substring_regex(cells[place], _WHOLE, r"\1.0")
        lines = _joined(*cells, between=self._delimiter)
        lines = _joined(lines, pa.scalar("\n", _TEXT))
        end = np.frombuffer(lines.buffers()[1], dtype=np.int64)[len(lines)]
        return bytes(lines.buffers()[2][:end])

    def _cells(self, column: pa.Array) -> pa.Array:
        if pa.types.is_dictionary(column.type):
            column = column.dictionary_decode()
        if pa.types.is_primitive(column.type) or pa.types.is_decimal(column.type):
            return _plain_text(column).fill_null("")
        if not is_text(column.type):
            write = json_text if pa.types.is_nested(column.type) else _as_text
            column = pa.array([v if v is None else write(v) for v in column.to_pylist()], _TEXT)
        text = column.cast(_TEXT).fill_null("")
        if not self._verbatim:
            text = self._without_formulas(text)
        special = pc.match_substring_regex(text, f'[{self._delimiter}"\r\n]')
        if not pc.any(special).as_py():
            return text
        quote = pa.scalar('"', _TEXT)
        return pc.if_else(
            special, _joined(quote, pc.replace_substring(text, '"', '""'), quote), text
        )

    def _without_formulas(self, text: pa.Array) -> pa.Array:
        formula = pc.match_substring_regex(text, _FORMULA)
        if not pc.any(formula).as_py():
            return text
        harmless = pc.match_substring_regex(pc.utf8_trim(text, " "), _HARMLESS)
        formula = pc.and_not(formula, harmless)
        self.escaped_formulas += pc.sum(formula).as_py()
        return pc.if_else(formula, _joined(pa.scalar("'", _TEXT), text), text)


def _joined(*pieces: Any, between: str = "") -> pa.Array:
    return pc.binary_join_element_wise(*pieces, pa.scalar(between, _TEXT))


def _plain_text(column: pa.Array) -> pa.Array:
    """Of numbers, times and booleans. Arrow would write a duration as a bare count of its unit."""
    spelled = seconds_as_text if pa.types.is_duration(column.type) else _iso_times
    return spelled(column).cast(_TEXT)


def _iso_times(column: pa.Array) -> pa.Array:
    if not pa.types.is_timestamp(column.type):
        return column
    # In UTC, since a machine may have no database of zones.
    text = column.cast(pa.timestamp(column.type.unit)).cast(_TEXT)
    text = pc.replace_substring(text, " ", "T")
    return _joined(text, pa.scalar("Z", _TEXT)) if column.type.tz else text


def _as_text(value: Any) -> str:
    if isinstance(value, bytes):
        return value.decode(errors="backslashreplace")
    return str(value.isoformat() if hasattr(value, "isoformat") else value)
