"""Finding the delimiter and the header from a text file's first lines."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import TYPE_CHECKING

from cvcrc_cli.basics.limits import LONGEST_ROW
from cvcrc_cli.errors import DataError, OptionError, quoted
from cvcrc_cli.options import ReadOptions
from cvcrc_cli.tables.cells.spelling import MISSING_NUMBER, decimal_marks, is_number
from cvcrc_cli.tables.names import folded
from cvcrc_cli.tables.table import Conventions

if TYPE_CHECKING:
    from _csv import Reader

SPACES = " "
"""As a delimiter: any run of spaces and tabs."""

_DELIMITERS = ("\t", ";", "|", ",")
"""On a tie the earlier wins, since commas also turn up inside numbers and text."""
_DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "space": SPACES, "whitespace": SPACES}
_HEADER_FILL = 0.6
"""A line with cells in a smaller share of the columns is a title."""
_DATE_START = re.compile(r"\d{1,4}[-/.]\d{1,2}[-/.]\d{2,4}\b")


@dataclass(frozen=True)
class Dialect:
    delimiter: str
    header: bool
    names: list[str]
    """One for each field of a row. An unnamed one is empty."""
    used: list[bool]
    """Whether a field has a name or any value in the first lines."""
    titles: int
    """Lines above the header."""
    lines_before_data: int
    decimal_marks: list[set[str]]
    """For each field, the marks that its first cells prove."""


@dataclass(frozen=True)
class _Row:
    start: int
    end: int
    cells: list[str]

    @property
    def filled(self) -> int:
        return sum(map(bool, self.cells))


def split_lines(lines: Iterable[str], delimiter: str, strict: bool = False) -> "Reader":
    csv.field_size_limit(max(csv.field_size_limit(), 2 * LONGEST_ROW))
    if delimiter == SPACES:
        lines = (line.replace("\t", " ").strip() + "\n" for line in lines)
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict)


def detect_dialect(
    lines: list[str], options: ReadOptions, recorded: Conventions, label: str
) -> Dialect:
    """`lines` follow any that `--skip-rows` skipped."""
    expected = {folded(name) for name in recorded.names}
    announced = re.fullmatch(r'"?sep=(.)"?[,;\t ]*\n', lines[0], re.IGNORECASE) if lines else None
    if announced:
        lines = ["\n", *lines[1:]]
    named = options.delimiter or (announced[1] if announced else None)
    if named:
        delimiter = _named_delimiter(named)
    else:
        delimiter = _same_delimiter(lines, recorded, expected) or _likeliest_delimiter(
            lines, expected
        )
    rows = list(_rows(lines, delimiter))
    if not rows:
        raise DataError(f"{label} is empty.", "A table needs at least its line of column names.")

    known = _row_naming(rows, expected) if options.header is not False else None
    searching = options.skip_rows is None and options.header is not False
    titles = (_first_table_row(rows) if known is None else known) if searching else 0
    first, *body = rows[titles:]
    header = options.header
    if header is None:
        header = known is not None or (recorded.header and not _is_data(first, body))
        if not header and not all(row.cells[0].startswith("#") for row in rows[:titles]):
            raise DataError(
                f"Line {rows[0].start + 1} of {label} does not fit the rows below it, "
                "and no line of column names follows.",
                "Give every column a name there, or say where the table starts with --skip-rows.",
            )
    names = _names(first, body, lines) if header else [""] * len(first.cells)
    data = body if header else [first, *body]
    has_values = {index for row in data for index, cell in enumerate(row.cells) if cell}
    return Dialect(
        delimiter=delimiter,
        header=header,
        names=names,
        used=[bool(name) or index in has_values for index, name in enumerate(names)],
        titles=first.start if titles else 0,
        lines_before_data=first.end if header else first.start,
        decimal_marks=[
            decimal_marks({row.cells[index] for row in data if index < len(row.cells)})
            for index in range(len(names))
        ],
    )


def _named_delimiter(name: str) -> str:
    delimiter = _DELIMITER_NAMES.get(name.lower(), name)
    if len(delimiter) != 1 or not delimiter.isascii() or delimiter in '"\r\n\0':
        raise OptionError(
            f"{quoted(name)} cannot be a delimiter.",
            "Give --delimiter one ASCII character, or the word tab or space.",
        )
    return delimiter


def _rows(lines: list[str], delimiter: str) -> Iterator[_Row]:
    reader, start = split_lines(lines, delimiter), 0
    for fields in reader:
        cells = [field.strip() for field in fields]
        if any(cells):
            yield _Row(start, reader.line_num, cells)
        start = reader.line_num


def _usual_width(rows: Sequence[_Row]) -> int:
    counts = Counter(len(row.cells) for row in rows)
    return max(counts, key=lambda width: (counts[width], width), default=0)


def _same_delimiter(lines: list[str], recorded: Conventions, expected: set[str]) -> str | None:
    """Calibration's, if it fits. A row or two may look just as regular under another."""
    if recorded.legacy or not recorded.delimiter:
        return None
    rows = list(_rows(lines, recorded.delimiter))
    first = _row_naming(rows, expected) if recorded.header else 0
    widths = set() if first is None else {len(row.cells) for row in rows[first:]}
    fits = len(widths) == 1 and min(widths) >= (2 if recorded.header else max(recorded.width, 2))
    return recorded.delimiter if fits else None


def _likeliest_delimiter(lines: list[str], expected: set[str]) -> str:
    splits = {delimiter: list(_rows(lines, delimiter)) for delimiter in (*_DELIMITERS, SPACES)}

    def regularity(delimiter: str) -> float:
        rows = splits[delimiter]
        width = _usual_width([row for row in rows if len(row.cells) > 1])
        return sum(len(row.cells) == width for row in rows) / max(len(rows), 1)

    def numbers(delimiter: str) -> int:
        return sum(is_number(cell) for row in splits[delimiter][:40] for cell in row.cells)

    naming = [d for d in splits if _row_naming(splits[d], expected) is not None]
    best = max([d for d in naming if d != SPACES] or _DELIMITERS, key=regularity)
    if naming == [SPACES]:
        return SPACES
    spaces_fit = regularity(SPACES) >= max(regularity(best), 0.5)
    # Tabs may be part of the padding. Any other delimiter that every line has is the real one.
    if spaces_fit and (best == "\t" or regularity(best) < 1) and numbers(SPACES) > numbers(best):
        return SPACES
    one_column = splits[";"]
    only_numbers = all(len(row.cells) == 1 and is_number(row.cells[0]) for row in one_column[1:])
    if best == "," and only_numbers and regularity(",") and len(splits[","][0].cells) == 1:
        return ";"  # One column of numbers with decimal commas.
    return best if regularity(best) else ","


def _row_naming(rows: Sequence[_Row], expected: set[str]) -> int | None:
    """The first row that holds most of the names that an artifact expects."""
    for index, row in enumerate(rows[:50] if expected else []):
        if 2 * len(expected & {folded(cell) for cell in row.cells}) > len(expected):
            return index
    return None


def _first_table_row(rows: Sequence[_Row]) -> int:
    width = _usual_width(rows)
    regular = [row for row in rows if len(row.cells) == width]
    columns = len({index for row in regular for index, cell in enumerate(row.cells) if cell})
    for index, (row, below) in enumerate(pairwise(rows)):
        set_apart = below.start > row.end or row.cells[0].startswith("#")
        if row.filled + (not row.cells[0]) < _HEADER_FILL * columns:
            continue
        if len(row.cells) != width and set_apart:
            continue
        names_follow = not any(map(_is_value, below.cells)) and below.filled > row.filled
        values_follow = any(_is_value(cell) for later in rows[index + 2 :] for cell in later.cells)
        complete = len(row.cells) == width and all(row.cells[1:])
        if complete or not (names_follow and values_follow):
            return index
    return len(rows) - 1


def _is_value(cell: str) -> bool:
    return is_number(cell) or bool(_DATE_START.match(cell))


def _is_data(first: _Row, body: Sequence[_Row]) -> bool:
    """Names differ from their columns: text stands above numbers, or the numbers are a series."""
    if not first.cells[0] and first.cells[1:] == [str(n) for n in range(len(first.cells) - 1)]:
        return False
    values = []
    for index, cell in enumerate(first.cells):
        below = [row.cells[index] for row in body if index < len(row.cells)]
        present = [other for other in below if other.lower() not in MISSING_NUMBER]
        if _is_value(cell):
            values.append(cell)
        elif cell.lower() not in MISSING_NUMBER and 2 * sum(map(_is_value, present)) > len(present):
            return False
    return bool(values) and not _is_series(values, body)


def _is_series(cells: list[str], body: Sequence[_Row]) -> bool:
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


def _names(header: _Row, body: Sequence[_Row], lines: list[str]) -> list[str]:
    names = [header.cells[0].removeprefix("# "), *header.cells[1:]]
    # R writes no name above its row names, and quotes them. A stray delimiter looks different.
    row_names = bool(body) and all(
        len(row.cells) == len(names) + 1 and row.cells[-1] and lines[row.start].startswith('"')
        for row in body
    )
    distinct = len({row.cells[0] for row in body}) == len(body)
    return ["", *names] if row_names and distinct and lines[header.start][0] == '"' else names
