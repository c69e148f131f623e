"""One sheet of a workbook: .xlsx, .xls or .ods."""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from datetime import date, time, timedelta

from cvcrc_cli.basics.errors import counted, quoted
from cvcrc_cli.basics.notes import Notes
from cvcrc_cli.basics.options import ReadOptions
from cvcrc_cli.tables.cells.spelling import decimal_marks, missing_markers
from cvcrc_cli.tables.sources.headers import Header, as_calibration_was_told, find_header
from cvcrc_cli.tables.sources.records import NumberWriter, RecordTable
from cvcrc_cli.tables.sources.rows import Row
from cvcrc_cli.tables.sources.sheet_details import UNCOMPUTED
from cvcrc_cli.tables.sources.sheets import read_sheet
from cvcrc_cli.tables.sources.totals import leave_out_totals
from cvcrc_cli.tables.table import Batch, Conventions

_SAMPLE_ROWS = 300
_LONG_DURATION = re.compile(r"(-?)PT(\d+)H(\d+)M(\d+(?:\.\d+)?)S")
"""How an .ods gives one that no clock can show. Shorter ones come as times of day."""
_CLOCK = re.compile(r"()(\d\d):(\d\d):(\d\d(?:\.\d+)?)")


class WorkbookTable(RecordTable):
    def __init__(
        self, label: str, content: bytes, options: ReadOptions, notes: Notes, recorded: Conventions
    ) -> None:
        sheet = read_sheet(content, options.sheet, recorded.sheet, label, notes)
        self.label, self._details = f"sheet {quoted(sheet.name)} of {label}", sheet.details
        typed_as_text = {c for row in sheet.cells[:_SAMPLE_ROWS] for c in row if isinstance(c, str)}
        marks = decimal_marks(cell.strip() for cell in typed_as_text)
        self._number = NumberWriter(options, recorded, commas=marks == {","})
        lines = enumerate([self._text(cell) for cell in row] for row in sheet.cells)
        rows = [Row(line, line + 1, cells) for line, cells in lines if any(cells)]

        def detect(options: ReadOptions) -> Header:
            after = [row for row in rows if row.start >= (options.skip_rows or 0)][:_SAMPLE_ROWS]
            return find_header(
                after, replace(options, skip_rows=options.skip_rows and 0), recorded, self.label
            )

        header = as_calibration_was_told(detect, lambda found: found, options, recorded)
        self._rows = [row for row in rows if row.start >= header.lines_before_data]
        used = [
            any(column) for column in zip(header.used, *(r.cells for r in self._rows), strict=True)
        ]
        self._header = replace(header, used=used)
        super().__init__(
            self.label, [n for n, _ in self._header.named_fields], options, notes, recorded
        )
        if len(marks) == 1 and not options.decimal:  # It settles text such as 1.250.
            self.usual_decimal = marks.pop()
            self.conventions = replace(self.conventions, decimal=self.usual_decimal)
        self._header.apply_to(self)
        cells = [[row.cells[index] for index in self._header.fields.values()] for row in self._rows]
        data = leave_out_totals(self, cells, [row.end for row in self._rows])
        self._rows, self._totals = self._rows[:data], {row.start for row in self._rows[data:]}

    def locate(self, place: int) -> str:
        return f"row {place} of {self.label}"

    def locate_header(self) -> str:
        return self.locate(self._header.lines_before_data)

    def read(self, names: list[str]) -> Iterator[Batch]:
        rows = self._rows
        if rows and rows[-1].start - rows[0].start >= len(rows):
            self.notes.warn(f"Skipped empty rows in {self.label}.")
        fields = self._header.fields
        columns = [self._column(name, fields[name], rows) for name in names]
        yield self.batch(names, columns, [row.end for row in rows])

    def _column(self, name: str, index: int, rows: list[Row]) -> list[str]:
        cells = {row.start: row.cells[index] for row in rows}
        self._empty_the_valueless(name, index, cells)
        self._spread_merges(name, index, cells)
        texts = list(cells.values())
        return list(map(self._seconds, texts)) if self._has_durations(name, index, texts) else texts

    def _empty_the_valueless(self, name: str, index: int, cells: dict[int, str]) -> None:
        causes: dict[bool, list[tuple[int, str]]] = defaultdict(list)
        markers = missing_markers(self.options.missing)
        for (line, column), cause in self._details.valueless.items():
            outside = line < self._header.lines_before_data or line in self._totals
            if column != index or outside or cause.lower() in markers:
                continue
            if cause == UNCOMPUTED and line in cells:
                cells[line] = ""
            if not cells.get(line):
                causes[cause == UNCOMPUTED].append((line, cause))
        for uncomputed, found in causes.items():
            (line, cause), fix = found[0], "Open the workbook in a spreadsheet and save it again."
            if not uncomputed:
                fix = f"Mend the formula, or accept the gaps with --missing {quoted(cause)}."
                cause = f"an error such as {cause}"
            self.warn_of_gaps(
                name,
                f"Column {quoted(name)} has {counted(len(found), 'cell')} with {cause}, from "
                f"{self.locate(line + 1)} on, read as missing. {fix}",
            )

    def _spread_merges(self, name: str, index: int, cells: dict[int, str]) -> None:
        """A merged cell's value is stored once, and holds for every row that it covers."""
        for (top, left), (bottom, right) in self._details.merges:
            if top not in cells or not left <= index <= right:
                continue
            if left < index:
                text = (
                    f"Column {quoted(name)} is read as missing where a cell to its left is merged "
                    f"over it, as at {self.locate(top + 1)}."
                )
                self.notes.about_column("merged across", name, text, warning=True)
            elif bottom > top:
                covered = range(top, min(bottom, self._rows[-1].start) + 1)
                cells.update((line, cells[top]) for line in covered if line in cells)
                text = f"In {quoted(name)}, each row under a merged cell has that cell's value."
                self.notes.about_column("merged down", name, text)

    def _has_durations(self, name: str, index: int, cells: list[str]) -> bool:
        """They become seconds, as in an .xlsx. A later file goes by what calibration found."""
        if self.recorded.names:
            known = [
                how for n, how in self.recorded.spellings.items() if self.names.find(n) == name
            ]
            # Only a column of times has a record of whether they have a zone.
            numbers = any(how.zoned is None and how.date_format is None for how in known)
            return self._details.is_ods and numbers
        return index in self._details.durations or any(map(_LONG_DURATION.fullmatch, cells))

    def _seconds(self, cell: str) -> str:
        if not (found := _LONG_DURATION.fullmatch(cell) or _CLOCK.fullmatch(cell)):
            return cell
        hours, minutes, seconds = map(float, found.groups()[1:])
        return found[1] + self._text(3600 * hours + 60 * minutes + seconds)

    def _text(self, cell: object) -> str:
        if isinstance(cell, timedelta):
            cell = cell.total_seconds()
        if isinstance(cell, float):
            whole = cell.is_integer() and abs(cell) < 1e15
            return str(int(cell)) if whole else self._number(repr(cell))
        return cell.isoformat() if isinstance(cell, date | time) else str(cell).strip()
