"""`--model auto`.

A union of K sets pays for every disagreement between the K models. So little here is picked
outright: a choice is an average, weighted by out-of-sample error inside the training set.

The values in this package were chosen by what `benchmarks/width.py` and `benchmarks/set_size.py`
measure on their tuning tables, unless a comment gives another reason.
"""

from collections.abc import Iterable, Mapping, Sequence
from typing import ClassVar

import numpy as np

from cvcrc_cli.basics.arrays import Ints
from cvcrc_cli.basics.schema import Column, Kind, TargetType
from cvcrc_cli.basics.threads import map_in_order
from cvcrc_cli.conformal.distribution import BYTES_FOR_A_TARGET
from cvcrc_cli.conformal.folds import TRAIN_ONLY
from cvcrc_cli.models.learners.auto.large.blend import fit_large
from cvcrc_cli.models.learners.auto.small.blend import fit_blend
from cvcrc_cli.models.learners.auto.small.laplace import LaplaceSolver
from cvcrc_cli.models.learners.base import (
    REFITS_OF_A_LARGE_TABLE,
    Fit,
    TableShape,
    TrainingSet,
)
from cvcrc_cli.models.learners.effects.backfitting import OnEffects, text_ridges
from cvcrc_cli.models.learners.smoothing.waves import series_weights

MOST_SMALL_ROWS = 1_000
"""A kernel on all rows costs the cube of their number, and `benchmarks/refits.py` shows little gain
beyond this."""
_REFITTED_ROWS, _COLUMNS_OF_A_QUICK_FIT = 250_000, 100
"""Folds times rows, and fewer beyond so many columns. It leaves one out up to 500 rows."""
_ARTIFACT_BYTES, _BYTES_FOR_ANY_FOLD, _BYTES_TO_ENCODE_A_COLUMN = 7_500_000, 6_000, 72
_BYTES_OF_A_TEXT = 1_500
"""The longest that counts, compressed."""
_COLUMNS_OF_A_CATEGORY = 10
"""A guess. The number of folds must not depend on how many levels the rows happen to show."""
_UNITS_FOR_A_TRUNK = 64
"""With fewer groups than this, refitting the whole model for each gave smaller sets."""
_FOLDS_TO_BEAT_A_TRUNK = 60
"""With fewer folds than this, whole refits lose too much of alpha, and their union is too large."""
_FOLDS_FOR_A_UNIT = 0.3
"""A small table needs only this many folds for each unit, since its trunk is starved of rows."""


def cheap_refits(
    rows: int, features: Sequence[Column], outputs: int, target_type: TargetType
) -> int:
    """How many folds of a table can be refitted in seconds, and stored in under 10 MB."""
    if rows > MOST_SMALL_ROWS:
        return 0
    columns = sum(_COLUMNS_OF_A_CATEGORY if c.kind is Kind.CATEGORY else 1 for c in features)
    kernels = 1 + sum(column.kind is Kind.TEXT for column in features)
    sums = outputs * (2 if target_type.numeric else 1)
    weights = (kernels * rows + series_weights(rows, columns)) * sums
    # The share of folds with an encoding of their own is about the columns over the rows.
    views = 3 if target_type.numeric else 2  # Plain, logged, and for the scale.
    encoding = _BYTES_TO_ENCODE_A_COLUMN * views * columns * min(columns / rows, 1)
    distributions = BYTES_FOR_A_TARGET * outputs * target_type.numeric
    room = _ARTIFACT_BYTES - _BYTES_OF_A_TEXT * rows * (kernels - 1)
    by_size = room / (4 * weights + encoding + distributions + _BYTES_FOR_ANY_FOLD)
    by_time = _REFITTED_ROWS / rows / max(columns / _COLUMNS_OF_A_QUICK_FIT, 1)
    most = int(min(by_size, by_time))
    return rows // -(-rows // max(most, 1))  # The folds then leave few rows spare.


class Auto(OnEffects):
    target_types = frozenset({TargetType.VALUES, TargetType.CLASSES, TargetType.LABELS})
    predicts_together = refits_whole = True
    substitutes: ClassVar[Mapping[TargetType, str]] = {TargetType.EVENTS: "rnn"}

    @classmethod
    def designs(cls, table: TableShape) -> tuple[str, ...]:
        """Many cheap refits of a small table, and a trunk where too few of them are cheap."""
        cheap = cheap_refits(table.rows, table.features, table.outputs, table.target_type)
        enough = min(_FOLDS_TO_BEAT_A_TRUNK, _FOLDS_FOR_A_UNIT * table.units)
        return ("trunk",) * (table.units >= _UNITS_FOR_A_TRUNK and cheap < enough) + ("refits",)

    @classmethod
    def affordable_folds(cls, table: TableShape) -> int:
        cheap = cheap_refits(table.rows, table.features, table.outputs, table.target_type)
        return max(cheap, REFITS_OF_A_LARGE_TABLE) if cheap else super().affordable_folds(table)

    def fit(self, training: TrainingSet) -> Fit:
        if len(training) > MOST_SMALL_ROWS:
            return super().fit(training)
        solver, texts = LaplaceSolver(training.features), text_ridges(training)
        return fit_blend(training, np.arange(len(training)), solver, texts)

    def learn(self, training: TrainingSet) -> Fit:
        return fit_large(training, self.seed)

    def has_shortcut(self, data: TrainingSet, folds: Ints) -> bool:
        """Where every fold's training set is small, and the whole table nearly so."""
        smallest_fold = int(np.bincount(folds[folds != TRAIN_ONLY]).min())
        return len(data) <= MOST_SMALL_ROWS + min(smallest_fold, MOST_SMALL_ROWS // 5)

    def fit_all_folds(
        self, data: TrainingSet, folds: Ints, out_of_sample: bool, threads: int
    ) -> Iterable[Fit]:
        solver, texts = LaplaceSolver(data.features), text_ridges(data)

        @np.errstate(all="ignore")
        def fit(fold: int) -> Fit:
            return fit_blend(data, data.rows_outside(folds == fold), solver, texts)

        return map_in_order(fit, range(int(folds.max()) + 1), threads)
