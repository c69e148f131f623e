"""Reading a history into one update of a panel."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from cvcrc_cli.basics.errors import counted
from cvcrc_cli.basics.notes import Notes
from cvcrc_cli.basics.threads import one_thread_each
from cvcrc_cli.calibration.prediction.chunks import chunk_of
from cvcrc_cli.calibration.prediction.tally import LOSS
from cvcrc_cli.tables.table import Table
from cvcrc_cli.timeseries.forecasters.context import known_columns
from cvcrc_cli.timeseries.panels.artifact import PanelChunk, TrackedPanel
from cvcrc_cli.timeseries.panels.checks import warn_of_wild_values
from cvcrc_cli.timeseries.panels.update import PanelUpdate
from cvcrc_cli.timeseries.series.history import History, read_history
from cvcrc_cli.timeseries.tracking.feedback import with_present_sets
from cvcrc_cli.timeseries.tracking.remember import row_keys
from cvcrc_cli.timeseries.tracking.sets_file import LabelsTable
from cvcrc_cli.timeseries.tracking.update import LabelReader, tell_of_old_rows, tell_of_present_sets


class PanelReader(LabelReader[TrackedPanel]):
    update: PanelUpdate
    history: History

    def __init__(
        self,
        artifact: TrackedPanel,
        table: Table,
        use_models: bool = True,
        more: Sequence[str] = (),
    ) -> None:
        """`more` are further columns for the history to hold."""
        self._artifact, self._tracker, self._panel = artifact, artifact.tracker, artifact.panel
        self._table = LabelsTable(table, artifact)
        origin = [self._panel.layout.origin.name] if self._panel.layout.origin else []
        needed = [*artifact.inputs.needed(artifact.task), *origin]
        self._has_forecasts = use_models and not (
            self._panel.forecaster or self._table.names.missing(needed)
        )
        known = known_columns(artifact.inputs.features, self._panel.layout)
        self._more = [
            *more,
            *(c.name for c in known if self._panel.forecaster and self._table.names.find(c.name)),
            *([*needed, *self._table.all_set_columns] if self._has_forecasts else []),
        ]

    def run(self, jobs: int | None) -> TrackedPanel:
        tracker, artifact = self._tracker, self._artifact
        past = self._panel.learner.past
        oldest = min(past.start + past.spare, tracker.waiting.times.min(initial=np.inf))
        oldest = min(oldest, tracker.ledger.forgotten_until) if self._has_forecasts else oldest
        self.history, earlier = read_history(
            self._table,
            self._panel.layout,
            artifact.task,
            self._more,
            oldest,
            # The file may end with the rows of the coming periods.
            past.length + artifact.steps,
        )
        self.unlabelled_rows = int(np.sum(~self.history.rows.labelled))
        with one_thread_each():
            self.update = PanelUpdate(artifact, self.history)
            self.issued_rows = len(self.update.recorded)
            self.update.row_filter.old_rows = earlier * self._has_forecasts
            if self._has_forecasts and self.history.rows.labelled.any():
                labelled = self.history.rows.take(self.history.rows.labelled)
                self._add_forecasts(artifact.placed(chunk_of(artifact, labelled)))
            return self.update.finish()

    @np.errstate(all="ignore")
    def _add_forecasts(self, chunk: PanelChunk) -> None:
        """Add those that were not remembered, with the file's sets or else the present ones."""
        chunk = chunk.take(np.flatnonzero(~np.isin(chunk.wanted.keys, self.update.recorded)))
        if not len(new := np.flatnonzero(self.update.row_filter.uncounted(row_keys(chunk.wanted)))):
            return
        predicted = self._artifact.forecast_rows(chunk := chunk.take(new))
        written = self._table.judged(chunk.rows)
        self.issued_rows += int(np.sum(~np.isnan(written[:, 0, LOSS])))
        judged = with_present_sets(self._artifact, written, predicted)
        self.update.add(predicted.forecasts, chunk.rows.truth, judged)

    def explain(self, notes: Notes) -> None:
        rows, end = self.update.feedback.figures["rows"], self._panel.learner.past.end
        self._tell_of_revisions(notes)
        learner = replace(self._panel.learner, past=self.update.past)
        warn_of_wild_values(
            learner, self.update.values, self._panel.layout, self._panel.learner.past
        )
        tell_of_present_sets(rows - self.issued_rows, notes)
        tell_of_old_rows(self.update.row_filter, self._tracker.ledger, notes)
        if not (rows or self._panel.forecaster) and (
            new := int(np.sum(self.update.values.periods > end))
        ):
            # Right after calibration, nothing could have been remembered yet.
            is_first = end == self._tracker.ledger.latest and not self._tracker.waiting.most_rows
            (notes.assume if is_first else notes.warn)(
                f"No set was remembered for the {counted(new, 'new value')}, so the risk is not "
                "tracked. Predict with --remember."
            )

    def _tell_of_revisions(self, notes: Notes) -> None:
        update, text, before = self.update, self._panel.layout.text, self._panel.learner.past.end
        forgotten = f"Forgot {counted(update.forgotten_values, 'value')}"
        if update.past.end < before:
            withdrawn = f", and withdrew {counted(update.withdrawn_sets, 'set')} made from there"
            notes.warn(
                f"{self._table.label} ends before {text(before)}, which the artifact had seen, so "
                f"the history now ends at {text(update.past.end)}. {forgotten}"
                f"{withdrawn * bool(update.withdrawn_sets)}. If that file is an old one, run again "
                "with the present one."
            )
        elif update.forgotten_values:
            notes.assume(f"{forgotten} that {self._table.label} no longer has.")
