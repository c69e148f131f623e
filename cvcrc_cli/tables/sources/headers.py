"""Finding the column names among a table's first rows, whatever kind of file they came from."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import TypeVar

from cvcrc_cli.basics.errors import DataError, counted, quoted
from cvcrc_cli.basics.options import ReadOptions
from cvcrc_cli.tables.cells.spelling import MISSING_NUMBER, is_number, missing_markers
from cvcrc_cli.tables.names import folded
from cvcrc_cli.tables.sources.aligned import Alignment
from cvcrc_cli.tables.sources.rows import (
    DATE_START,
    MOST_HEADER_ROWS,
    Row,
    is_value,
    words_above_values,
)
from cvcrc_cli.tables.sources.titles import first_table_row
from cvcrc_cli.tables.sources.unit_rows import are_units, repeats_the_units, require_same_units
from cvcrc_cli.tables.table import Conventions, Table

_DATE_WITH_A_MONTH_NAME = re.compile(
    r"\d\d?[- ][A-Za-z]{3,9}[- ]\d{2,4}\b|[A-Za-z]{3,9} \d\d?,? \d{4}"
)

Found = TypeVar("Found")


@dataclass(frozen=True)
class Header:
    present: bool
    names: list[str]
    """One for each field of a row. An unnamed one is empty."""
    used: list[bool]
    """Whether a field has a name or any value in the first rows."""
    titles: int
    """Lines above the header."""
    lines_before_data: int
    data: list[Row]
    """The first rows below it."""
    units: dict[str, str]
    """By name, from a row that is skipped."""
    alignment: Alignment | None

    @property
    def fields(self) -> dict[str, int]:
        """Each used column's place, by its name."""
        return dict(self.named_fields)

    @property
    def named_fields(self) -> list[tuple[str, int]]:
        return [(name or f"c{i + 1}", i) for i, name in enumerate(self.names) if self.used[i]]

    @property
    def unnamed(self) -> set[str]:
        return {name for name, index in self.named_fields if not self.names[index]}

    @property
    def row_names(self) -> set[str]:
        """An unnamed first column only labels the rows, unless it holds dates."""
        cells = [row.cells[0] for row in self.data if row.cells[0]]
        dated = all(DATE_START.match(c) or _DATE_WITH_A_MONTH_NAME.match(c) for c in cells)
        return (
            {"c1"} if self.present and self.used[0] and not self.names[0] and not dated else set()
        )

    def apply_to(self, table: Table) -> None:
        """Record what it shows, and tell the user what was assumed."""
        label, notes = table.label, table.notes
        table.row_names, table.unnamed = self.row_names, self.unnamed
        table.conventions = replace(table.conventions, header=self.present, units=self.units)
        if self.titles:
            notes.assume(f"Skipped {counted(self.titles, 'line')} above the table in {label}.")
        if not self.present and table.options.header is None:
            notes.assume(f"{label} has no header; its columns are c1, c2, ... (see --header).")
        if self.units:
            require_same_units(self.units, table.recorded, table.locate_header())
            name, unit = next(iter(self.units.items()))
            notes.assume(
                f"Skipped the row of units at {table.locate_header()}, "
                f"such as {quoted(unit)} for {quoted(name)}."
            )


def as_calibration_was_told(
    detect: Callable[[ReadOptions], Found],
    header_of: Callable[[Found], Header],
    options: ReadOptions,
    recorded: Conventions,
) -> Found:
    """Tries calibration's header options only when a file fails without them.

    A file that lacks the lines that they skip would otherwise lose rows.
    """

    def fits(found: Found) -> bool:
        return {*map(folded, recorded.names)} <= {*map(folded, header_of(found).fields)}

    told = replace(
        options,
        skip_rows=recorded.skip_rows if options.skip_rows is None else options.skip_rows,
        header_rows=options.header_rows or recorded.header_rows,
    )
    for attempt in (options, told) if told != options else ():
        try:
            if fits(found := detect(attempt)):
                return found
        except DataError:
            continue
    return detect(options)


def find_header(
    rows: Sequence[Row], options: ReadOptions, recorded: Conventions, label: str
) -> Header:
    """`rows` follow any that `--skip-rows` skipped, and none is empty."""
    if not rows:
        raise DataError(f"{label} is empty.", "A table needs at least its line of column names.")
    expected = {folded(name) for name in recorded.names}
    known = row_naming(rows, expected) if options.header is not False else None
    searching = options.skip_rows is None and options.header is not False
    start = known if searching else 0
    if start is None:
        start = first_table_row(rows, options.header_rows or 1)
    present = True if options.header_rows else options.header
    if present is None:
        present = known is not None or (
            recorded.header and not _is_data(rows[start], rows[start + 1 :])
        )
        if not present and not all(row.cells[0].startswith("#") for row in rows[:start]):
            line = rows[start].start + 1
            raise DataError(
                f"Line {rows[0].start + 1} of {label} does not fit the rows below it, "
                "and no line of column names follows.",
                f"Give every column a name there. If the data starts at line {line}, "
                f"use --skip-rows {line - 1}.",
            )
    alignment, end, body = Alignment.of(rows[start], rows[start + 1 :]), start, start
    as_written = rows
    if present:
        rows = [*rows[: start + 1], *(_in_place(row, alignment) for row in rows[start + 1 :])]
        start, end, body = _header_span(rows, start, options, recorded, label)
    data = list(rows[body:])
    names = _names(rows[start:end], data) if present else [""] * len(rows[start].cells)
    if end - start > 1 and not expected <= {*map(folded, names)}:
        # Releases up to 0.2 moved an aligned table's units to the left, and their artifacts
        # know the columns by those names.
        packed = _joined_names(as_written[start:end])
        names = packed if expected <= {*map(folded, packed)} else names
    has_values = {index for row in data for index, cell in enumerate(row.cells) if cell}
    return Header(
        present=present,
        names=names,
        used=[bool(name) or index in has_values for index, name in enumerate(names)],
        titles=rows[start].start if start else 0,
        lines_before_data=rows[body - 1].end if present else rows[start].start,
        data=data,
        units=_by_name(names, rows[end]) if body > end else {},
        alignment=alignment if len(names) == len(rows[start].cells) else None,
    )


def _in_place(row: Row, alignment: Alignment | None) -> Row:
    short = alignment and len(row.cells) < len(alignment.columns)
    placed = alignment.place(row.cells, row.spans) if alignment and short else None
    return replace(row, cells=placed) if placed else row


def _by_name(names: Sequence[str], row: Row) -> dict[str, str]:
    return {name: cell for name, cell in zip(names, row.cells, strict=False) if name and cell}


def _header_span(
    rows: Sequence[Row], found: int, options: ReadOptions, recorded: Conventions, label: str
) -> tuple[int, int, int]:
    """The first row of names, the row after them, and the first row of data."""
    start, end, markers = found, found + 1, missing_markers(options.missing)
    words = words_above_values(rows[end:], markers)
    while end - start < MOST_HEADER_ROWS and words_above_values(rows[end:], markers):
        end += 1
    incomplete = _is_incomplete(rows[found], rows[end:])
    while incomplete and start and _spans_columns(rows[start - 1], rows[start]):
        start -= 1
    wanted, below = options.header_rows, rows[found + 1 : found + 2]
    if wanted in (None, 1) and below and not recorded.legacy:
        known = repeats_the_units(_by_name(rows[found].cells, below[0]), recorded)
        units = end == found + 2 and are_units(below[0].cells) and not incomplete
        # One word above a column of numbers may be a value of it. Several in a row are not.
        if known or units or (wanted and len(words) > 1):
            return found, found + 1, max(end, found + 2)
    if wanted:
        start = max(start, end - wanted) if wanted >= end - found else found
        end = min(start + wanted, len(rows))
        if any(row.spans and len(row.cells) < len(rows[start].cells) for row in rows[start:end]):
            raise DataError(
                f"The rows of names in {label} differ in length, and are not aligned.",
                "Write the names in one row.",
            )
        return start, end, end
    if end - start > 1 and not recorded.legacy:
        raise _several_rows(rows, start, end, [] if incomplete else words, options, label)
    return found, found + 1, found + 1


def _several_rows(
    rows: Sequence[Row], start: int, end: int, words: list[str], options: ReadOptions, label: str
) -> DataError:
    """`words` are those of the second row, if the first row alone would do for names."""
    first, last = ((options.skip_rows or 0) + rows[index].start + 1 for index in (start, end - 1))
    fixes = [f"Join them with --header-rows {end - start}."]
    if len(words) > 1:
        fixes.append(f"To keep only the names in line {first}, use --header-rows 1.")
    elif words and end - start == 2:
        fixes.append(f"If line {last} is data with a gap, use --missing {quoted(words[0])}.")
    if not _is_incomplete(rows[end - 1], rows[end:]):
        fixes.append(f"To keep only those in line {last}, use --skip-rows {last - 1}.")
    return DataError(
        f"{label} seems to have {end - start} rows of names or units, from line {first}.",
        " ".join(fixes),
    )


def _is_incomplete(names: Row, body: Sequence[Row]) -> bool:
    """Whether it repeats a name, or leaves a column of values other than the first without one."""
    used = {index for row in body for index, cell in enumerate(row.cells) if cell and index}
    named = list(filter(None, names.cells))
    return len(set(named)) < len(named) or any(
        not c and i in used for i, c in enumerate(names.cells)
    )


def _spans_columns(row: Row, below: Row) -> bool:
    """Whether a row that looks like a title may be the names of merged cells."""
    alike = row.end == below.start and len(row.cells) == len(below.cells)
    return alike and row.filled > 1 and not any(map(DATE_START.match, row.cells))


def _names(header: Sequence[Row], body: Sequence[Row]) -> list[str]:
    if len(header) > 1:
        return _joined_names(header)
    (row,) = header
    names = [row.cells[0].removeprefix("# "), *row.cells[1:]]
    # R writes no name above its row names, and quotes them. A stray delimiter looks different.
    row_names = bool(body) and all(
        len(row.cells) == len(names) + 1 and row.cells[-1] and row.quoted for row in body
    )
    distinct = len({row.cells[0] for row in body}) == len(body)
    return ["", *names] if row_names and distinct and row.quoted else names


def _joined_names(header: Sequence[Row]) -> list[str]:
    """A merged cell is saved in its first column only, so a blank above a name continues it."""
    names, before = [], [""] * len(header)
    for index in range(max(len(row.cells) for row in header)):
        parts = [row.cells[index] if index < len(row.cells) else "" for row in header]
        blanks = next((level for level, part in enumerate(parts) if part), 0)
        before = before[:blanks] + parts[blanks:]
        names.append(" ".join(dict.fromkeys(filter(None, before))))
    return names


def row_naming(rows: Sequence[Row], expected: set[str]) -> int | None:
    """The first row that holds most of the names that an artifact expects."""
    for index, row in enumerate(rows[:50] if expected else []):
        if 2 * len(expected & {folded(cell) for cell in row.cells}) > len(expected):
            return index
    return None


def _is_data(first: Row, body: Sequence[Row]) -> bool:
    """Names differ from their columns: text stands above numbers, or the numbers are a series."""
    if not first.cells[0] and first.cells[1:] == [str(n) for n in range(len(first.cells) - 1)]:
        return False
    values = []
    for index, cell in enumerate(first.cells):
        below = [row.cells[index] for row in body if index < len(row.cells)]
        present = [other for other in below if other.lower() not in MISSING_NUMBER]
        if is_value(cell):
            values.append(cell)
        elif cell.lower() not in MISSING_NUMBER and 2 * sum(map(is_value, present)) > len(present):
            return False
    return bool(values) and not _is_series(values, body)


def _is_series(cells: list[str], body: Sequence[Row]) -> bool:
    """Years, wavelengths, or the 0, 1, 2 of unnamed columns, unlike the rows below them."""

    def rises(row: Sequence[str], evenly: bool) -> bool:
        try:
            steps = [round(float(b) - float(a), 9) for a, b in pairwise(row)]
        except ValueError:
            return False
        return bool(steps) and min(steps) > 0 and (len(set(steps)) == 1 or not evenly)

    years = all(re.fullmatch(r"(19|20)\d\d", cell) for cell in cells)
    evenly = len(cells) < 8 and not years
    if len(cells) < (2 if years or cells[0] == "0" else 3) or not rises(cells, evenly):
        return False
    alike = sum(rises([cell for cell in row.cells if is_number(cell)], evenly) for row in body)
    return years or 2 * alike < max(len(body), 1)
