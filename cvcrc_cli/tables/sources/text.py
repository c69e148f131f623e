"""Delimited text as batches of strings, with every row's line number."""

import csv
import io
import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, islice

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from cvcrc_cli.basics.errors import DataError
from cvcrc_cli.basics.limits import LONGEST_ROW
from cvcrc_cli.basics.notes import Notes
from cvcrc_cli.basics.options import ReadOptions
from cvcrc_cli.tables.sources.dialect import SPACES, Dialect, detect_dialect, rows_of, split_lines
from cvcrc_cli.tables.sources.headers import as_calibration_was_told
from cvcrc_cli.tables.sources.ragged import RaggedRows
from cvcrc_cli.tables.sources.totals import has_a_label, leave_out_totals
from cvcrc_cli.tables.table import Batch, Conventions, Table

_SAMPLE_LINES = 300
_SAMPLE_CHARACTERS = 200_000
_SHORTEST_SAMPLE = 12
_SMALL_TABLE = 1_000_000


class TextTable(Table):
    def __init__(
        self,
        label: str,
        blocks: Iterator[str],
        options: ReadOptions,
        notes: Notes,
        recorded: Conventions,
    ) -> None:
        self.label = label
        ahead: list[str] = []

        def detect(options: ReadOptions) -> tuple[int, Dialect]:
            skipped = options.skip_rows or 0
            while sum(block.count("\n") for block in ahead) <= skipped and (
                block := next(blocks, "")
            ):
                ahead.append(block)
            head = next(_without_lines(iter(ahead), skipped), "")
            return skipped, detect_dialect(_sample(head), options, recorded, label)

        skipped, self._dialect = as_calibration_was_told(
            detect, lambda found: found[1].header, options, recorded
        )
        header = self._dialect.header
        self._header_line = self._lines_read = skipped + header.lines_before_data
        self._blocks = _without_lines(chain(ahead, blocks), self._lines_read)
        self._empty_lines: list[int] = []
        self._fields = header.fields
        self._unused = [index for index, used in enumerate(header.used) if not used]
        super().__init__(label, [name for name, _ in header.named_fields], options, notes, recorded)
        self._ragged = RaggedRows(self, header, by_spaces=self._dialect.delimiter == SPACES)
        self._settle_decimal()
        header.apply_to(self)

    def _settle_decimal(self) -> None:
        recorded, delimiter = self.recorded, self._dialect.delimiter
        for name, spelling in recorded.spellings.items():
            before, found = spelling.decimal or recorded.decimal, self.names.find(name)
            if before and found and spelling.date_format is None:
                self.respelled |= bool(self._dialect.decimal_marks[self._fields[found]] - {before})
        marks: set[str] = set().union(*self._dialect.decimal_marks)
        if not marks and recorded.decimal and recorded.delimiter == delimiter:
            marks = {recorded.decimal}
        shown = self.options.decimal or (next(iter(marks)) if len(marks) == 1 else None)
        self.conventions = replace(self.conventions, delimiter=delimiter, decimal=shown)
        if self.options.decimal or (shown and shown != delimiter):
            self.usual_decimal = shown
        elif marks or delimiter == ";":
            self.usual_decimal = None

    def locate(self, place: int) -> str:
        return f"line {place} of {self.label}"

    def locate_header(self) -> str:
        return self.locate(self._header_line)

    def read(self, names: list[str]) -> Iterator[Batch]:
        unfinished, last_row, previous = "", 0, ""
        for text, is_last in _marking_the_last(self._blocks, self._dialect.delimiter):
            block = (
                self._without_totals(previous, unfinished + text) if is_last else unfinished + text
            )
            batch, unfinished = self._parse_regular(block, names), ""
            if batch is None:
                batch, unfinished = self._parse_line_by_line(block, names)
            if unfinished and (is_last or len(unfinished) > LONGEST_ROW):
                raise self._open_quote(self._lines_read + 1)
            previous = block.removesuffix(unfinished)
            last_row = int(batch.places[-1]) if len(batch) else last_row
            if is_last:
                self._ragged.finish(last_row)
            if len(batch):
                yield batch
        if self._empty_lines and self._empty_lines[0] < last_row:
            self.notes.warn(f"Skipped empty rows, from {self.locate(self._empty_lines[0])} on.")
        if not last_row:
            yield self._batch([], [], names)

    def _without_totals(self, previous: str, block: str) -> str:
        """The last block. Its rows, and those of the block before, are what a total must fit."""
        delimiter = self._dialect.delimiter
        ending = block[-_SAMPLE_CHARACTERS:].rstrip(f"{delimiter} \n").rpartition("\n")[2]
        last = next(rows_of([ending], delimiter), None)
        # A total with no label shows only against all the rows, which small tables can afford.
        unlabelled = last and not (last.cells[0] or previous) and len(block) < _SMALL_TABLE
        if not (unlabelled or (last and has_a_label(last.cells))):
            return block
        lines, before = io.StringIO(previous + block).readlines(), previous.count("\n")
        rows = list(rows_of(lines, delimiter))
        places = [self._lines_read - before + row.start + 1 for row in rows]
        data = leave_out_totals(self, [row.cells for row in rows], places)
        return (
            block if data == len(rows) else "".join(lines[before : max(rows[data].start, before)])
        )

    def _parse_regular(self, block: str, names: list[str]) -> Batch | None:
        """Arrow's fast parser, where each line is exactly one row. Otherwise None."""
        delimiter = self._dialect.delimiter
        last_line = block[block.rfind("\n", 0, -1) + 1 :]
        if delimiter == SPACES or last_line.count('"') % 2 or block.startswith("\ufeff"):
            return None
        if re.search(f'\n[{re.escape(delimiter)} \t"]*\n', "\n" + block):
            return None
        if '"' in block and re.search(f'[{re.escape(delimiter)}\n] +"', "\n" + block):
            return None
        fields = [str(index) for index in range(len(self._dialect.header.names))]
        wanted = [str(self._fields[name]) for name in names]
        raw = block.encode()
        try:
            cells = pyarrow.csv.read_csv(
                pa.BufferReader(raw),
                pyarrow.csv.ReadOptions(
                    column_names=fields, use_threads=False, block_size=len(raw) + 1
                ),
                pyarrow.csv.ParseOptions(delimiter=delimiter, newlines_in_values=True),
                pyarrow.csv.ConvertOptions(
                    column_types=dict.fromkeys(fields, pa.large_string()),
                    include_columns=wanted + [str(index) for index in self._unused],
                    null_values=[""],
                    strings_can_be_null=True,
                    check_utf8=False,
                ),
            )
        except pa.ArrowInvalid:
            return None
        stray = any(pc.count(cells[str(index)]).as_py() for index in self._unused)
        if stray or len(cells) != block.count("\n"):
            return None
        places = self._lines_read + 1 + np.arange(len(cells))
        self._lines_read += len(cells)
        return Batch(cells.select(wanted).rename_columns(names), places, self)

    def _parse_line_by_line(self, block: str, names: list[str]) -> tuple[Batch, str]:
        """The block's rows, and the text of a last row whose quoted cell goes on after it."""
        lines = io.StringIO(block).readlines()
        reader = split_lines([*lines, "\n"], self._dialect.delimiter)
        rows, places, start, one_column = [], [], 0, self._ragged.width == 1
        for fields in reader:
            if reader.line_num > len(lines):  # Only an open quote takes in the line added above.
                break
            line = self._lines_read + start + 1
            if reader.line_num > start + 1:
                self._check_quotes(lines[start : reader.line_num], line)
            # In a table of one column, a quoted empty cell is how a missing value is written.
            if "".join(fields).strip() or (one_column and lines[start] == '""\n'):
                rows.append(self._ragged.fitted(fields, lines[start], line))
                places.append(line)
            elif not self._empty_lines and (len(fields) > 1 or one_column):
                self._empty_lines.append(line)
            start = reader.line_num
        self._lines_read += start
        return self._batch(rows, places, names), "".join(lines[start:])

    def _batch(self, rows: list[list[str]], places: list[int], names: list[str]) -> Batch:
        fields = [self._fields[name] for name in names]
        columns = [pa.array([row[i] or None for row in rows], pa.large_string()) for i in fields]
        return Batch(pa.table(columns, names=names), np.array(places, dtype=np.int64), self)

    def _check_quotes(self, lines: list[str], line: int) -> None:
        """A stray quote swallows the rows up to the next one, which seldom ends a cell properly."""
        try:
            list(split_lines(lines, self._dialect.delimiter, strict=True))
        except csv.Error as error:
            raise self._open_quote(line) from error

    def _open_quote(self, line: int) -> DataError:
        return DataError(
            f"A quote opens at {self.locate(line)} and does not close at the end of its cell.",
            'Close it, or write a quote inside a quoted cell as "".',
        )


def _without_lines(blocks: Iterator[str], count: int) -> Iterator[str]:
    for block in blocks:
        *dropped, rest = block.split("\n", count)
        count -= len(dropped)
        if rest:
            yield rest


def _marking_the_last(blocks: Iterator[str], delimiter: str) -> Iterator[tuple[str, bool]]:
    """Empty rows stay with the block before them, so that the last block has the last row."""
    held = next(blocks, "")
    for block in blocks:
        if len(held) < LONGEST_ROW and not block.strip(f"{delimiter} \n"):
            held += block
        else:
            yield held, False
            held = block
    yield held, True


def _sample(head: str) -> list[str]:
    lines = list(islice(io.StringIO(head), _SAMPLE_LINES))
    fitting = int(np.searchsorted(np.cumsum([len(line) for line in lines]), _SAMPLE_CHARACTERS))
    return lines[: max(fitting, _SHORTEST_SAMPLE)]
