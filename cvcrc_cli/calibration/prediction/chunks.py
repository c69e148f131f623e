"""Reading a table into pieces small enough to score in flat memory."""

from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cvcrc_cli.basics.arrays import Ints
from cvcrc_cli.basics.errors import DataError
from cvcrc_cli.basics.notes import Notes
from cvcrc_cli.basics.options import ReadOptions
from cvcrc_cli.basics.schema import Column, Features, Kind, TargetType
from cvcrc_cli.basics.threads import worker_count
from cvcrc_cli.basics.usercode import holds_user_code
from cvcrc_cli.calibration.artifact import Artifact, Inputs
from cvcrc_cli.calibration.chunk import Chunk
from cvcrc_cli.calibration.tasks.base import Rows, Task
from cvcrc_cli.models.fitted.preprocessing import widest_matrix
from cvcrc_cli.tables.cells.features import may_be_absent, read_features, read_predictions
from cvcrc_cli.tables.sources.opening import Data, open_table
from cvcrc_cli.tables.table import Batch, Table

_PREDICTED_CELLS = 2**19
_MATRIX_CELLS = 2**20
_MOST_ROWS = 16_384


@dataclass(frozen=True)
class Request:
    """What a job wants from each row."""

    truth: bool
    """Read the targets, and measure the risk."""
    only_labelled: bool = False
    copied: Sequence[str] = ()
    by: str | None = None
    never_empty: bool = False
    features: bool = True
    groups: bool = True
    """With the truth, read each row's group too."""


def chunk_of(artifact: Artifact, rows: Rows) -> Chunk:
    """Rows that are in memory already, and all usable, as one chunk."""
    return Chunk.whole(
        rows, features_of(artifact.inputs, artifact.task, rows), _segments(artifact, rows.batch)
    )


def open_for(
    artifact: Artifact, data: Data, options: ReadOptions, notes: Notes
) -> AbstractContextManager[Table]:
    """Open a table with what calibration learned about how such tables are written."""
    return open_later(
        artifact.inputs, artifact.task, artifact.expected_columns, data, options, notes
    )


def open_later(
    inputs: Inputs,
    task: Task[Any],
    names: Sequence[str],
    data: Data,
    options: ReadOptions,
    notes: Notes,
) -> AbstractContextManager[Table]:
    """The same, before there is an artifact. `names` are those by which the header is known."""
    conventions = replace(inputs.conventions, names=tuple(names))
    labels = task.targets if task.target_type is TargetType.LABELS else ()
    columns = [*inputs.features, *(Column(name, Kind.BOOLEAN) for name in labels)]
    return open_table(data, read_options_for(inputs, options), notes, conventions, columns)


def read_options_for(inputs: Inputs, options: ReadOptions) -> ReadOptions:
    return replace(options, missing=(*inputs.conventions.missing, *options.missing))


def group_for_drift(artifact: Artifact, table: Table) -> str | None:
    """Predicting does not need the groups, but drift is told more surely with them."""
    group = artifact.inputs.group
    return group if group and artifact.drift.of_groups and table.names.find(group) else None


def rows_in_a_chunk(artifact: Artifact) -> int:
    per_row = artifact.models.count * len(artifact.task.outputs)
    width = max(widest_matrix(artifact.inputs.features), 1)
    return max(min(_PREDICTED_CELLS // per_row, _MATRIX_CELLS // width, _MOST_ROWS), 16)


def prediction_threads(artifact: Artifact, jobs: int | None) -> int:
    """A user's code may not be safe to call from two threads."""
    return 1 if holds_user_code((artifact.models, artifact.loss)) else worker_count(jobs)


def read_chunks(artifact: Artifact, table: Table, request: Request) -> Iterator[Chunk]:
    """At least one chunk, which may be empty."""
    inputs, task = artifact.inputs, artifact.task
    artifact.require_new_rows()
    _require_same_places(artifact, table)
    wanted = [
        *(inputs.needed(task) if request.features else inputs.row_segments(task).columns),
        *request.copied,
        *artifact.naming_columns(table),
        *filter(None, [request.by, group_for_drift(artifact, table)]),
    ]
    if request.truth:
        wanted += [*task.targets, *filter(None, [inputs.group] * request.groups)]
    # `--keep` and `--by` have the table's spelling, which must not clash with calibration's.
    asked = {*request.copied, request.by} - {*inputs.needed(task), *task.targets, *inputs.ids}
    twins = {table.names.find(name) for name in wanted if name not in table.names.all}
    wanted = [name for name in wanted if not (name in asked and name in twins)]
    absent = {c.name for c in inputs.features if c != inputs.time and may_be_absent(table, c)}
    wanted = [name for name in wanted if name not in absent]
    size = rows_in_a_chunk(artifact)
    for rows in task.rows(table.batches(wanted), labelled=request.only_labelled):
        if request.truth and not request.only_labelled:
            rows = _with_truth_if_readable(artifact, rows)
        usable = rows.labelled if request.only_labelled else rows.predictable
        kept = rows if usable.all() else rows.take(usable)
        features = (
            features_of(artifact.inputs, artifact.task, kept)
            if request.features
            else Features(kept.truth[:, :0], ())
        )
        segments = _segments(artifact, kept.batch)
        # Equal pieces, so that no batch ends with a sliver.
        pieces = max(-(-len(usable) // size), 1)
        edges = np.arange(pieces + 1) * len(usable) // pieces
        kept_edges = np.append(0, np.cumsum(usable))[edges]
        for piece in range(pieces):
            every, scored = slice(*edges[piece : piece + 2]), slice(*kept_edges[piece : piece + 2])
            batch = rows.batch.take(every)
            chunk = Chunk(
                batch, usable[every], kept.take(scored), features.take(scored), segments[scored]
            )
            yield artifact.placed(chunk)


def _require_same_places(artifact: Artifact, table: Table) -> None:
    """Without names, leaving out a target shifts every column after it."""
    before, now = artifact.inputs.conventions.width, table.conventions.width
    only_targets_gone = now < before and not any(map(table.names.find, artifact.task.targets))
    if not (
        table.conventions.header
        or artifact.inputs.conventions.header
        or now == before
        or only_targets_gone
    ):
        raise DataError(
            f"{table.label} has no header and {now:,} columns, and calibration had {before:,}.",
            "Keep every column in its place, with an empty cell for an unknown target.",
        )


def _with_truth_if_readable(artifact: Artifact, rows: Rows) -> Rows:
    """Targets are a bonus when predicting, so a placeholder among them must not stop the job."""
    batch = rows.batch
    while True:
        try:
            return replace(rows, truth=artifact.task.read_truth(batch))
        except DataError as error:
            bad, warn = batch.table.bad_cells, batch.table.notes.about_column
            if bad is None or bad.error is not error:
                text = f"{error.cause} The targets that were read with it count as unknown."
                warn("unreadable batch", "", text, warning=True)
                return rows
            text = f"{error.cause} Every such target counts as unknown."
            warn("unreadable targets", bad.name, text, warning=True)
            batch = batch.blanked(bad.name, bad.rows)


def features_of(inputs: Inputs, task: Task[Any], rows: Rows) -> Features:
    if rows.features is not None:
        return rows.features
    if inputs.given:
        probabilities = not task.target_type.numeric
        return read_predictions(rows.batch, inputs.features, probabilities)
    return read_features(rows.batch, inputs.features)


def _segments(artifact: Artifact, batch: Batch) -> Ints:
    return artifact.inputs.row_segments(artifact.task).find(batch)
