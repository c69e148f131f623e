"""What classes and labels share: a set is a choice among named outputs."""

import json
from abc import abstractmethod
from collections.abc import Sequence
from contextlib import suppress

import numpy as np
import pyarrow as pa

from cvcrc_cli.basics.arrays import Bools, Floats, Ints
from cvcrc_cli.basics.options import OutputOptions
from cvcrc_cli.basics.predictions import RawPredictions
from cvcrc_cli.conformal.choices import (
    LARGEST_SCORE,
    ChoiceSets,
    cumulative_scores,
    leniently,
    probability_scores,
)
from cvcrc_cli.conformal.cv_plus import ScorePool
from cvcrc_cli.conformal.tasks.base import Task, list_array
from cvcrc_cli.tables.cells.floats import to_arrow
from cvcrc_cli.tables.cells.words import match_words
from cvcrc_cli.tables.table import Batch

_SCORES = {"probability": probability_scores, "cumulative": cumulative_scores}


class ChoiceTask(Task[ChoiceSets]):
    @property
    @abstractmethod
    def written(self) -> pa.Array:
        """The outputs as they appear in a set."""

    def output_scores(self, predicted: RawPredictions) -> Floats:
        return _SCORES[self.score](predicted.centres)

    def sets(self, predicted: RawPredictions, thresholds: Floats) -> ChoiceSets:
        if self.score == "probability":  # The union needs only each one's highest.
            predicted = RawPredictions(
                predicted.centres.max(axis=0, keepdims=True), predicted.scales
            )
        return ChoiceSets.below(self.output_scores(predicted), thresholds)

    def cv_plus_sets(
        self, predicted: RawPredictions, pools: Sequence[ScorePool], segments: Ints
    ) -> ChoiceSets:
        scores = self.output_scores(predicted)
        members, unseen = np.ones((2, *scores.shape[1:]), dtype=bool)
        for segment in np.unique(segments[segments < len(pools)]):
            cells = np.broadcast_to(segments == segment, members.shape)
            members[cells] = pools[segment].admits(leniently(scores[:, cells]))
            unseen[cells] = pools[segment].admits(np.full((len(scores), 1), LARGEST_SCORE))
        return ChoiceSets(members, np.asarray(unseen.all(axis=1)))

    def enlarged(
        self, sets: ChoiceSets, predicted: RawPredictions, rows: Ints, others: Sequence[ChoiceSets]
    ) -> ChoiceSets:
        members = sets.members.copy()
        members[rows] |= np.any([other.members for other in others], axis=0)
        return ChoiceSets(members, sets.anything)

    def never_empty(self, sets: ChoiceSets, predicted: RawPredictions) -> ChoiceSets:
        return sets.with_top_where_empty(predicted.centres.mean(axis=0))

    def flags(self, sets: ChoiceSets) -> dict[str, Bools]:
        return {"empty_share": np.asarray(~sets.members.any(axis=1))}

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
