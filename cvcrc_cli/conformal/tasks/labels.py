"""Sets of labels for several yes/no targets."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from cvcrc_cli.basics.arrays import Bools, Floats, Ints
from cvcrc_cli.basics.options import OutputOptions
from cvcrc_cli.basics.predictions import RawPredictions
from cvcrc_cli.basics.schema import TargetType
from cvcrc_cli.conformal.choices import ChoiceSets
from cvcrc_cli.conformal.tasks.base import Rows
from cvcrc_cli.conformal.tasks.choices import ChoiceTask
from cvcrc_cli.conformal.threshold import LossWeights
from cvcrc_cli.tables.cells.words import read_booleans
from cvcrc_cli.tables.table import Batch


class Labels(ChoiceTask):
    target_type = TargetType.LABELS
    scores = ("probability",)
    losses = ("false-negative-rate", "missed-fraction", "miscoverage")

    @property
    def written(self) -> pa.Array:
        return pa.array(self.targets, pa.string())

    def read_truth(self, batch: Batch) -> Floats:
        return np.column_stack([read_booleans(batch, target) for target in self.targets])

    def entry_scores(self, truth: Floats, predicted: RawPredictions) -> Floats:
        return np.asarray(self.output_scores(predicted)[0])

    def loss_weights(self, truth: Floats, weights: Ints, unseen_weight: int) -> LossWeights:
        shares = truth.astype(np.int64) * weights
        return LossWeights(shares, np.maximum(shares.sum(axis=1), 1))

    def missed(self, truth: Floats, sets: ChoiceSets) -> Floats:
        return np.where(truth > 0, 1.0 - sets.members, np.nan)

    def sizes(self, sets: ChoiceSets) -> tuple[Floats, Floats]:
        return sets.sizes[:, 0], sets.members.astype(float)

    def as_arguments(self, truth: Floats, sets: ChoiceSets) -> Iterable[tuple[Any, Any]]:
        return zip(self.plain_sets(truth > 0), self.plain_sets(sets.members), strict=True)

    def columns(
        self, rows: Rows, predicted: RawPredictions, sets: ChoiceSets, options: OutputOptions
    ) -> dict[str, pa.Array]:
        return self.member_columns("labels", sets) | self.probability_columns(predicted, options)

    @property
    def probability_names(self) -> list[str]:
        return [f"{label}_p" for label in self.targets]

    @property
    def set_columns(self) -> list[str]:
        return ["labels_set"]

    def read_sets(self, batch: Batch, columns: Sequence[str]) -> tuple[Bools, ChoiceSets]:
        present, members, _ = self.read_members(batch, columns[0])
        return present, ChoiceSets(members[:, :-1], np.zeros(len(members), dtype=bool))
