"""Rows of text with fewer or more cells than the table has columns."""

from dataclasses import replace

from cvcrc_cli.basics.errors import DataError, counted, quoted
from cvcrc_cli.tables.sources.aligned import spans_of
from cvcrc_cli.tables.sources.headers import Header
from cvcrc_cli.tables.sources.rows import is_value
from cvcrc_cli.tables.table import Table

_FEWEST_BY_HABIT = 3
"""Fewer short rows are likelier to be broken than to come from a writer that omits empty cells."""


class RaggedRows:
    """Fills up rows that lack their last empty cells, and refuses those that are broken."""

    def __init__(self, table: Table, header: Header, by_spaces: bool) -> None:
        self._table, self._header, self._by_spaces = table, header, by_spaces
        self._fields = header.fields
        self.width = max(self._fields.values()) + 1
        self._unused = [index for index, used in enumerate(header.used) if not used]
        omitted = {table.names.find(name) for name in table.recorded.omitted}
        self._fewest = 1 + max((i for n, i in self._fields.items() if n not in omitted), default=0)
        """The cells of the shortest row that another row followed, here or at calibration."""
        self._habit, self._count = self._fewest, 0
        self._first: list[tuple[int, list[str]]] = []
        self._latest: tuple[int, list[str]] | None = None

    def fitted(self, cells: list[str], text: str, line: int) -> list[str]:
        if self._by_spaces:
            return self._by_position(cells, text, line)
        if "".join(cells[self.width :]).strip():
            raise self._misfit(cells, line)
        for index in self._unused:
            if index < len(cells) and cells[index].strip():
                raise DataError(
                    f"Column {index + 1} has no name and is empty at first, "
                    f"but has {quoted(cells[index])} at {self._table.locate(line)}.",
                    "Give the column a name in a header line, or remove the value.",
                )
        if len(cells) >= self.width:
            return cells
        self._count_short(cells, line)
        return cells + [""] * (self.width - len(cells))

    def finish(self, last_line: int) -> None:
        if self._latest is None:
            return
        (line, cells), table = self._latest, self._table
        is_prose = len(cells) == 1 and not is_value(cells[0])
        if line == last_line and (len(cells) < self._fewest or is_prose):
            raise self._misfit(
                cells,
                line,
                "If the file was cut off, copy it again. If the line is a note, remove it. "
                "If it is a whole row, add its empty cells.",
            )
        for line, cells in self._first if self._count < _FEWEST_BY_HABIT else ():
            if len(cells) < self._habit and not self._may_be_empty(len(cells)):
                raise self._misfit(cells, line)
        fewest = min(self._fewest, len(self._latest[1]))
        omitted = tuple(name for name, index in self._fields.items() if index >= fewest)
        table.conventions = replace(table.conventions, omitted=omitted)
        # Where those columns hold values, a row may instead have lost a cell from its middle.
        expected = fewest >= self._habit or self._may_be_empty(fewest) or self._by_spaces
        (table.notes.assume if expected else table.notes.warn)(
            f"The last cells are lacking in {counted(self._count, 'row')}, from "
            f"{table.locate(self._first[0][0])} on, and were read as empty."
        )

    def _count_short(self, cells: list[str], line: int) -> None:
        if self._latest:
            self._fewest = min(self._fewest, len(self._latest[1]))
        self._latest, self._count = (line, cells), self._count + 1
        if self._count < _FEWEST_BY_HABIT:
            self._first.append(self._latest)

    def _may_be_empty(self, start: int) -> bool:
        """Whether some whole row among the first has nothing from this cell on."""
        whole = [row.cells for row in self._header.data if len(row.cells) >= self.width]
        return any(not any(cells[start:]) for cells in whole)

    def _by_position(self, cells: list[str], text: str, line: int) -> list[str]:
        layout = self._header.alignment
        if layout and (len(cells) != self.width or cells[-1].isalpha()):
            spans = spans_of(text)
            kept = layout.without_remark(cells, spans)
            placed = layout.place(kept, spans[: len(kept)]) if len(kept) != self.width else kept
            if placed and len(kept) < len(cells):
                remark = (
                    f"Left out remarks after the last column, such as {quoted(cells[len(kept)])}"
                )
                self._table.notes.about_column(
                    "remarks", "", f"{remark} at {self._table.locate(line)}."
                )
            if placed and not placed[-1]:
                filled = max((index for index, cell in enumerate(placed) if cell), default=0)
                self._count_short(placed[: filled + 1], line)
            cells = placed or cells
        if len(cells) != self.width:
            raise self._misfit(cells, line)
        return cells

    def _misfit(self, cells: list[str], line: int, fix: str = "") -> DataError:
        lacking = [name for name, index in self._fields.items() if index >= len(cells)]
        if lacking:
            detail = f"it ends before column {quoted(lacking[0])}"
            mend = "Write NA for each empty cell" if self._by_spaces else "Add its lacking cells"
        else:
            detail = f"it goes on after column {quoted(self._table.names.all[-1])}"
            mend = "Put double quotes around cells that hold the delimiter"
        if self._header.data and len(self._header.data[0].cells) != self.width:
            mend = (
                f"If the column names are not in {self._table.locate_header()}, give the number "
                f"of lines above them with --skip-rows. Otherwise check --delimiter. {mend}"
            )
        return DataError(
            f"The row at {self._table.locate(line)} has {counted(len(cells), 'cell')} "
            f"instead of {self.width:,}: {detail}.",
            fix or f"{mend}, or remove that line.",
        )
