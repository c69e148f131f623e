"""What makes two rows the same row, in whatever file they come."""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cvcrc_cli.basics.arrays import Floats, Hashes, join_rows, take_rows
from cvcrc_cli.basics.errors import DataError
from cvcrc_cli.basics.hashing import Block, coded_block, mixed, row_hashes
from cvcrc_cli.basics.schema import Column, Features, Kind, TargetType
from cvcrc_cli.calibration.tasks.base import Rows, Task
from cvcrc_cli.calibration.tasks.classes import UNSEEN_NAME
from cvcrc_cli.tables.cells.features import read_features
from cvcrc_cli.tables.cells.keys import spelled_names
from cvcrc_cli.tables.cells.ordering import read_required_times
from cvcrc_cli.tables.cells.words import plain_column, read_words, trimmed
from cvcrc_cli.tables.names import unescaped
from cvcrc_cli.tables.table import Batch, Table

UNKNOWN = 0
"""In place of a key whose columns a file lacks."""


@dataclass(frozen=True)
class RowKeys:
    """Hashes of values alone, so a row keeps them when its file is saved anew."""

    times: Floats
    named: Hashes
    """Of the time and the columns that name the row."""
    described: Hashes
    """Of the time, the ids and the features."""
    labelled: Hashes
    """Of those and the targets."""
    other_names: Hashes
    """Of every column that could name a row. These are compared within a file only."""

    take = take_rows
    joined = staticmethod(join_rows)


@dataclass(frozen=True)
class Identity:
    time: Column
    ids: tuple[str, ...]
    """With the segments' columns."""
    features: tuple[Column, ...]
    names: tuple[Column, ...] | None = None
    """What it took, besides the time and the ids, to tell the history's rows apart by name."""
    possible_names: tuple[str, ...] = ()
    distinct: bool = False
    """In the history, the time, the ids and the features told all rows apart."""
    drops_copies: bool = False
    tolerance: float = 0.0
    """Saving a table again can round its times. Those this close to a known one are that one."""

    def columns_in(self, table: Table) -> list[str]:
        """Those that must be read, and the ones that help and are there."""
        helpful = [column.name for column in (*self.features, *(self.names or ()))]
        present = filter(table.names.find, [*helpful, *self.possible_names])
        return [self.time.name, *self.ids, *present]

    def can_tell(self, table: Table) -> bool:
        ways = [self.features, *([] if self.names is None else [self.names])]
        return any(
            not table.names.missing([self.time.name, *self.ids, *(c.name for c in way)])
            for way in ways
        )

    def keys(self, rows: Rows, task: Task[Any], times: Floats | None = None) -> RowKeys:
        """`rows.features`, if set, are this identity's. `times` stand in for the rows' own."""
        batch, unknown = rows.batch, np.zeros(len(rows.batch), dtype=np.uint64)
        times = read_required_times(batch, self.time) if times is None else times
        time: Block = (times[:, None], {})
        ids = [spelled_names(read_words(batch, name, markers=())) for name in self.ids]

        def key(columns: tuple[Column, ...] | None, values: Features | None = None) -> Hashes:
            if columns is None or not len(batch):
                return unknown
            values = read_if_possible(batch, columns) if values is None else values
            return (
                unknown if values is None else row_hashes([time, _block(values, columns), *ids], 1)
            )

        described = key(self.features, rows.features)
        classes = [*task.outputs, UNSEEN_NAME] if task.target_type is TargetType.CLASSES else None
        targets = _hashes([(_coarse(rows.truth), {0: classes} if classes else {})])
        others = [
            _as_written(batch, name) for name in self.possible_names if has_column(batch, name)
        ]
        labelled = np.where(described == UNKNOWN, unknown, mixed(described + targets))
        return RowKeys(times, key(self.names), described, labelled, _hashes([time, *others]))

    def by_value(self, keys: RowKeys) -> Hashes:
        """Where the features tell rows apart, a corrected label does not make a new row."""
        return keys.described if self.distinct else keys.labelled

    def names_alike(self, other: "Identity") -> bool:
        if self.names is None or other.names is None:
            return False
        return (self.ids, _kinds(self.names)) == (other.ids, _kinds(other.names))

    def describes_alike(self, other: "Identity") -> bool:
        return (self.ids, _kinds(self.features)) == (other.ids, _kinds(other.features))

    def has_keys_of(self, other: "Identity") -> bool:
        return self.describes_alike(other) and (
            self.names_alike(other) or self.names is other.names is None
        )


def has_column(batch: Batch, name: str) -> bool:
    return batch.table.names.find(name) in batch.cells.column_names


def _kinds(columns: tuple[Column, ...]) -> dict[str, Kind]:
    return {column.name: column.kind for column in columns}


def read_if_possible(batch: Batch, columns: tuple[Column, ...]) -> Features | None:
    with suppress(DataError):  # A column that no model reads must not stop the job.
        if all(has_column(batch, column.name) for column in columns):
            return read_features(batch, columns)
    return None


def _block(values: Features, known: tuple[Column, ...]) -> Block:
    columns = [
        replace(now, levels=(*old.levels, *map(unescaped, now.levels[len(old.levels) :])))
        for now, old in zip(values.columns, known, strict=True)
    ]
    matrix, words = coded_block(Features(values.values, tuple(columns)))
    return _coarse(matrix), words


def _as_written(batch: Batch, name: str) -> Block:
    cells = plain_column(batch, name)
    encoded = trimmed(cells).fill_null("").dictionary_encode()
    return encoded.indices.to_numpy()[:, None].astype(float), {0: encoded.dictionary.to_pylist()}


def _hashes(blocks: list[Block]) -> Hashes:
    return row_hashes(blocks, 1) if len(blocks[0][0]) else np.zeros(0, dtype=np.uint64)


def _coarse(values: Floats) -> Floats:
    """Saving a table again can change a fraction's last digits, and it is still the same row."""
    with np.errstate(over="ignore"):
        return np.where(values % 1 == 0, values, values.astype(np.float32))
