"""One error for all of a table's unreadable cells, so that a user need not fail once for each.

Reading stops at the first column that has some. The other columns and the remaining rows are
then read on trial, and only a job that has failed already pays for that.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import chain

from cvcrc_cli.basics.errors import DataError, counted, listed, quoted
from cvcrc_cli.basics.schema import Column, Kind
from cvcrc_cli.tables.cells.adoption import adopt_notation
from cvcrc_cli.tables.cells.advice import MOST_MARKERS, first_rows, missing_options
from cvcrc_cli.tables.cells.dates import read_times
from cvcrc_cli.tables.cells.features import read_features
from cvcrc_cli.tables.cells.inference import infer_column
from cvcrc_cli.tables.cells.numbers import read_numbers
from cvcrc_cli.tables.cells.time_adoption import adopt_digits, adopt_periods
from cvcrc_cli.tables.cells.words import read_words
from cvcrc_cli.tables.table import BadCells, Batch, Table

_MOST_COLUMNS_SHOWN = 30

_Readers = dict[str, Callable[[Batch], object]]
"""For each column, a function that reads it as the job would."""


@dataclass
class _Findings:
    """What is wrong in one column."""

    words: dict[str, str] = field(default_factory=dict)
    """Each unreadable word, and where it first stands."""
    fix: str = ""
    """The column's own fix, if `--missing` is none."""


@contextmanager
def all_bad_cells_at_once(table: Table, columns: Sequence[Column]) -> Iterator[None]:
    """Widen an error about unreadable cells to the whole table. `columns` are an artifact's."""
    try:
        yield
    except DataError as error:
        first = table.bad_cells
        if first is None or first.error is not error:
            raise
        if repeated := first.batch.repeated_header():
            raise repeated from None
        found = _survey(first, _readers(first, columns))
        named = first_rows(first.batch, first.name, first.rows)
        if len(found) == 1 and found[first.name].words.keys() == named.keys():
            raise  # There is nothing to add.
        raise _one_error(found, first.batch, columns) from None


def _readers(first: BadCells, columns: Sequence[Column]) -> _Readers:
    table, readers = first.batch.table, _Readers()
    # The targets are read before the features, and a task may take any word for a class.
    for name in table.targets if first.name in table.targets else ():
        readers[name] = partial(_infer, name=name, is_target=True)
    for name in table.candidates:
        readers[name] = partial(_infer, name=name, is_target=False)
    for name, spelling in table.recorded.spellings.items():
        readers[name] = partial(read_numbers if spelling.zoned is None else read_times, name=name)
    for column in columns:
        readers[column.name] = partial(read_features, columns=[column])
    present = set(first.batch.cells.column_names)
    return {name: read for name, read in readers.items() if table.names.find(name) in present}


def _infer(batch: Batch, name: str, is_target: bool) -> None:
    if not is_target:
        adopt_periods(batch, name)
        adopt_digits(batch, name)
    adopt_notation(batch, name)
    infer_column(batch, name, quantity=is_target)


def _survey(first: BadCells, readers: _Readers) -> dict[str, _Findings]:
    """The findings for each column that has any, in the table's order."""
    table = first.batch.table
    found: dict[str, _Findings] = {}
    _add(found, first)
    # A row that cannot even be split into cells ends the search. It gets its own error later.
    with table.trial(), suppress(DataError):
        for batch in chain([first.batch], table.unread):
            for bad in _bad_cells_of(batch, readers):
                _add(found, bad)
    order = {name: place for place, name in enumerate(table.names.all)}
    return dict(sorted(found.items(), key=lambda item: order[table.names.find(item[0]) or ""]))


def _bad_cells_of(batch: Batch, readers: _Readers) -> list[BadCells]:
    """Read again with the words taken for gaps, until no more show. One word can hide another."""
    table, options = batch.table, batch.table.options
    every: list[BadCells] = []
    try:
        while True:
            latest = [bad for read in readers.values() if (bad := _attempt(batch, read))]
            every += latest
            mendable = [bad for bad in latest if bad.may_be_gaps]
            words = {word for bad in mendable for word in first_rows(batch, bad.name, bad.rows)}
            if words <= set(table.options.missing):
                return every
            table.options = replace(options, missing=(*table.options.missing, *words))
    finally:
        table.options = options


def _attempt(batch: Batch, read: Callable[[Batch], object]) -> BadCells | None:
    try:
        read(batch)
    except DataError as error:
        bad = batch.table.bad_cells
        return bad if bad and bad.error is error else None
    return None


def _add(found: dict[str, _Findings], bad: BadCells) -> None:
    findings = found.setdefault(bad.name, _Findings())
    for word, row in first_rows(bad.batch, bad.name, bad.rows).items():
        if len(findings.words) <= MOST_MARKERS:
            findings.words.setdefault(word, bad.batch.locate(row))
    if not bad.may_be_gaps:
        findings.fix = findings.fix or bad.error.fix
    elif len(findings.words) > MOST_MARKERS:
        findings.fix = findings.fix or "Correct those cells, or empty them."


def _one_error(found: dict[str, _Findings], batch: Batch, columns: Sequence[Column]) -> DataError:
    label = batch.table.label
    lines = [f"{label} has cells that cannot be read, in {counted(len(found), 'column')}:"]
    for name, findings in list(found.items())[:_MOST_COLUMNS_SHOWN]:
        places = [
            f"{quoted(word)} at {place.removesuffix(f' of {label}')}"
            for word, place in findings.words.items()
        ]
        shown = ", ".join(places[:3]) + " and more" if places[MOST_MARKERS:] else ", ".join(places)
        lines.append(f"  {quoted(name)} has {shown}.")
    if rest := list(found)[_MOST_COLUMNS_SHOWN:]:
        lines.append(f"  So have {listed(rest)}.")

    fixes = [f"For {quoted(name)}: {f.fix}" for name, f in found.items() if f.fix]
    fixes = fixes[:_MOST_COLUMNS_SHOWN]
    if words := list(dict.fromkeys(w for f in found.values() if not f.fix for w in f.words)):
        if shared := _categories_with(words, batch, columns, found):
            fixes.append(
                f"Some of these words are values of {shared}, where --missing applies too."
            )
        fixes.append(
            f"Correct {'the other cells' if any(f.fix for f in found.values()) else 'them'}. "
            f"If they mean that the value is unknown, run again with:\n    {missing_options(words)}"
        )
    return DataError("\n".join(lines), "\n".join(fixes))


def _categories_with(
    words: list[str], batch: Batch, columns: Sequence[Column], found: dict[str, _Findings]
) -> str:
    """The sound columns that hold one of the words too, since `--missing` applies to them all."""
    table, names = batch.table, []
    quantities = {*found, *(c.name for c in columns if c.kind is not Kind.CATEGORY)}
    for name in set(batch.cells.column_names) - set(map(table.names.find, quantities)):
        with suppress(DataError):  # A copied column may hold lists or bytes.
            names += [name] if set(words) & set(read_words(batch, name).distinct) else []
    return listed(sorted(names))
