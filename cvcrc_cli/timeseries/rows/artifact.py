"""Tracked rows: how they are predicted, and what their labels teach."""

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, Self

import numpy as np

from cvcrc_cli.basics.arrays import Bools, Floats, Ints, join_rows, rows_by_value, take_rows
from cvcrc_cli.basics.hashing import occurrence_numbers
from cvcrc_cli.basics.schema import Features
from cvcrc_cli.calibration.chunk import Chunk, Predicted
from cvcrc_cli.calibration.tasks.base import Task
from cvcrc_cli.conformal.predictions import RawPredictions
from cvcrc_cli.models.fitted.corrections import Regressors
from cvcrc_cli.tables.cells.keys import Keys
from cvcrc_cli.timeseries.rows.corrector import Corrector
from cvcrc_cli.timeseries.tracking.artifact import TrackedArtifact
from cvcrc_cli.timeseries.tracking.state.identity import RowKeys
from cvcrc_cli.timeseries.tracking.state.stretch import step_edges

_ROWS_IN_A_STEP = 50
"""A long file of labels is learned from in steps of at least this many rows."""
_WINDOW_ROWS_OF_A_STEP = 24
"""At most this many rows of a step enter a window, so that one busy day does not fill it."""


@dataclass(frozen=True)
class LabelledRows:
    """Labelled rows, with the fixed models' mean prediction."""

    keys: RowKeys
    regressors: Floats
    predicted: RawPredictions
    truth: Floats
    segments: Ints
    """For a guarantee by class, the true class. NO_SEGMENT for a row of none that is tracked."""
    correctors: Ints

    take = take_rows

    @property
    def time_order(self) -> Ints:
        """Rows of one time go by their content, so that their order in a file changes nothing."""
        return np.lexsort([self.keys.labelled, self.keys.times])


@dataclass(frozen=True)
class Corrections:
    regressors: Regressors
    correctors: tuple[Corrector, ...]
    """One for each segment, so that none moves another's predictions. Classes share one."""

    def applied(self, matrix: Floats, predicted: RawPredictions, segments: Ints) -> RawPredictions:
        """The corrected predictions. Rows of an unseen segment stay as they are."""
        if not segments.any():
            return self.correctors[0].apply(matrix, predicted)
        parts = []
        for segment, rows in rows_by_value(segments):
            known = segment < len(self.correctors)
            corrector = self.correctors[segment] if known else self.correctors[0].untrained()
            parts.append(corrector.apply(matrix[rows], predicted.take(rows)))
        return RawPredictions.joined(parts).take(np.argsort(np.argsort(segments, kind="stable")))


@dataclass(frozen=True, repr=False)
class TrackedRows(TrackedArtifact):
    corrections: Corrections

    @property
    def error_units(self) -> Floats:
        return np.array([[each.typical_error.mean()] for each in self.corrections.correctors])

    @property
    def calibrated_segments(self) -> int:
        """How many segments calibration saw. Updates add any others after them."""
        return len(self.rule.method.fold_sizes)

    def without_a_threshold(self, cells: Ints) -> Bools:
        thresholds = np.append(self.tracker.bands[0].thresholds[:, 0], np.inf)[cells]
        return np.asarray((cells >= self.calibrated_segments) & np.isinf(thresholds))

    def predict_raw(self, features: Features, segments: Ints) -> RawPredictions:
        return self.corrections.applied(*self._uncorrected(features), segments)

    @np.errstate(all="ignore")
    def labelled(self, chunk: Chunk, keys: RowKeys) -> LabelledRows:
        """The rows with what the fixed models say of them, which no update changes."""
        matrix, predicted = self._uncorrected(chunk.features)
        chunk.require_finite(predicted)
        return LabelledRows(
            keys, matrix, predicted, chunk.rows.truth, chunk.segments, chunk.segments
        )

    def predict_labelled(self, chunk: Chunk, rows: LabelledRows) -> Predicted:
        """What `predict` gives for these rows, without running the models again."""
        raw = self.corrections.applied(rows.regressors, rows.predicted, chunk.segments)
        return Predicted(chunk, raw, chunk.segments)

    def with_segments(self, segmentation: Keys) -> Self:
        """With room for the segments that have turned up since."""
        if not (new := segmentation.count - self.tracker.cells):
            return self
        correctors = self.corrections.correctors
        correctors += (correctors[0].untrained(),) * new
        return replace(
            self,
            inputs=replace(self.inputs, segmentation=segmentation),
            tracker=self.tracker.with_more_cells(new),
            corrections=replace(self.corrections, correctors=correctors),
        )

    def learn(self, rows: LabelledRows) -> Self:
        """With the corrections and thresholds that follow from these rows, in time order."""
        task, tracker, calibrated = self.task, self.tracker, self.calibrated_segments
        correctors, window, entering = list(self.corrections.correctors), tracker.window, []
        thresholds = np.array([band.thresholds for band in tracker.bands])
        for index, members in rows_by_value(rows.correctors):
            theirs, corrector = rows.take(members), correctors[index]
            if index >= calibrated and np.isinf(thresholds[0, index, 0]):
                corrector = _started(task, corrector, window.rows_of(index), theirs)
            correctors[index], predicted, kept = learn_in_steps(task, corrector, theirs)
            entering.append(replace(theirs, predicted=predicted).take(kept))
        if entering:
            new = join_rows(entering)
            window = window.slid(new.segments, new.truth, new.predicted)
        fewest = self.budget.fewest_blocks()
        for segment in np.unique(rows.segments).tolist():
            if segment < calibrated or len(window.rows_of(segment)[0]) >= fewest:
                thresholds[:, segment] = window.thresholds(task, self.loss, tracker.alphas, segment)
        corrections = replace(self.corrections, correctors=tuple(correctors))
        tracker = tracker.with_thresholds(window, thresholds)
        return replace(self, tracker=tracker, corrections=corrections)

    def _uncorrected(self, features: Features) -> tuple[Floats, RawPredictions]:
        """What the corrections are linear in, and the fixed models' mean prediction."""
        features = self.tracker.calendar.expand(features)
        predicted = self.models.predict(features).averaged()
        return self.corrections.regressors.matrix(features, predicted.centres[0]), predicted


def learn_in_steps(
    task: Task[Any], corrector: Corrector, rows: LabelledRows, step_rows: int = _ROWS_IN_A_STEP
) -> tuple[Corrector, RawPredictions, Ints]:
    """The corrector after its rows, which are in time order.

    Also returns what each row was predicted before its step, and the rows that enter the window.
    """
    parts, sampled = [], []
    for start, end in pairwise(step_edges(rows.keys.times, step_rows)):
        step = rows.take(slice(start, end))
        parts.append(corrector.apply(step.regressors, step.predicted))
        targets = task.learning_targets(step.truth)
        corrector = corrector.learned(step.regressors, step.predicted, targets)
        shuffled = np.argsort(step.keys.described, kind="stable")
        few = occurrence_numbers(step.segments[shuffled]) < _WINDOW_ROWS_OF_A_STEP
        sampled.append(start + np.sort(shuffled[few]))
    return corrector, RawPredictions.joined(parts), np.concatenate(sampled)


def _started(
    task: Task[Any],
    corrector: Corrector,
    earlier: tuple[Floats, RawPredictions],
    rows: LabelledRows,
) -> Corrector:
    """A new segment's corrector, in the units that all its rows so far show."""
    targets = task.learning_targets(np.vstack([earlier[0], rows.truth]))
    scales = np.broadcast_to(
        rows.predicted.scales, (1, len(rows.truth), earlier[1].scales.shape[2])
    )
    predicted = RawPredictions.joined([earlier[1], replace(rows.predicted, scales=scales)])
    width = rows.regressors.shape[1]
    return Corrector.start(task.target_type, corrector.by_row, width, predicted, targets)
