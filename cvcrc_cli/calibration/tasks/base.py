"""What a task decides: how a table's rows become truths, and how sets become its columns."""

from abc import abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
import pyarrow as pa

from cvcrc_cli.basics.arrays import Bools, Floats, Ints, take_rows
from cvcrc_cli.basics.options import OutputOptions, Settings, require_choice
from cvcrc_cli.basics.schema import Features
from cvcrc_cli.conformal.predictions import RawPredictions
from cvcrc_cli.conformal.scores.base import Sets
from cvcrc_cli.conformal.spaces import Space
from cvcrc_cli.models.learners import GIVEN
from cvcrc_cli.tables.table import Batch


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
class Task(Space[Sets]):
    """A space whose truth is read from a table's columns, and whose sets are written as columns."""

    losses: ClassVar[tuple[str, ...]]
    """The first is the default."""
    row_noun: ClassVar[str] = "row"
    unlabelled: ClassVar[str] = "with no target"

    @classmethod
    def prepare(
        cls, batch: Batch, targets: tuple[str, ...], score: str, settings: Settings
    ) -> Self:
        return cls(targets, score)

    @classmethod
    def chosen_score(cls, settings: Settings) -> str:
        """A model that was trained elsewhere has no training set to fit a scale on."""
        unfitted = settings.model.name == GIVEN or settings.model.prefit or settings.is_a_panel
        usual = "residual" if unfitted and cls.target_type.numeric else cls.default_score
        score = settings.model.score or usual
        require_choice(score, cls.score_names(), f"For {cls.target_type}, --score")
        return score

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


def list_array(values: pa.Array, lengths: Ints) -> pa.Array:
    offsets = np.concatenate([[0], np.cumsum(lengths)]).astype(np.int32)
    return pa.ListArray.from_arrays(pa.array(offsets), values)
