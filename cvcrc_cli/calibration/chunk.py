"""A piece of a table on its way through an artifact: as it was read, and then with predictions."""

from dataclasses import dataclass

import numpy as np

from cvcrc_cli.basics.arrays import Bools, Ints
from cvcrc_cli.basics.errors import DataError
from cvcrc_cli.basics.schema import Features
from cvcrc_cli.calibration.tasks.base import Rows
from cvcrc_cli.conformal.predictions import RawPredictions
from cvcrc_cli.tables.table import Batch


@dataclass(frozen=True)
class Chunk:
    batch: Batch
    """Every row, whether or not it can be scored."""
    usable: Bools
    rows: Rows
    """The usable rows. The features and segments are theirs too."""
    features: Features
    segments: Ints

    @staticmethod
    def whole(rows: Rows, features: Features, segments: Ints) -> "Chunk":
        """A chunk of rows that are all usable."""
        return Chunk(rows.batch, np.ones(len(segments), dtype=bool), rows, features, segments)

    def take(self, usable: Ints | slice) -> "Chunk":
        """Some of the usable rows, and no others."""
        return Chunk.whole(
            self.rows.take(usable), self.features.take(usable), self.segments[usable]
        )

    def require_finite(self, predicted: RawPredictions) -> None:
        if (broken := predicted.broken_rows()).any():
            raise DataError(
                "The models give no finite prediction for "
                f"{self.rows.batch.locate(int(broken.argmax()))}.",
                "Check that row for extreme values.",
            )


@dataclass(frozen=True)
class Predicted:
    """A chunk's usable rows, ready to be given sets at any alpha."""

    chunk: Chunk
    raw: RawPredictions
    cells: Ints
    """Which of the rule's thresholds each row gets. As a rule, that is its segment's."""
