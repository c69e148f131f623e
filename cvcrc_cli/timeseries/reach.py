"""The warning for a job that looks many steps ahead, and was not calibrated for that."""

from contextlib import suppress

import numpy as np

from cvcrc_cli.basics.errors import DataError
from cvcrc_cli.basics.notes import Notes
from cvcrc_cli.basics.schema import DAY, Kind
from cvcrc_cli.calibration.artifact import Artifact
from cvcrc_cli.calibration.chunk import Chunk
from cvcrc_cli.tables.cells.ordering import read_time_column
from cvcrc_cli.tables.table import Table
from cvcrc_cli.timeseries.panels.artifact import PanelChunk, TrackedPanel
from cvcrc_cli.timeseries.tracking.artifact import TrackedArtifact

_BATCHES_AT_ONCE = 3
"""The rows of one file are far ahead if they span more than this many batches."""
_BATCHES_AHEAD = 30
"""So are rows that lie more than this many batches after the latest known time."""
_FIRST_BATCH = 3
"""Until an update shows its length, a batch is taken to span this many days or periods."""


class Reach:
    """Watches how far ahead the unlabelled rows of a prediction lie."""

    def __init__(self, artifact: Artifact, table: Table) -> None:
        time, self._artifact, self._ends = artifact.inputs.time, artifact, list[float]()
        self._layout = artifact.panel.layout if isinstance(artifact, TrackedPanel) else None
        applies = (
            time and table.names.find(time.name) and not (self._layout and self._layout.origin)
        )
        self.columns = [time.name] if time and applies and artifact.task.target_type.numeric else []

    def see(self, chunk: Chunk) -> None:
        time = self._artifact.inputs.time
        if not (time and self.columns and not chunk.rows.labelled.all()):
            return
        with suppress(DataError):  # Predicting may not need the times.
            placed = chunk.wanted.times if isinstance(chunk, PanelChunk) else None
            times = read_time_column(chunk.rows.batch, time) if placed is None else placed
            if len(times := times[~chunk.rows.labelled & ~np.isnan(times)]):
                self._ends += [float(times.min()), float(times.max())]

    def warn(self, notes: Notes) -> None:
        if not (self._ends and isinstance(self._artifact, TrackedArtifact)):
            return
        tracker = self._artifact.tracker
        ledger, known = tracker.ledger, np.unique(tracker.ledger.rows.times)
        gap = float(np.median(np.diff(known))) if len(known) > 1 else np.inf
        day = DAY if ledger.identity.time.kind is Kind.TIME else 0.0
        if self._layout and self._layout.spacing.unit == "clock":
            day = DAY / self._layout.spacing.size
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
