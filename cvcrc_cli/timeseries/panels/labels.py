"""Reading a history into one update of a panel."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from cvcrc_cli.basics.errors import counted, listed
from cvcrc_cli.basics.notes import Notes
from cvcrc_cli.basics.threads import one_thread_each
from cvcrc_cli.calibration.prediction.chunks import chunk_of
from cvcrc_cli.calibration.prediction.tally import LOSS
from cvcrc_cli.tables.table import Table
from cvcrc_cli.timeseries.forecasters.context import known_columns
from cvcrc_cli.timeseries.panels.artifact import PanelChunk, TrackedPanel
from cvcrc_cli.timeseries.panels.checks import shown_values, warn_of_wild_values
from cvcrc_cli.timeseries.panels.update import PanelUpdate
from cvcrc_cli.timeseries.series.forecasts import value_keys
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
        oldest = min(past.start, tracker.waiting.times.min(initial=np.inf))
        oldest = min(oldest, tracker.ledger.forgotten_until) if self._has_forecasts else oldest
        self.history, earlier = read_history(
            self._table, self._panel.layout, artifact.task, self._more, oldest, past.values.shape[2]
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
        chunk = chunk.take(np.flatnonzero(~np.isin(chunk.wanted.keys, self.update.recorded.keys)))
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
        self._tell_of_impossible_values(notes)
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
        """Warn of forgotten values, and of an origin that went back."""
        update, label = self.update, self._table.label
        before, text, forgot = self._panel.learner.past, self._panel.layout.text, ""
        series, columns = np.nonzero(update.forgotten)
        if len(series):
            names = sorted(update.record.names_of(before.series[np.unique(series)]))
            ends = dict.fromkeys(text(before.start + c) for c in (columns.min(), columns.max()))
            forgot = (
                f"Forgot {counted(len(series), 'value')}{f' of {listed(names)}' * any(names)}, "
                f"for {' to '.join(ends)}, which {label} skips or leaves empty. "
            )
        if update.past.end < before.end:
            sets = update.withdrawn_sets
            withdrawn = f"Withdrew {counted(sets, 'set')} made from there. " * bool(sets)
            notes.warn(
                f"{label} ends before {text(before.end)}, which the artifact had seen, so the "
                f"history now ends at {text(update.past.end)}. {forgot}{withdrawn}If that file is "
                "an old one, run again with the present one."
            )
        elif forgot:
            notes.warn(f"{forgot}If that is not meant, run again with a file that has them.")

    def _tell_of_impossible_values(self, notes: Notes) -> None:
        """Name the ruled-out values that are new or contradict kept ones, and were not judged."""
        past, values = self._panel.learner.past, self.update.values
        if not len(rows := np.flatnonzero(self.update.impossible)):
            return
        series, columns = np.nonzero(~np.isnan(past.values[:, 0]))
        keys = value_keys(values.series[rows], values.periods[rows])
        clashes = np.isin(keys, value_keys(past.series[series], past.start + columns))
        is_new = (values.periods[rows] >= past.end) | ~np.isin(values.series[rows], past.series)
        is_new &= ~np.isin(keys, self.update.recorded.value_keys)
        if len(rows := rows[clashes | is_new]):
            notes.warn(
                f"Passed over {counted(len(rows), 'value')} that --range or --whole rules out: "
                f"{shown_values(values, rows, self._panel.layout)}. Any earlier value for the same "
                "period stays. Correct or empty those cells, or calibrate again without that limit."
            )
