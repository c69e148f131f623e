"""Gathering a batch of labelled rows, and the segments that are new among them."""

from dataclasses import replace

import numpy as np

from cvcrc_cli.basics.arrays import Bools, Floats, Ints, join_rows
from cvcrc_cli.basics.hashing import occurrence_numbers
from cvcrc_cli.calibration.chunk import Chunk
from cvcrc_cli.calibration.prediction.tally import SIZE
from cvcrc_cli.tables.cells.words import MISSING_CODE, read_words
from cvcrc_cli.timeseries.rows.artifact import LabelledRows, TrackedRows
from cvcrc_cli.timeseries.tracking.state.stretch import WHOLE_RANGE
from cvcrc_cli.timeseries.tracking.state.window import NO_SEGMENT
from cvcrc_cli.timeseries.tracking.update import Update

_LEARNED_ROWS = 5_000
"""Of a long file, this many latest rows are learned from. The record counts all of them."""
_FEWEST_LEARNED_ROWS = 200
"""Segments share those rows, and each gets at least this many."""
MOST_NEW_SEGMENTS = 1_000
"""This many segments may turn up between two calibrations. More than that are ids, and each would
cost memory for ever."""


class RowUpdate(Update[TrackedRows]):
    """Its rows may arrive in chunks, and its memory does not grow with them."""

    def __init__(self, artifact: TrackedRows) -> None:
        super().__init__(artifact)
        self.segmentation = artifact.inputs.segmentation
        self._by_class = artifact.inputs.segments_by_class(artifact.task)
        self._latest: LabelledRows | None = None

    def add(self, chunk: Chunk, judged: Floats, rows: LabelledRows | None) -> None:
        """Add new rows, with the judgement of their sets as issued, and the models' view."""
        segments, truth = self._segments(chunk), chunk.rows.truth
        self.feedback.add(
            segments, judged, truth, self._without_a_threshold(segments, judged[:, 0, SIZE])
        )
        self.untracked_rows += int(np.sum(segments == NO_SEGMENT))
        if rows is not None:
            rows = replace(rows, segments=segments, correctors=segments * (not self._by_class))
            possible = ~self.artifact.task.impossible(truth).any(axis=1)
            self._keep_the_latest(rows.take(possible & (segments != NO_SEGMENT)))

    def learned(self) -> TrackedRows:
        artifact = self.artifact.with_segments(self.segmentation)
        return artifact.learn(self._latest) if self._latest else artifact

    def _segments(self, chunk: Chunk) -> Ints:
        """Each row's segment. A new one gets a place, but a new class cannot: no model knows it."""
        batch = chunk.rows.batch
        segments = (chunk.rows.truth[:, 0] if self._by_class else chunk.segments).astype(np.int64)
        unseen = np.flatnonzero(segments == self.artifact.inputs.unseen_segment)
        segments[unseen] = NO_SEGMENT
        for name in self.segmentation.columns if len(unseen) else ():
            unseen = unseen[read_words(batch.take(unseen), name, markers=()).codes != MISSING_CODE]
        if len(unseen) and not self._by_class:
            grown, places = self.segmentation.with_those_of(batch.take(unseen))
            if grown.count <= self.artifact.calibrated_segments + MOST_NEW_SEGMENTS:
                self.segmentation, segments[unseen] = grown, places
        return segments

    def _without_a_threshold(self, segments: Ints, sizes: Floats) -> Bools:
        """Rows whose sets held everything because their segment was new."""
        band = self.artifact.tracker.bands[0]
        unknown = (segments >= self.artifact.tracker.cells) | (
            (segments == NO_SEGMENT) & (not self._by_class)
        )
        segments = np.where(unknown, 0, segments)
        # A label can come after its segment has got a threshold.
        issued_earlier = np.isinf(sizes) & (band.stretch.values.max(axis=1)[segments] < WHOLE_RANGE)
        too_new = np.isinf(band.thresholds[segments, 0]) | issued_earlier
        return np.asarray(unknown | ((segments >= self.artifact.calibrated_segments) & too_new))

    def _keep_the_latest(self, rows: LabelledRows) -> None:
        rows = join_rows([*filter(None, [self._latest]), rows])
        newest_first = rows.time_order[::-1]
        most = max(_LEARNED_ROWS // len(self.artifact.corrections.correctors), _FEWEST_LEARNED_ROWS)
        kept = occurrence_numbers(rows.correctors[newest_first]) < most
        self._latest = rows.take(newest_first[kept][::-1])
