"""Scoring chunks in threads, while the caller reads ahead and writes behind."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from cvcrc_cli.basics.arrays import Floats, Hashes
from cvcrc_cli.basics.hashing import feature_hashes, mixed, word_hashes
from cvcrc_cli.basics.schema import TargetType
from cvcrc_cli.basics.threads import map_in_order, one_thread_each
from cvcrc_cli.calibration.artifact import Artifact
from cvcrc_cli.calibration.chunk import Chunk
from cvcrc_cli.calibration.monitoring import drift
from cvcrc_cli.calibration.monitoring.dates import count_outside
from cvcrc_cli.calibration.monitoring.unusual import UnusualRows
from cvcrc_cli.calibration.prediction.chunks import (
    Request,
    group_for_drift,
    prediction_threads,
    read_chunks,
)
from cvcrc_cli.calibration.prediction.estimates import measure_estimates
from cvcrc_cli.calibration.prediction.interval_measures import measure_intervals
from cvcrc_cli.calibration.prediction.issuing import Issued, issue_sets
from cvcrc_cli.calibration.prediction.means import Means
from cvcrc_cli.calibration.prediction.tally import (
    LOSS,
    SIZE,
    Tally,
    break_down,
    measure,
    sample_rows,
)
from cvcrc_cli.calibration.tasks.classes import UNSEEN_NAME
from cvcrc_cli.conformal.rule import Rule
from cvcrc_cli.tables.cells.keys import BETWEEN_PARTS
from cvcrc_cli.tables.cells.words import Categorical, read_names, read_words
from cvcrc_cli.tables.table import Batch, Table

Output = TypeVar("Output")


@dataclass(frozen=True)
class Predictor(Generic[Output]):
    artifact: Artifact
    request: Request
    present: Callable[[Issued], Output] | None = None
    """Turns a chunk's sets into what the job wants of them, such as output rows."""
    charts: bool = False
    others: Sequence[Rule] = ()
    """The artifact's rule at further alphas."""

    def run(self, table: Table, jobs: int | None, total: Tally) -> Iterator[Output]:
        """What `present` makes of each chunk. Everything else is added to `total`."""
        artifact = self.artifact
        chunks = read_chunks(artifact, table, self.request)
        with one_thread_each():
            threads = prediction_threads(artifact, jobs)
            for output, tally in map_in_order(self._score, chunks, threads):
                total.add(tally)
                if output is not None:
                    yield output

    @np.errstate(all="ignore")
    def _score(self, chunk: Chunk) -> tuple[Output | None, Tally]:
        artifact, task, rows = self.artifact, self.artifact.task, chunk.rows
        rules = [artifact.rule, *self.others]
        issued = issue_sets(artifact, artifact.predict(chunk), rules, self.request.never_empty)
        sets, is_grouped = issued.by_alpha[0], self.request.truth and self.request.groups
        groups = groups_in(artifact, chunk) if is_grouped else None
        measures = measure(task, artifact.loss, rows.truth, sets, rows.batch.locate)
        tally = self._tally(chunk, measures, groups)
        tally.unusual.any_widened = issued.filled is not None
        if self.request.only_labelled:
            judged = measure_intervals(task, artifact.loss, artifact.rule.alpha, rows.truth, sets)
            tally.intervals = Means.of(judged, groups)
            tally.estimates = Means.of(measure_estimates(artifact, issued), groups)
            if piles := artifact.report.get("piles"):
                places = [task.targets.index(name) for name in piles]
                is_off = rows.truth[:, places] != [pile["value"] for pile in piles.values()]
                losses = np.where(is_off, measures[:, 2:][:, places], np.nan)
                tally.off_piles = Means.of(np.hstack([losses, is_off]), groups)
            if (ends := task.ends(issued.predicted.raw, sets)) is not None:
                errors = np.abs(rows.truth - ends[..., 1]).mean(axis=1, keepdims=True)
                tally.errors = Means.of(errors, groups)
        for index, other in enumerate(issued.by_alpha[1:]):
            measured = measure(task, artifact.loss, rows.truth, other, rows.batch.locate)
            tally.other_alphas[index] = Means.of(measured[:, [LOSS, SIZE]], groups)
        tally.flags = tuple(task.flags(sets))
        if self.charts:
            ends = task.ends(issued.predicted.raw, sets)
            tally.sample = sample_rows(rows.batch.places, measures, rows.truth, ends)
        return self.present(issued) if self.present else None, tally

    def _tally(self, chunk: Chunk, measures: Floats, groups: Categorical | None) -> Tally:
        inputs, task, batch = self.artifact.inputs, self.artifact.task, chunk.rows.batch
        tally = Tally(Means.of(measures, groups), skipped=int(np.sum(~chunk.usable)))
        tally.impossible = int(task.impossible(chunk.rows.truth).any(axis=1).sum())
        cut_points, labelled = self.artifact.drift.cut_points, chunk.rows.labelled
        tally.drift = drift.count(cut_points, chunk.features)
        if labelled.any():
            others = chunk.features.take(np.flatnonzero(~labelled))
            unlabelled = drift.count(cut_points, others) if len(others) else 0
            tally.labelled_drift = np.append(labelled.sum(), tally.drift - unlabelled)
        tally.dates_outside = count_outside(self.artifact.drift, chunk.features)
        tally.unusual = UnusualRows.of(self.artifact, chunk)
        if group := group_for_drift(self.artifact, batch.table):
            tally.group_sample = _sample_groups(chunk, _name_hashes(batch, group))
        elif inputs.replicates:
            tally.group_sample = _sample_groups(chunk, feature_hashes(chunk.features))

        breakdowns = {}
        if self.request.by:
            breakdowns["by"] = read_words(batch, self.request.by, markers=())
        if segment_columns := inputs.row_segments(task).columns:
            breakdowns["segments"] = Categorical([*inputs.segments, ""], chunk.segments)
            if len(unseen := np.flatnonzero(chunk.segments == inputs.unseen_segment)):
                tally.unseen_segments = len(unseen)
                cells = (batch.column(name)[unseen[0]].as_py() for name in segment_columns)
                example = BETWEEN_PARTS.join("" if cell is None else str(cell) for cell in cells)
                tally.first_unseen_segment = example
        if task.target_type is TargetType.CLASSES and self.request.only_labelled:
            codes = chunk.rows.truth[:, 0].astype(np.int64)
            breakdowns["classes"] = Categorical([*task.outputs, UNSEEN_NAME], codes)
        for title, values in breakdowns.items():
            tally.breakdowns[title] = dict(break_down(measures, values, groups))
        return tally


def groups_in(artifact: Artifact, chunk: Chunk) -> Categorical | None:
    """The group of each usable row, if the artifact has groups."""
    if artifact.inputs.group:
        return read_names(chunk.rows.batch, artifact.inputs.group)
    if not artifact.inputs.replicates:
        return None
    distinct, codes = np.unique(feature_hashes(chunk.features), return_inverse=True)
    return Categorical(list(map(str, distinct.tolist())), codes)


def _name_hashes(batch: Batch, name: str) -> Hashes:
    names = read_words(batch, name, markers=())
    *named, blank = word_hashes(names.distinct)
    return mixed(names.lookup(named, blank).view(np.uint64))


def _sample_groups(chunk: Chunk, groups: Hashes) -> drift.GroupSample:
    draws = mixed(chunk.rows.batch.places.astype(np.uint64))
    return drift.GroupSample(groups, draws, chunk.features).thinned()
