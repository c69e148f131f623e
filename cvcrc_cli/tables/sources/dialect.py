"""Finding the delimiter, and then the header, from a text file's first lines."""

import csv
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

from cvcrc_cli.basics.errors import OptionError, quoted
from cvcrc_cli.basics.limits import LONGEST_ROW
from cvcrc_cli.basics.options import ReadOptions
from cvcrc_cli.tables.cells.spelling import decimal_marks, is_number
from cvcrc_cli.tables.names import folded
from cvcrc_cli.tables.sources.aligned import spans_of
from cvcrc_cli.tables.sources.headers import Header, find_header, row_naming
from cvcrc_cli.tables.sources.rows import Row, is_value, usual_width
from cvcrc_cli.tables.table import Conventions

if TYPE_CHECKING:
    from _csv import Reader

SPACES = " "
"""As a delimiter: any run of spaces and tabs."""

_DELIMITERS = ("\t", ";", "|", ",")
"""On a tie the earlier wins, since commas also turn up inside numbers and text."""
_DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "space": SPACES, "whitespace": SPACES}


@dataclass(frozen=True)
class Dialect:
    delimiter: str
    header: Header
    decimal_marks: list[set[str]]
    """For each field, the marks that its first cells prove."""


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
    header = find_header(list(rows_of(lines, delimiter)), options, recorded, label)
    marks = [
        decimal_marks({row.cells[index] for row in header.data if index < len(row.cells)})
        for index in range(len(header.names))
    ]
    return Dialect(delimiter, header, marks)


def _named_delimiter(name: str) -> str:
    delimiter = _DELIMITER_NAMES.get(name.lower(), name)
    if len(delimiter) != 1 or not delimiter.isascii() or delimiter in '"\r\n\0':
        raise OptionError(
            f"{quoted(name)} cannot be a delimiter.",
            "Give --delimiter one ASCII character, or the word tab or space.",
        )
    return delimiter


def rows_of(lines: list[str], delimiter: str) -> Iterator[Row]:
    reader, start = split_lines(lines, delimiter), 0
    for fields in reader:
        cells = [field.strip() for field in fields]
        if any(cells):
            spans = spans_of(lines[start]) if delimiter == SPACES else ()
            spans = spans if len(spans) == len(cells) else ()
            yield Row(start, reader.line_num, cells, lines[start].startswith('"'), spans)
        start = reader.line_num


def _same_delimiter(lines: list[str], recorded: Conventions, expected: set[str]) -> str | None:
    """Calibration's, if it fits. A row or two may look just as regular under another."""
    if recorded.legacy or not recorded.delimiter:
        return None
    rows = list(rows_of(lines, recorded.delimiter))
    first = row_naming(rows, expected) if recorded.header else 0
    widths = set() if first is None else {len(row.cells) for row in rows[first:]}
    fits = len(widths) == 1 and min(widths) >= (2 if recorded.header else max(recorded.width, 2))
    return recorded.delimiter if fits else None


def _likeliest_delimiter(lines: list[str], expected: set[str]) -> str:
    splits = {delimiter: list(rows_of(lines, delimiter)) for delimiter in (*_DELIMITERS, SPACES)}

    def regularity(delimiter: str) -> float:
        rows = splits[delimiter]
        width = usual_width([row for row in rows if len(row.cells) > 1])
        # Under a longer row of names, rows may lack their last cells.
        first = next((row.cells for row in rows if len(row.cells) >= width), [])
        short = delimiter != SPACES and not any(map(is_value, first))
        widths = range(2, len(first) + 1) if short else [width]
        return sum(len(row.cells) in widths for row in rows) / max(len(rows), 1)

    def numbers(delimiter: str) -> int:
        return sum(is_number(cell) for row in splits[delimiter][:40] for cell in row.cells)

    naming = [d for d in splits if row_naming(splits[d], expected) is not None]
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
