"""Running the loop of predict and update over rows that are already in memory."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np

from cvcrc_cli.basics.arrays import Bools, Floats, Ints, join_rows
from cvcrc_cli.basics.options import BacktestOptions
from cvcrc_cli.basics.predictions import RawPredictions
from cvcrc_cli.basics.threads import map_in_order
from cvcrc_cli.calibration.artifact import Artifact
from cvcrc_cli.calibration.prediction.chunks import Chunk, prediction_threads, rows_in_a_chunk
from cvcrc_cli.calibration.prediction.tally import LOSS
from cvcrc_cli.conformal.tasks.base import Rows
from cvcrc_cli.tables.table import Batch
from cvcrc_cli.timeseries.tracking.batch import Update, labelled_rows
from cvcrc_cli.timeseries.tracking.feedback import judge, sets_of_each_band, unjudged
from cvcrc_cli.timeseries.tracking.state.waiting import Waiting
from cvcrc_cli.timeseries.tracking.state.window import LabelledRows


@dataclass(frozen=True)
class Issued:
    """The sets of some rows."""

    artifact: Artifact
    chunk: Chunk
    predicted: RawPredictions
    bands: list[Any]
    judged: Floats
    """NaN for a row with no label."""

    @classmethod
    def of(
        cls, artifact: Artifact, chunk: Chunk, predicted: RawPredictions, cells: Ints
    ) -> "Issued":
        bands = sets_of_each_band(artifact, predicted, cells)
        judged = unjudged(artifact, len(cells))
        if len(known := np.flatnonzero(chunk.rows.labelled)):
            rows, theirs = chunk.rows.take(known), [sets.take(known) for sets in bands]
            judged[known] = judge(
                artifact.task, artifact.loss, rows.truth, theirs, rows.batch.locate
            )
        return cls(artifact, chunk, predicted, bands, judged)

    @property
    def without_a_threshold(self) -> Bools:
        """Rows whose sets hold everything because their segment is new."""
        rule, segments = self.artifact.rule, self.chunk.segments
        assert self.artifact.tracker
        if self.artifact.panel:
            return np.asarray(self.chunk.cells(self.artifact) == self.artifact.tracker.cells)
        thresholds = np.append(self.artifact.tracker.bands[0].thresholds[:, 0], np.inf)[segments]
        return np.asarray((segments >= len(rule.method.fold_sizes)) & np.isinf(thresholds))


@dataclass(frozen=True)
class Span:
    """Rows that one set of models will see. Those do not change, so all are predicted at once."""

    first: int
    segments: int
    chunk: Chunk
    labelled: LabelledRows

    @classmethod
    def of(
        cls, artifact: Artifact, history: Batch, first: int, end: int, jobs: int | None
    ) -> "Span":
        batch = history.take(slice(first, end))
        chunk = Chunk.of(artifact, Rows(batch, artifact.task.read_truth(batch)))
        assert artifact.tracker
        keys = artifact.tracker.ledger.identity.keys(
            replace(chunk.rows, features=chunk.features), artifact.task
        )
        size = rows_in_a_chunk(artifact)
        parts = map_in_order(
            lambda rows: labelled_rows(artifact, chunk.take(rows), keys.take(rows)),
            [slice(start, start + size) for start in range(0, len(batch), size)],
            prediction_threads(artifact, jobs),
        )
        return cls(
            first, artifact.inputs.row_segments(artifact.task).count, chunk, join_rows(list(parts))
        )

    @np.errstate(all="ignore")
    def issue(self, artifact: Artifact, start: int, end: int) -> Issued:
        """What `predict` gives."""
        assert artifact.tracker
        chunk, labelled = self._rows(artifact, np.arange(start, end))
        predicted = artifact.tracker.corrected(
            labelled.regressors, labelled.predicted, chunk.segments
        )
        return Issued.of(artifact, chunk, predicted, chunk.segments)

    def update(self, artifact: Artifact, start: int, judged: Floats) -> Artifact:
        """What `update` does, given the rows with their sets as issued."""
        known, batch = np.flatnonzero(~np.isnan(judged[:, 0, LOSS])), Update(artifact)
        keys = self.labelled.keys.take(start - self.first + known)
        new = batch.row_filter.uncounted(keys)
        batch.row_filter.count(keys.take(new))
        chunk, rows = self._rows(artifact, start + known[new])
        batch.add(chunk, judged[known[new]], rows)
        return batch.finish(Waiting())

    def _rows(self, artifact: Artifact, places: Ints) -> tuple[Chunk, LabelledRows]:
        chunk, rows = self.chunk.take(places - self.first), self.labelled.take(places - self.first)
        keys = artifact.inputs.row_segments(artifact.task)
        if keys.count > self.segments:  # Updates have added some.
            chunk = replace(chunk, segments=keys.find(chunk.batch))
        return chunk, rows


def replay(
    artifact: Artifact,
    span: Span,
    history: Batch,
    edges: Sequence[int],
    options: BacktestOptions,
    recalibrate: Callable[[Artifact, int], Artifact],
    jobs: int | None,
) -> Iterator[tuple[Issued, Artifact]]:
    """Each batch's sets, and the artifact once the labels that follow them have arrived.

    `span` is of the first artifact. `recalibrate` gets the number of rows whose labels are known.
    """
    waiting: deque[tuple[int, Floats]] = deque()
    batches, length = list(pairwise(edges)), options.refit or len(edges)
    for first in range(0, len(batches), length):
        run = batches[first : first + length]
        if first:
            known = waiting[0][0] if waiting else run[0][0]
            artifact = recalibrate(artifact, known)
            span = Span.of(artifact, history, known, run[-1][1], jobs)
        for start, end in run:
            issued = span.issue(artifact, start, end)
            waiting.append((start, issued.judged))
            if len(waiting) > options.delay:
                artifact = span.update(artifact, *waiting.popleft())
            yield issued, artifact
