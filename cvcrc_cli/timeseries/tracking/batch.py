"""What a batch of labels does to a tracked artifact."""

from dataclasses import replace
from typing import Any

import numpy as np

from cvcrc_cli.basics.arrays import Bools, Floats, Ints, join_rows, rows_by_value
from cvcrc_cli.basics.hashing import occurrence_numbers
from cvcrc_cli.basics.predictions import RawPredictions
from cvcrc_cli.calibration.artifact import Artifact
from cvcrc_cli.calibration.prediction.chunks import Chunk, require_finite
from cvcrc_cli.calibration.prediction.tally import SIZE
from cvcrc_cli.conformal.tasks.base import Task
from cvcrc_cli.tables.cells.words import MISSING_CODE, read_words
from cvcrc_cli.timeseries.tracking.feedback import Feedback
from cvcrc_cli.timeseries.tracking.standing import with_tracker
from cvcrc_cli.timeseries.tracking.state.corrector import Corrector
from cvcrc_cli.timeseries.tracking.state.identity import RowKeys
from cvcrc_cli.timeseries.tracking.state.ledger import NewRowFilter
from cvcrc_cli.timeseries.tracking.state.stretch import WHOLE_RANGE
from cvcrc_cli.timeseries.tracking.state.tracker import Tracker
from cvcrc_cli.timeseries.tracking.state.waiting import Waiting
from cvcrc_cli.timeseries.tracking.state.window import NO_SEGMENT, LabelledRows, learn

_LEARNED_ROWS, _FEWEST_LEARNED_ROWS, _ROWS_IN_A_STEP = 5_000, 200, 50
"""Of a long file, the latest rows are learned from, in steps. The record counts all of them.
Segments share the first number of rows, and each gets at least the second."""
MOST_NEW_SEGMENTS = 1_000
"""Between two calibrations. More than this are ids, and each would cost memory for ever."""


def labelled_rows(artifact: Artifact, chunk: Chunk, keys: RowKeys) -> LabelledRows:
    """An update gives them their segments."""
    assert artifact.tracker
    with np.errstate(all="ignore"):
        regressors, predicted = artifact.tracker.uncorrected(artifact.models, chunk.features)
    require_finite(predicted, chunk)
    return LabelledRows(
        keys, regressors, predicted, chunk.rows.truth, chunk.segments, chunk.segments
    )


class Update:
    """One batch of labels, which may arrive in chunks. Its memory does not grow with them."""

    def __init__(self, artifact: Artifact) -> None:
        assert artifact.tracker
        self._artifact, self._tracker = artifact, artifact.tracker
        self.row_filter = NewRowFilter(artifact.tracker.ledger)
        self.segmentation = artifact.inputs.segmentation
        self.feedback, self.untracked_rows = Feedback(artifact), 0
        self._by_class = artifact.inputs.segments_by_class(artifact.task)
        self._calibrated = len(artifact.rule.method.fold_sizes)
        self._latest: LabelledRows | None = None

    def add(self, chunk: Chunk, judged: Floats, rows: LabelledRows | None) -> None:
        """New rows, with the judgement of their sets as issued, and the models' view."""
        segments, truth = self._segments(chunk), chunk.rows.truth
        self.feedback.add(
            segments, judged, truth, self._without_a_threshold(segments, judged[:, 0, SIZE])
        )
        self.untracked_rows += int(np.sum(segments == NO_SEGMENT))
        if rows is not None:
            rows = replace(rows, segments=segments, correctors=segments * (not self._by_class))
            possible = ~self._artifact.task.impossible(truth).any(axis=1)
            self._keep_the_latest(rows.take(possible & (segments != NO_SEGMENT)))

    def finish(self, waiting: Waiting) -> Artifact:
        artifact = self._artifact
        if not self.feedback.figures["rows"]:
            return artifact
        tracker = self._tracker.with_segments(self.segmentation.count)
        tracker = self._learned(tracker, self._latest) if self._latest else tracker
        bands, ledger = self.feedback.applied(tracker.bands), self.row_filter.ledger()
        tracker = replace(tracker, bands=bands, ledger=ledger, waiting=waiting)
        inputs = replace(artifact.inputs, segmentation=self.segmentation)
        return with_tracker(replace(artifact, inputs=inputs), tracker)

    def _segments(self, chunk: Chunk) -> Ints:
        """A new segment gets a place of its own. A new class cannot: no model knows it."""
        batch = chunk.rows.batch
        segments = (chunk.rows.truth[:, 0] if self._by_class else chunk.segments).astype(np.int64)
        unseen = np.flatnonzero(segments == self._artifact.inputs.unseen_segment)
        segments[unseen] = NO_SEGMENT
        for name in self.segmentation.columns if len(unseen) else ():
            unseen = unseen[read_words(batch.take(unseen), name, markers=()).codes != MISSING_CODE]
        if len(unseen) and not self._by_class:
            grown, places = self.segmentation.with_those_of(batch.take(unseen))
            if grown.count <= self._calibrated + MOST_NEW_SEGMENTS:
                self.segmentation, segments[unseen] = grown, places
        return segments

    def _without_a_threshold(self, segments: Ints, sizes: Floats) -> Bools:
        """Rows whose sets held everything because their segment was new."""
        band = self._tracker.bands[0]
        unknown = (segments >= self._tracker.cells) | (
            (segments == NO_SEGMENT) & (not self._by_class)
        )
        segments = np.where(unknown, 0, segments)
        # A label can come after its segment has got a threshold.
        issued_earlier = np.isinf(sizes) & (band.stretch.values.max(axis=1)[segments] < WHOLE_RANGE)
        too_new = np.isinf(band.thresholds[segments, 0]) | issued_earlier
        return np.asarray(unknown | ((segments >= self._calibrated) & too_new))

    def _keep_the_latest(self, rows: LabelledRows) -> None:
        rows = join_rows([*filter(None, [self._latest]), rows])
        newest_first = rows.time_order[::-1]
        most = max(_LEARNED_ROWS // len(self._tracker.correctors), _FEWEST_LEARNED_ROWS)
        kept = occurrence_numbers(rows.correctors[newest_first]) < most
        self._latest = rows.take(newest_first[kept][::-1])

    def _learned(self, tracker: Tracker, rows: LabelledRows) -> Tracker:
        """With the corrections and thresholds that follow from these rows."""
        task, loss, budget = self._artifact.task, self._artifact.loss, self._artifact.budget
        calibrated, window = self._calibrated, tracker.window
        correctors, entering = list(tracker.correctors), []
        thresholds = np.array([band.thresholds for band in tracker.bands])
        for index, members in rows_by_value(rows.correctors):
            theirs, corrector = rows.take(members), correctors[index]
            if index >= calibrated and np.isinf(thresholds[0, index, 0]):
                corrector = _started(task, corrector, window.rows_of(index), theirs)
            correctors[index], predicted, kept = learn(task, corrector, theirs, _ROWS_IN_A_STEP)
            entering.append(replace(theirs, predicted=predicted).take(kept))
        if entering:
            new = join_rows(entering)
            window = window.slid(new.segments, new.truth, new.predicted)
        for segment in np.unique(rows.segments).tolist():
            if segment < calibrated or len(window.rows_of(segment)[0]) >= budget.fewest_blocks():
                thresholds[:, segment] = window.thresholds(task, loss, tracker.alphas, segment)
        bands = tuple(
            replace(b, thresholds=t) for b, t in zip(tracker.bands, thresholds, strict=True)
        )
        return replace(tracker, correctors=tuple(correctors), window=window, bands=bands)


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
