"""What classes and labels share: a set is a choice among named outputs."""

import json
from abc import abstractmethod
from contextlib import suppress

import numpy as np
import pyarrow as pa

from cvcrc_cli.basics.arrays import Bools, Ints
from cvcrc_cli.basics.options import OutputOptions
from cvcrc_cli.calibration.tasks.base import Task, list_array
from cvcrc_cli.conformal.choices import (
    ChoiceSets,
)
from cvcrc_cli.conformal.predictions import RawPredictions
from cvcrc_cli.conformal.spaces import ChoiceSpace
from cvcrc_cli.tables.cells.floats import to_arrow
from cvcrc_cli.tables.cells.words import match_words
from cvcrc_cli.tables.table import Batch


class ChoiceTask(ChoiceSpace, Task[ChoiceSets]):
    @property
    @abstractmethod
    def written(self) -> pa.Array:
        """The outputs as they appear in a set."""

    def member_columns(self, name: str, sets: ChoiceSets) -> dict[str, pa.Array]:
        sizes = sets.members.sum(axis=1)
        members = self.written.take(np.nonzero(sets.members)[1])
        return {f"{name}_set": list_array(members, sizes), f"{name}_size": pa.array(sizes)}

    @property
    @abstractmethod
    def probability_names(self) -> list[str]: ...

    def probability_columns(
        self, predicted: RawPredictions, options: OutputOptions
    ) -> dict[str, pa.Array]:
        if not options.probabilities:
            return {}
        means = predicted.centres.mean(axis=0)
        means = means if options.digits is None else np.round(means, options.digits)
        return dict(zip(self.probability_names, map(to_arrow, means.T), strict=True))

    def same_for_any_alpha(self, column: str) -> bool:
        return column in self.probability_names or super().same_for_any_alpha(column)

    def read_members(self, batch: Batch, name: str) -> tuple[Bools, Bools, list[list[str]]]:
        """Which rows have a set, each set's members, and its words. Text holds JSON arrays.

        The last member stands for any output that is not the task's.
        """
        cells = batch.column(name).to_pylist()
        present = np.array([cell not in (None, "") for cell in cells], dtype=bool)
        parsed = [
            _words_of(cell) if there else [] for cell, there in zip(cells, present, strict=True)
        ]
        if (unreadable := np.array([words is None for words in parsed], dtype=bool)).any():
            fix = 'Keep it as predict wrote it, such as ["a", "b"].'
            raise batch.complaint(name, unreadable, "where a set belongs", fix)
        sets = [words or [] for words in parsed]
        owners = np.repeat(np.arange(len(sets)), list(map(len, sets)))
        members = np.zeros((len(sets), len(self.outputs) + 1), dtype=bool)
        members[
            owners, match_words([w for words in sets for w in words], self.outputs, loosely=True)
        ] = True
        return present, members, sets

    def packed(self, sets: ChoiceSets, digits: int | None) -> Ints:
        return np.packbits(np.column_stack([sets.members, sets.anything]), axis=1)

    def unpacked(self, packed: Ints) -> ChoiceSets:
        bits = np.unpackbits(packed.astype(np.uint8), axis=1, count=len(self.outputs) + 1) > 0
        return ChoiceSets(bits[:, :-1], bits[:, -1])

    def plain_sets(self, members: Bools) -> list[frozenset[object]]:
        names = np.array(self.written.to_pylist(), dtype=object)
        return [frozenset(names[row]) for row in members]


def _words_of(cell: object) -> list[str] | None:
    with suppress(ValueError, RecursionError):
        cell = json.loads(cell) if isinstance(cell, str) else cell
    return [str(member) for member in cell] if isinstance(cell, list) else None
