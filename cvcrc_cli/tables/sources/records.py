"""What workbooks and JSON Lines share: each cell has a type of its own, and becomes text."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa

from cvcrc_cli.basics.notes import Notes
from cvcrc_cli.basics.options import ReadOptions
from cvcrc_cli.tables.table import Batch, Conventions, Table

_THREE_DECIMALS = re.compile(r"-?\d{1,3}\.\d{3}")


class NumberWriter:
    """Writes a true number so that no convention for text can make another number of it."""

    def __init__(self, options: ReadOptions, recorded: Conventions, commas: bool = False) -> None:
        """`commas` says that the table's text has decimal commas."""
        self._mark = options.decimal or "."
        self._careful = commas or any(how.decimal == "," for how in recorded.spellings.values())

    def __call__(self, number: str) -> str:
        if self._careful and _THREE_DECIMALS.fullmatch(number):
            number += "0"
        return number.replace(".", self._mark)


class RecordTable(Table):
    def __init__(
        self,
        label: str,
        names: Sequence[str],
        options: ReadOptions,
        notes: Notes,
        recorded: Conventions,
    ) -> None:
        super().__init__(label, names, options, notes, recorded)
        # A delimiter marks a table as text, whose types are for calibration to infer.
        self.conventions = replace(self.conventions, delimiter=",")

    def batch(
        self, names: list[str], columns: Sequence[Sequence[str | None]], places: Sequence[int]
    ) -> Batch:
        arrays = [
            pa.array([cell or None for cell in cells], pa.large_string()) for cells in columns
        ]
        return Batch(pa.table(arrays, names=names), np.array(places, dtype=np.int64), self)
