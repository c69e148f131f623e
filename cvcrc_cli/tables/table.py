"""What every source of rows offers, whatever its format."""

import re
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from copy import deepcopy
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cvcrc_cli.basics.arrays import Bools, Ints
from cvcrc_cli.basics.errors import DataError, counted, listed, quoted
from cvcrc_cli.basics.limits import MOST_COLUMNS, require_memory
from cvcrc_cli.basics.notes import Notes
from cvcrc_cli.basics.options import ReadOptions
from cvcrc_cli.basics.original import Original
from cvcrc_cli.basics.schema import Spelling
from cvcrc_cli.tables.names import Names

_TEXT = (pa.string(), pa.large_string())
_COPIES_OF_A_TABLE = 4
"""Calibration holds the cells, their numbers, those in order, and a training set."""


@dataclass(frozen=True)
class Conventions:
    """How a table was written. Calibration's settle what a later, smaller table leaves open."""

    names: tuple[str, ...] = ()
    """The columns to expect, by which a header is known."""
    header: bool = True
    width: int = 0
    delimiter: str | None = None
    decimal: str | None = None
    """For a column whose own spelling does not say."""
    missing: tuple[str, ...] = ()
    encoding: str | None = None
    skip_rows: int | None = None
    header_rows: int | None = None
    sheet: str | None = None
    """These four are the options that were given."""
    spellings: dict[str, Spelling] = field(default_factory=dict)
    """For each column of numbers or times that has been read. It holds for every later batch."""
    units: dict[str, str] = field(default_factory=dict)
    """From a row of units below the names."""
    omitted: tuple[str, ...] = ()
    """The last columns, whose empty cells some rows left out."""
    legacy: bool = False
    """From an artifact of format 1, which keeps the rules for reading that it was made under."""


@dataclass
class Trial:
    """What a trial reading leaves behind in its table. Unless these are set, it leaves nothing."""

    keeps_notes: bool = False
    keeps_spellings: bool = False


@dataclass(frozen=True)
class BadCells:
    """Cells of one column that could not be read, and the error that they caused."""

    error: DataError
    batch: "Batch"
    name: str
    rows: Bools
    may_be_gaps: bool
    """Whether `--missing` is a fair way to mend them."""


class Table(ABC):
    """A table that is read once, batch by batch."""

    def __init__(
        self,
        label: str,
        names: Sequence[str],
        options: ReadOptions,
        notes: Notes,
        recorded: Conventions,
    ) -> None:
        if len(names) > MOST_COLUMNS:
            raise DataError(
                f"{label} has {len(names):,} columns, and the limit is {MOST_COLUMNS:,}.",
                "Check --delimiter, or keep only the columns that you need.",
            )
        for name, count in Counter(names).items():
            if count > 1:
                places = " and ".join([str(i + 1) for i, n in enumerate(names) if n == name][:3])
                raise DataError(
                    f"Duplicate column name {quoted(name)} in {self.locate_header()}: "
                    f"columns {places}.",
                    "Rename one. If that line of a text file or sheet is data, use --no-header.",
                )
        self.label = label
        self.names = Names(names)
        self.options = options
        self.notes = notes
        self.recorded = recorded
        """Calibration's conventions. They are empty for the calibration table itself."""
        self.conventions = Conventions(
            width=len(names),
            missing=tuple(options.missing),
            encoding=options.encoding,
            skip_rows=options.skip_rows,
            header_rows=options.header_rows,
            sheet=options.sheet,
        )
        self.row_names: set[str] = set()
        """Columns that only label the rows: an unnamed first column, or a writer's own index."""
        self.unnamed: set[str] = set()
        """Columns that have no name in the file, and are called c1, c2 and so on."""
        self.nested: set[str] = set()
        self.unwritten: set[str] = set()
        """Columns that the table declares, and that none of its files holds yet."""
        self.untyped: set[str] = set()
        """Columns of a typed table that are text only because they come from folders' names."""
        self.frequencies: dict[str, str] = {}
        """For columns of pandas' periods, which are stored as counts of them."""
        self.intervals: set[str] = set()
        """Columns that are stored as months, days and a rest, and are given out as durations."""
        self.gapless: set[str] = set()
        """Columns that need a value in every row, so that no advice may be to make a gap."""
        self.causes_of_gaps: dict[str, str] = {}
        """For a column with cells that look filled and were read as missing."""
        self.usual_decimal: str | None = options.decimal or "."
        """The mark of a column whose own cells, such as 1.234, allow both. None refuses those."""
        self.respelled = False
        """Its cells prove other decimal marks than calibration's, which therefore settle none."""
        self.targets: Sequence[str] = ()
        self.candidates: Sequence[str] = ()
        """The targets and possible features whose types calibration infers from their cells."""
        self.bad_cells: BadCells | None = None
        """The last that were found. If their error ends the job, the rest are searched for."""
        self.unread: Iterator[Batch] = iter(())
        """The batches that the job has not taken yet."""
        self.original: Original | None = None
        """Of a table in memory: what the caller gave, unless options say how to read its cells."""

    @contextmanager
    def trial(self) -> Iterator[Trial]:
        """Read cells on trial. What that says and settles is undone, unless the trial keeps it."""
        notes, conventions, trial = self.notes, self.conventions, Trial()
        self.notes, self.conventions = deepcopy((notes, conventions))
        try:
            yield trial
        finally:
            if trial.keeps_notes:
                vars(notes).update(vars(self.notes))
            if trial.keeps_spellings:
                conventions.spellings.update(self.conventions.spellings)
            self.notes, self.conventions = notes, conventions

    def spelling(self, name: str) -> Spelling:
        """What this table has shown so far."""
        return self.conventions.spellings.get(name, Spelling())

    def settle(self, name: str, **shown: Any) -> None:
        self.conventions.spellings[name] = replace(self.spelling(name), **shown)

    @abstractmethod
    def read(self, names: list[str]) -> Iterator["Batch"]:
        """The named columns, in at least one batch, which may be empty."""

    @abstractmethod
    def locate(self, place: int) -> str:
        """Such as `line 12 of data.csv`."""

    @abstractmethod
    def locate_header(self) -> str: ...

    def warn_of_gaps(self, name: str, cause: str) -> None:
        self.causes_of_gaps[name] = cause
        self.notes.warn(cause)

    def batches(self, wanted: Sequence[str]) -> Iterator["Batch"]:
        wanted = list(dict.fromkeys(wanted))
        if missing := self.names.missing(wanted):
            raise DataError(
                f"{self.label} lacks {counted(len(missing), 'column')}: {listed(missing, 20)}.",
                self.names.suggest(missing, taken=wanted),
            )
        batches = self.read([self.names.one(name, "The artifact") for name in wanted])
        self.unread = map(self._watched, batches)
        return self.unread

    def _watched(self, batch: "Batch") -> "Batch":
        """Among words a second header causes no error, so it needs a warning."""
        for name in batch.cells.column_names[-1:]:  # One column spares a search of all others.
            # A pattern, since Arrow imports pandas to make a value from Python's.
            column, pattern = batch.cells[name], re.sub(r"[%_\\]", r"\\\g<0>", name)
            is_there = column.type in _TEXT and pc.any(pc.match_like(column, pattern)).as_py()
            if is_there and (error := batch.repeated_header()):
                self.notes.about_column("header", "", f"{error.cause} {error.fix}", warning=True)
        return batch

    def whole(self, wanted: Sequence[str]) -> "Batch":
        """Every row at once. Counting while reading stops a small archive from filling memory."""
        batches, size = [], 0
        for batch in self.batches(wanted):
            size += max(batch.cells.nbytes, 8 * len(batch) * len(wanted))
            require_memory(size * _COPIES_OF_A_TABLE, "Calibrate on a random sample of the rows.")
            batches.append(batch)
        return Batch.joined(batches)


@dataclass(frozen=True)
class Batch:
    """Some rows, as the file has them, and where each came from."""

    cells: pa.Table
    places: Ints
    table: Table

    @classmethod
    def joined(cls, batches: Sequence["Batch"]) -> "Batch":
        cells = pa.concat_tables([batch.cells for batch in batches])
        return cls(cells, np.concatenate([batch.places for batch in batches]), batches[0].table)

    def __len__(self) -> int:
        return len(self.places)

    def take(self, rows: Ints | Bools | slice) -> "Batch":
        if isinstance(rows, slice):
            return Batch(self.cells[rows], self.places[rows], self.table)
        rows = np.flatnonzero(rows) if rows.dtype == bool else rows
        return Batch(self.cells.take(rows), self.places[rows], self.table)

    def column(self, name: str) -> pa.Array:
        column = self.cells.column(self.table.names.find(name))
        return column.chunk(0) if column.num_chunks == 1 else column.combine_chunks()

    def blanked(self, name: str, rows: Bools) -> "Batch":
        """With these rows' cells of one column empty."""
        found = self.table.names.one(name, "The artifact")
        column = self.column(name).take(pa.array(np.arange(len(self)), mask=rows))
        place = self.cells.column_names.index(found)
        return replace(self, cells=self.cells.set_column(place, found, column))

    def original(self, names: Sequence[str]) -> Original | None:
        """These columns of these rows as a Python caller gave them, if one did."""
        original = self.table.original and self.table.original.with_columns(names)
        return original and original.take(self.places - 1)

    def locate(self, row: int) -> str:
        return self.table.locate(int(self.places[row]))

    def repeated_header(self) -> DataError | None:
        """An error for the first row that holds the columns' names, as where files were joined."""
        # A name may have been joined with a unit from the row below it.
        names = {each for name in self.table.names.all for each in (name, name.rsplit(" ", 1)[0])}
        names -= {*self.table.options.missing}
        known, counts = pa.array(names, pa.large_string()), np.zeros(len(self))
        for column in [column for column in self.cells.columns if column.type in _TEXT]:
            named = pc.is_in(pc.utf8_trim(column, ' \ufeff"'), known).to_numpy()
            if 2 * named.sum() < len(column) - column.null_count:  # A ticked box holds its name.
                counts += named
        if not len(rows := np.flatnonzero(counts >= max(self.cells.num_columns / 2, 2))):
            return None
        return DataError(
            f"The header is repeated at {self.locate(rows[self.places[rows].argmin()])}, "
            "which begins another table.",
            "If they have the same columns, remove each later header and any title above it. "
            "Otherwise save each table on its own.",
        )

    def complaint(self, name: str, bad: Bools, problem: str, fix: str) -> DataError:
        """An error that names the first bad cell of a column."""
        rows = np.flatnonzero(bad)
        first = int(rows[self.places[rows].argmin()])
        value = self.column(name)[first].as_py()
        value = value.decode(errors="replace") if isinstance(value, bytes) else value
        shown = "an empty cell" if value in (None, "") else quoted(value)
        others = f" So far it has {len(rows):,} such cells." if len(rows) > 1 else ""
        return DataError(
            f"Column {quoted(name)} has {shown} at {self.locate(first)}, {problem}.{others}", fix
        )
