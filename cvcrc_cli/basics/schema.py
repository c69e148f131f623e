"""Typed columns, and the numeric form in which rows reach a model."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import StrEnum

import numpy as np

from cvcrc_cli.basics.arrays import Bools, Floats, Ints
from cvcrc_cli.basics.original import Original

MICROSECONDS = 1_000_000
DAY = 86_400 * MICROSECONDS
_SAVED_TEXTS = 64


class Kind(StrEnum):
    NUMBER = "number"
    BOOLEAN = "boolean"
    CATEGORY = "category"
    TIME = "time"
    TEXT = "text"


class TargetType(StrEnum):
    """What the targets are. The values are the names of the tasks."""

    VALUES = "intervals"
    CLASSES = "classes"
    LABELS = "labels"
    EVENTS = "events"

    @property
    def numeric(self) -> bool:
        return self in (TargetType.VALUES, TargetType.EVENTS)


@dataclass(frozen=True)
class Column:
    name: str
    kind: Kind
    levels: tuple[str, ...] = ()
    """The categories or the texts. Sorted, so that their order does not depend on the rows'."""

    @property
    def first_unseen(self) -> float:
        """A cell of at least this value is a category that calibration never saw. No text is."""
        return len(self.levels) if self.kind is Kind.CATEGORY else np.inf

    @property
    def saved(self) -> "Column":
        """As an artifact keeps it. Of texts, a few are enough to stand in for an empty cell."""
        if self.kind is not Kind.TEXT:
            return self
        step = max(-(-len(self.levels) // _SAVED_TEXTS), 1)
        return Column(self.name, self.kind, self.levels[::step])

    @property
    def sort_key(self) -> tuple[str, str]:
        return self.name.casefold(), self.name


@dataclass(frozen=True)
class Spelling:
    """How one column of numbers or times is written. None stands for what no cell has shown."""

    decimal: str | None = None
    thousands: str | None = None
    """A point or a comma, where one separates thousands."""
    unit: str = ""
    """A percent or currency sign, or a word such as kg."""
    abbreviated: bool = False
    """Letters stand for thousands and millions, as in 1.2K beside 3M."""
    date_format: str | None = None
    zoned: bool | None = None


@dataclass(frozen=True)
class Features:
    """One float per cell: a number, 0 or 1, a level's index, or microseconds. NaN is missing."""

    values: Floats
    columns: tuple[Column, ...]
    original: Original | None = None
    """The same rows as a Python caller gave them. Rows that are altered here have none."""

    @classmethod
    def of(cls, numbers: Floats) -> "Features":
        """A matrix of plain numbers, whose columns are named by their places."""
        names = (f"x{place}" for place in range(numbers.shape[1]))
        return cls(numbers, tuple(Column(name, Kind.NUMBER) for name in names))

    def __len__(self) -> int:
        return len(self.values)

    def take(self, rows: Ints | Bools | slice) -> "Features":
        original = self.original and self.original.take(rows)
        if isinstance(rows, slice) or rows.dtype == bool:
            return Features(self.values[rows], self.columns, original)
        # This is twice as fast as indexing.
        return Features(self.values.take(rows, axis=0), self.columns, original)

    def sorted_by_name(self) -> "Features":
        """So that the order of the columns in a file changes nothing."""
        order = sorted(range(len(self.columns)), key=lambda place: self.columns[place].sort_key)
        if order == sorted(order):
            return self
        return Features(self.values.take(order, axis=1), tuple(self.columns[i] for i in order))

    @classmethod
    def joined(cls, parts: Sequence["Features"]) -> "Features":
        """Each part may have its own list of texts. The result lists those that its rows have."""
        values, columns = np.vstack([part.values for part in parts]), list(parts[0].columns)
        for place in [place for place, column in enumerate(columns) if column.kind is Kind.TEXT]:
            codes: dict[str, int] = {}
            values[~np.isnan(values[:, place]), place] = [
                codes.setdefault(part.columns[place].levels[int(code)], len(codes))
                for part in parts
                for code in part.values[~np.isnan(part.values[:, place]), place]
            ]
            columns[place] = Column(columns[place].name, Kind.TEXT, tuple(codes))
        return cls(values, tuple(columns))

    def with_values(self, values: Floats) -> "Features":
        """Made-up rows of the same columns, which have nothing but these numbers."""
        return Features(values, self.columns)
