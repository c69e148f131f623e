"""What a task decides: how rows become examples, and how predictions become scores and sets."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Generic, Self, TypeVar

import numpy as np
import pyarrow as pa

from cvcrc_cli.basics.arrays import Bools, Floats, Ints, take_rows
from cvcrc_cli.basics.options import OutputOptions, Settings
from cvcrc_cli.basics.predictions import RawPredictions
from cvcrc_cli.basics.schema import Features, TargetType
from cvcrc_cli.conformal.cv_plus import ScorePool
from cvcrc_cli.conformal.threshold import LossWeights
from cvcrc_cli.tables.table import Batch

Sets = TypeVar("Sets")


@dataclass(frozen=True)
class Rows:
    """One row for each prediction."""

    batch: Batch
    truth: Floats
    """Rows by entries. NaN where it is missing or was not asked for."""
    features: Features | None = None
    """Set by a task that makes its own. A row of NaN then gets no prediction."""
    origin: Floats | None = None
    """What each row's truth and predictions are measured from."""

    @property
    def labelled(self) -> Bools:
        return np.asarray(~np.isnan(self.truth).any(axis=1))

    @property
    def predictable(self) -> Bools:
        if self.features is None:
            return np.ones(len(self.truth), dtype=bool)
        return np.asarray(~np.isnan(self.features.values).all(axis=1))

    take = take_rows


@dataclass(frozen=True)
class Task(ABC, Generic[Sets]):
    """An entry is one thing that a set can miss: a target, a row's class, or a true label."""

    target_type: ClassVar[TargetType]
    scores: ClassVar[tuple[str, ...]]
    losses: ClassVar[tuple[str, ...]]
    """The first of each is the default."""
    row_noun: ClassVar[str] = "row"
    unlabelled: ClassVar[str] = "with no target"

    targets: tuple[str, ...]
    score: str

    @classmethod
    def prepare(
        cls, batch: Batch, targets: tuple[str, ...], score: str, settings: Settings
    ) -> Self:
        return cls(targets, score)

    @property
    def entries(self) -> tuple[str, ...]:
        return self.targets

    @property
    def outputs(self) -> tuple[str, ...]:
        """What a model predicts, and what `--weight` names."""
        return self.entries

    @property
    def signed(self) -> bool:
        """Whether a score can be negative."""
        return False

    @property
    def sides(self) -> tuple["Task[Sets]", ...]:
        """The tasks that each get a threshold, and whose sets together make this one's."""
        return (self,)

    def between(self, sides: Sequence[Sets]) -> Sets:
        """The sets that those of the sides make."""
        return sides[0]

    def by_side(self, sets: Sets) -> Sequence[Sets]:
        """The reverse."""
        return [sets]

    def sets_at(self, predicted: RawPredictions, thresholds: Sequence[float], places: Ints) -> Sets:
        """`places` pick among each side's thresholds. One beyond them gets the whole range."""
        blocks = zip(self.sides, np.reshape(thresholds, (len(self.sides), -1)), strict=True)
        return self.between(
            [side.sets(predicted, np.append(block, np.inf)[places]) for side, block in blocks]
        )

    def impossible(self, truth: Floats) -> Bools:
        """Rows by entries: what the user declared cannot occur."""
        return np.zeros(truth.shape, dtype=bool)

    def require_possible(self, rows: Rows) -> None:
        """Refuse calibration rows that are impossible."""

    def description(self) -> dict[str, Any]:
        """What was declared about the sets, for the reports."""
        return {"side": "both", "ranges": {}, "whole": False}

    @property
    def source_columns(self) -> tuple[str, ...]:
        """The columns from which a task makes features of its own."""
        return ()

    @property
    def sequence_column(self) -> str | None:
        """Set where a set is for a whole sequence of rows, and not for each row."""
        return None

    @abstractmethod
    def read_truth(self, batch: Batch) -> Floats: ...

    def rows(self, batches: Iterable[Batch], labelled: bool) -> Iterator[Rows]:
        for batch in batches:
            unknown = np.full((len(batch), len(self.entries)), np.nan)
            yield Rows(batch, self.read_truth(batch) if labelled else unknown)

    def learning_targets(self, truth: Floats) -> Floats:
        return truth

    @abstractmethod
    def entry_scores(self, truth: Floats, predicted: RawPredictions) -> Floats:
        """Rows by entries, under a prediction of one model for each row."""

    @abstractmethod
    def loss_weights(self, truth: Floats, weights: Ints, unseen_weight: int) -> LossWeights: ...

    @abstractmethod
    def sets(self, predicted: RawPredictions, thresholds: Floats) -> Sets:
        """The union of the models' sets. `thresholds` broadcasts to rows by outputs."""

    @abstractmethod
    def cv_plus_sets(
        self, predicted: RawPredictions, pools: Sequence[ScorePool], segments: Ints
    ) -> Sets:
        """`segments` picks the pool, like `thresholds`. With no pool, the set is everything."""

    @abstractmethod
    def enlarged(
        self, sets: Sets, predicted: RawPredictions, rows: Ints, others: Sequence[Sets]
    ) -> Sets:
        """The sets of these predictions, where those of some rows take in others for them."""

    @abstractmethod
    def missed(self, truth: Floats, sets: Sets) -> Floats:
        """Rows by entries: 1 if missed, 0 if held, NaN if there was nothing to miss."""

    @abstractmethod
    def sizes(self, sets: Sets) -> tuple[Floats, Floats]:
        """Each row's set size, and the same for each of its entries."""

    @abstractmethod
    def as_arguments(self, truth: Floats, sets: Sets) -> Iterable[tuple[Any, Any]]:
        """Each row's truth and set as the plain Python values that a user's loss takes."""

    @abstractmethod
    def columns(
        self, rows: Rows, predicted: RawPredictions, sets: Sets, options: OutputOptions
    ) -> dict[str, pa.Array]: ...

    def same_for_any_alpha(self, column: str) -> bool:
        return column in [f"{entry}_pred" for entry in self.entries]

    @property
    @abstractmethod
    def set_columns(self) -> list[str]:
        """Those of `columns` from which one model's sets can be read back."""

    @abstractmethod
    def read_sets(self, batch: Batch, columns: Sequence[str]) -> tuple[Bools, Sets]:
        """Which rows have a set in these `set_columns`, and the sets. The others' mean nothing."""

    @abstractmethod
    def packed(self, sets: Sets, digits: int | None) -> Ints:
        """One model's sets as they are written, in a few bytes for each row."""

    @abstractmethod
    def unpacked(self, packed: Ints) -> Sets: ...

    def never_empty(self, sets: Sets, predicted: RawPredictions) -> Sets:
        return sets

    def flags(self, sets: Sets) -> dict[str, Bools]:
        """Kinds of set whose share the reports give, by their key there."""
        return {}

    def ends(self, predicted: RawPredictions, sets: Sets) -> Floats | None:
        """Rows by entries by (lower, prediction, upper), where sets can be drawn that way."""
        return None


def list_array(values: pa.Array, lengths: Ints) -> pa.Array:
    offsets = np.concatenate([[0], np.cumsum(lengths)]).astype(np.int32)
    return pa.ListArray.from_arrays(pa.array(offsets), values)
