"""Warnings for a job that has many series or looks many steps ahead, and does not say so."""

from contextlib import suppress

import numpy as np

from cvcrc_cli.basics.errors import DataError, quoted
from cvcrc_cli.basics.hashing import row_hashes
from cvcrc_cli.basics.notes import Notes
from cvcrc_cli.basics.schema import DAY, Kind, TargetType
from cvcrc_cli.calibration.artifact import Artifact
from cvcrc_cli.calibration.fitting.prepared_data import PreparedData
from cvcrc_cli.calibration.prediction.chunks import Chunk
from cvcrc_cli.tables.cells.ordering import read_time_column
from cvcrc_cli.tables.cells.words import read_words
from cvcrc_cli.tables.table import Table
from cvcrc_cli.timeseries.tracking.state.identity import Identity

_TIMES_OF_A_SERIES = 8
"""Names that come back this often, on average, are those of series."""
_BATCHES_AT_ONCE, _BATCHES_AHEAD = 3, 30
"""Beyond either, in one file or from the latest known time, rows are far ahead."""
_FIRST_BATCH = 3
"""Until an update shows its length, a batch is taken to span this many days or periods."""


def warn_of_series(prepared: PreparedData, identity: Identity) -> None:
    history, inputs = prepared.history, prepared.inputs
    if not history or identity.names is None or prepared.task.target_type is not TargetType.VALUES:
        return
    columns = [
        *inputs.ids,
        *(column.name for column in identity.names if column.kind is not Kind.TIME),
    ]
    if not columns:
        return
    codes = [read_words(history.batch, name, markers=()).codes for name in columns]
    count = len(np.unique(row_hashes([(np.column_stack(codes).astype(float), {})], 1)))
    if len(inputs.segments) < count <= len(history.batch) / _TIMES_OF_A_SERIES and count > 1:
        flags = " ".join(f"--series {quoted(name)}" for name in columns)
        prepared.table.notes.warn(
            f"The table holds {count:,} series, and its guarantee is for all together, so some may "
            f"be missed far too often. {flags} gives each its own scale, and --segment its own "
            "guarantee. To look several steps ahead, add --horizon or --origin."
        )


class Reach:
    """Watches how far ahead the unlabelled rows of a prediction lie."""

    def __init__(self, artifact: Artifact, table: Table) -> None:
        time, panel = artifact.inputs.time, artifact.panel
        applies = time and table.names.find(time.name) and not (panel and panel.layout.origin)
        self._artifact, self._ends = artifact, list[float]()
        self.columns = [time.name] if time and applies and artifact.task.target_type.numeric else []

    def see(self, chunk: Chunk) -> None:
        time = self._artifact.inputs.time
        if not (time and self.columns and not chunk.rows.labelled.all()):
            return
        with suppress(DataError):  # Predicting may not need the times.
            times = chunk.wanted.times if chunk.wanted else read_time_column(chunk.rows.batch, time)
            if len(times := times[~chunk.rows.labelled & ~np.isnan(times)]):
                self._ends += [float(times.min()), float(times.max())]

    def warn(self, notes: Notes) -> None:
        if not (self._ends and (tracker := self._artifact.tracker)):
            return
        ledger, known = tracker.ledger, np.unique(tracker.ledger.rows.times)
        gap = float(np.median(np.diff(known))) if len(known) > 1 else np.inf
        day = DAY if ledger.identity.time.kind is Kind.TIME else 0.0
        if tracker.panel and tracker.panel.layout.spacing.unit == "clock":
            day = DAY / tracker.panel.layout.spacing.size
        batch = (
            max(ledger.usual_advance, gap) if ledger.usual_advance else _FIRST_BATCH * max(gap, day)
        )
        first, last = max(min(self._ends), ledger.latest), max(self._ends)
        ahead = last - tracker.waiting.times.max(initial=ledger.latest)
        if last - first > _BATCHES_AT_ONCE * batch or ahead > _BATCHES_AHEAD * batch:
            notes.warn(
                "These rows reach far beyond the next batch, and their sets do not widen with the "
                "distance, so the later ones may miss far more often. To forecast several steps "
                "ahead, calibrate with --horizon, or with --origin for another tool's forecasts."
            )
