"""Sets of labels for several yes/no targets."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from cvcrc_cli.basics.arrays import Bools, Floats
from cvcrc_cli.basics.options import OutputOptions
from cvcrc_cli.calibration.tasks.base import Rows
from cvcrc_cli.calibration.tasks.choices import ChoiceTask
from cvcrc_cli.conformal.choices import ChoiceSets
from cvcrc_cli.conformal.predictions import RawPredictions
from cvcrc_cli.conformal.spaces import LabelSpace
from cvcrc_cli.tables.cells.words import read_booleans
from cvcrc_cli.tables.table import Batch


class Labels(LabelSpace, ChoiceTask):
    losses = ("false-negative-rate", "missed-fraction", "miscoverage")

    @property
    def written(self) -> pa.Array:
        return pa.array(self.targets, pa.string())

    def read_truth(self, batch: Batch) -> Floats:
        return np.column_stack([read_booleans(batch, target) for target in self.targets])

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
