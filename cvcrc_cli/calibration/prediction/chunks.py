"""Reading a table into pieces small enough to score in flat memory."""

from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace

import numpy as np

from cvcrc_cli.basics.arrays import Bools, Ints
from cvcrc_cli.basics.errors import DataError, OptionError
from cvcrc_cli.basics.notes import Notes
from cvcrc_cli.basics.options import ReadOptions
from cvcrc_cli.basics.predictions import RawPredictions
from cvcrc_cli.basics.schema import Features
from cvcrc_cli.basics.threads import worker_count
from cvcrc_cli.basics.usercode import holds_user_code
from cvcrc_cli.calibration.artifact import Artifact
from cvcrc_cli.conformal.tasks.base import Rows
from cvcrc_cli.models.fitted.preprocessing import widest_matrix
from cvcrc_cli.tables.cells.features import may_be_absent, read_features, read_predictions
from cvcrc_cli.tables.sources.opening import Data, open_table
from cvcrc_cli.tables.table import Batch, Table
from cvcrc_cli.timeseries.series.forecasts import Wanted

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


@dataclass(frozen=True)
class Chunk:
    batch: Batch
    """Every row, whether or not it can be scored."""
    usable: Bools
    rows: Rows
    """The usable ones, as are the fields below."""
    features: Features
    segments: Ints
    wanted: Wanted | None = None
    """Set for a panel."""

    @classmethod
    def of(cls, artifact: Artifact, rows: Rows) -> "Chunk":
        """Of rows that are all usable."""
        usable = np.ones(len(rows.batch), dtype=bool)
        chunk = cls(
            rows.batch, usable, rows, _features(artifact, rows), _segments(artifact, rows.batch)
        )
        return chunk.placed(artifact)

    def placed(self, artifact: Artifact) -> "Chunk":
        if artifact.panel is None:
            return self
        return replace(self, wanted=artifact.panel.wanted(self.rows.batch, self.segments))

    def cells(self, artifact: Artifact) -> Ints:
        """Which threshold each row gets."""
        if artifact.tracker and artifact.panel and self.wanted is not None:
            return artifact.panel.cells(self.wanted, artifact.tracker.cells)
        return self.segments

    def take(self, usable: Ints | slice) -> "Chunk":
        """Some of the usable rows, and no others."""
        rows, segments = self.rows.take(usable), self.segments[usable]
        everyone = np.ones(len(segments), dtype=bool)
        wanted = None if self.wanted is None else self.wanted.take(usable)
        return Chunk(rows.batch, everyone, rows, self.features.take(usable), segments, wanted)


def open_for(
    artifact: Artifact, data: Data, options: ReadOptions, notes: Notes
) -> AbstractContextManager[Table]:
    """Open a table with what calibration learned about how such tables are written."""
    conventions = replace(
        artifact.inputs.conventions,
        names=(
            *artifact.inputs.needed(artifact.task),
            *(artifact.panel.layout.series if artifact.panel else ()),
        ),
    )
    return open_table(data, read_options_for(artifact, options), notes, conventions)


def read_options_for(artifact: Artifact, options: ReadOptions) -> ReadOptions:
    return replace(options, missing=(*artifact.inputs.conventions.missing, *options.missing))


def group_for_drift(artifact: Artifact, table: Table) -> str | None:
    """Predicting does not need the groups, but drift is told more surely with them."""
    group = artifact.inputs.group
    return group if group and artifact.drift.of_groups and table.names.find(group) else None


def naming_columns(artifact: Artifact, table: Table) -> list[str]:
    return artifact.panel.layout.columns_in(table) if artifact.panel else []


def rows_in_a_chunk(artifact: Artifact) -> int:
    per_row = artifact.models.count * len(artifact.task.outputs)
    width = max(widest_matrix(artifact.inputs.features), 1)
    return max(min(_PREDICTED_CELLS // per_row, _MATRIX_CELLS // width, _MOST_ROWS), 16)


def prediction_threads(artifact: Artifact, jobs: int | None) -> int:
    """A user's code may not be safe to call from two threads."""
    return 1 if holds_user_code((artifact.models, artifact.loss)) else worker_count(jobs)


def require_finite(predicted: RawPredictions, chunk: Chunk) -> None:
    if (broken := predicted.broken_rows()).any():
        place = chunk.rows.batch.locate(int(broken.argmax()))
        raise DataError(
            f"The models give no finite prediction for {place}.",
            "Check that row for extreme values.",
        )


def read_chunks(artifact: Artifact, table: Table, request: Request) -> Iterator[Chunk]:
    """At least one chunk, which may be empty."""
    inputs, task = artifact.inputs, artifact.task
    if artifact.panel and artifact.panel.horizon:
        raise OptionError(
            "This artifact was calibrated with --horizon, so it makes its own rows from a history.",
            "Run `cvcrc forecast` on the history. To check it, run `cvcrc backtest`.",
        )
    _require_same_places(artifact, table)
    wanted = [
        *(inputs.needed(task) if request.features else inputs.row_segments(task).columns),
        *request.copied,
        *naming_columns(artifact, table),
        *filter(None, [request.by, group_for_drift(artifact, table)]),
    ]
    if request.truth:
        wanted += [*task.targets, *filter(None, [inputs.group])]
    absent = {c.name for c in inputs.features if c != inputs.time and may_be_absent(table, c)}
    wanted = [name for name in wanted if name not in absent]
    size = rows_in_a_chunk(artifact)
    for rows in task.rows(table.batches(wanted), labelled=request.only_labelled):
        if request.truth and not request.only_labelled:
            rows = _with_truth_if_readable(artifact, rows)
        usable = rows.labelled if request.only_labelled else rows.predictable
        kept = rows if usable.all() else rows.take(usable)
        features = (
            _features(artifact, kept) if request.features else Features(kept.truth[:, :0], ())
        )
        segments = _segments(artifact, kept.batch)
        # Equal pieces, so that no batch ends with a sliver.
        pieces = max(-(-len(usable) // size), 1)
        edges = np.arange(pieces + 1) * len(usable) // pieces
        kept_edges = np.append(0, np.cumsum(usable))[edges]
        for piece in range(pieces):
            every, scored = slice(*edges[piece : piece + 2]), slice(*kept_edges[piece : piece + 2])
            batch = rows.batch.take(every)
            yield Chunk(
                batch, usable[every], kept.take(scored), features.take(scored), segments[scored]
            ).placed(artifact)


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
    try:
        return replace(rows, truth=artifact.task.read_truth(rows.batch))
    except DataError:
        rows.batch.table.notes.warn(
            "Some targets are unreadable, so the risk leaves out their batches. "
            "`cvcrc evaluate` names the first."
        )
        return rows


def _features(artifact: Artifact, rows: Rows) -> Features:
    if rows.features is not None:
        return rows.features
    if artifact.inputs.given:
        probabilities = not artifact.task.target_type.numeric
        return read_predictions(rows.batch, artifact.inputs.features, probabilities)
    return read_features(rows.batch, artifact.inputs.features)


def _segments(artifact: Artifact, batch: Batch) -> Ints:
    return artifact.inputs.row_segments(artifact.task).find(batch)
