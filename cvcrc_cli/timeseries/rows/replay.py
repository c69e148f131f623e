"""Replaying tracked rows, beside the same models left as they were calibrated."""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cvcrc_cli.basics.arrays import Floats, Ints, join_rows
from cvcrc_cli.basics.threads import map_in_order
from cvcrc_cli.calibration.chunk import Chunk
from cvcrc_cli.calibration.prediction.chunks import chunk_of, prediction_threads, rows_in_a_chunk
from cvcrc_cli.calibration.prediction.tally import LOSS
from cvcrc_cli.calibration.tasks.base import Rows
from cvcrc_cli.tables.roles import Roles
from cvcrc_cli.tables.table import Batch
from cvcrc_cli.timeseries.rows.artifact import LabelledRows, TrackedRows
from cvcrc_cli.timeseries.rows.update import RowUpdate
from cvcrc_cli.timeseries.tracking.replay import Replay, Run
from cvcrc_cli.timeseries.tracking.timeline import Replayed, Timeline


@dataclass(frozen=True)
class _Span:
    """Rows that one set of models will see. Those do not change, so all are predicted at once."""

    first: int
    segments: int
    chunk: Chunk
    labelled: LabelledRows

    @classmethod
    def of(
        cls, artifact: TrackedRows, history: Batch, first: int, end: int, jobs: int | None
    ) -> "_Span":
        batch, task = history.take(slice(first, end)), artifact.task
        chunk = chunk_of(artifact, Rows(batch, task.read_truth(batch)))
        keys = artifact.tracker.ledger.identity.keys(
            replace(chunk.rows, features=chunk.features), task
        )
        size = rows_in_a_chunk(artifact)
        parts = map_in_order(
            lambda rows: artifact.labelled(chunk.take(rows), keys.take(rows)),
            [slice(start, start + size) for start in range(0, len(batch), size)],
            prediction_threads(artifact, jobs),
        )
        return cls(first, artifact.inputs.row_segments(task).count, chunk, join_rows(list(parts)))

    def rows(self, artifact: TrackedRows, places: Ints) -> tuple[Chunk, LabelledRows]:
        """These rows of the history, with the segments that the artifact knows by now."""
        chunk, rows = self.chunk.take(places - self.first), self.labelled.take(places - self.first)
        keys = artifact.inputs.row_segments(artifact.task)
        if keys.count > self.segments:
            chunk = replace(chunk, segments=keys.find(chunk.batch))
        return chunk, rows


class RowReplay(Replay[TrackedRows]):
    def runs(self) -> list[Run]:
        """Also judges the first artifact on all the rows, to show what tracking gains."""
        start, *_, end = self.history.edges
        self._span = _Span.of(self.first, self.history.batch, start, end, self.jobs)
        self._judged: deque[Floats] = deque()
        self._fixed = Timeline(self.first, self.history.are_dates)
        self._fixed.add(self._replayed(self.first, np.arange(start, end)))
        return self.runs_of_batches()

    def update(self, artifact: TrackedRows, start: int, end: int) -> TrackedRows:
        if start == end:
            return artifact
        judged, update = self._judged.popleft(), RowUpdate(artifact)
        known = np.flatnonzero(~np.isnan(judged[:, 0, LOSS]))
        keys = self._span.labelled.keys.take(start - self._span.first + known)
        new = update.row_filter.uncounted(keys)
        update.row_filter.count(keys.take(new))
        chunk, rows = self._span.rows(artifact, start + known[new])
        update.add(chunk, judged[known[new]], rows)
        return update.finish()

    def refitted(self, artifact: TrackedRows, known: int, runs: Sequence[Run]) -> None:
        end = max(int(run.rows[-1]) + 1 for run in runs if run.rows is not None)
        self._span = _Span.of(artifact, self.history.batch, known, end, self.jobs)

    def issue(self, artifact: TrackedRows, run: Run) -> tuple[TrackedRows, Replayed | None]:
        """The sets' judgements wait here, which is quicker than finding the rows again."""
        if run.rows is None:
            return artifact, None
        replayed = self._replayed(artifact, run.rows)
        self._judged.append(replayed.judged)
        return artifact, replayed

    @np.errstate(all="ignore")
    def _replayed(self, artifact: TrackedRows, rows: Ints) -> Replayed:
        predicted = artifact.predict_labelled(*self._span.rows(artifact, rows))
        return Replayed.of(artifact, predicted, self.history.times[rows])

    def figures(self, last: TrackedRows) -> dict[str, Any]:
        charts = {"charts": self.timeline.charts(self._fixed)} if self.options.charts else {}
        others = {"fixed": self._fixed.figures(), "batches": len(self.history.edges) - 1}
        return self.timeline.figures() | others | charts

    def copied_columns(self, roles: Roles, kept: Sequence[str]) -> list[str]:
        return list(dict.fromkeys([*roles.ids, *filter(None, [roles.time]), *roles.targets, *kept]))
