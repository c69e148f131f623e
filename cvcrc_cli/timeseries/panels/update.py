"""What new values do to a panel's artifact."""

from dataclasses import dataclass, replace

import numpy as np

from cvcrc_cli.basics.arrays import Floats, join_rows, take_rows
from cvcrc_cli.calibration.prediction.tally import LOSS, SIZE
from cvcrc_cli.timeseries.forecasters.context import known_codes, known_columns
from cvcrc_cli.timeseries.panels.artifact import TrackedPanel
from cvcrc_cli.timeseries.panels.checks import require_no_leap
from cvcrc_cli.timeseries.panels.revision import taken_back
from cvcrc_cli.timeseries.series.forecasts import Forecasts, Wanted, value_keys
from cvcrc_cli.timeseries.series.history import History
from cvcrc_cli.timeseries.series.past import Past, places_among
from cvcrc_cli.timeseries.tracking.feedback import judge_waiting
from cvcrc_cli.timeseries.tracking.remember import row_keys
from cvcrc_cli.timeseries.tracking.state.identity import read_if_possible
from cvcrc_cli.timeseries.tracking.state.window import NO_SEGMENT
from cvcrc_cli.timeseries.tracking.update import Update


@dataclass(frozen=True)
class _Labelled:
    forecasts: Forecasts
    truth: Floats
    judged: Floats

    take = take_rows


class PanelUpdate(Update[TrackedPanel]):
    """Revises the past, and labels every remembered set whose value has come.

    Other forecasts may be added. Where the history's end goes back, the sets that were forecast
    from beyond it are withdrawn, since they rested on values that are gone.
    """

    def __init__(self, artifact: TrackedPanel, history: History) -> None:
        super().__init__(artifact)
        self.values = history.values(artifact.panel.layout)
        self._keys = value_keys(self.values.series, self.values.periods)
        self._labelled: list[_Labelled] = []
        before = artifact.panel.learner.past
        require_no_leap(history, artifact.panel.layout, before)
        self.impossible = artifact.task.impossible(self.values.rows.truth).any(axis=1)
        """These values are ruled out, so they replace none that is kept."""
        self.record = artifact.panel.record.enrolled(history, artifact.panel.layout)
        self.past = self._revised_past(history)
        self.withdrawn_sets = 0
        if artifact.panel.forecaster and self.past.end < before.end:
            wrong = [
                issue.rows.forecasts.wanted.origins > self.past.end
                for issue in self.waiting.issues
                if issue.rows.forecasts is not None
            ]
            self.withdrawn_sets = sum(int(rows.sum()) for rows in wrong)
            self.waiting = self.waiting.without(wrong)
        claimed = []
        for issue in self.waiting.issues:
            places, found = places_among(self._keys, issue.rows.by_value)
            claimed.append(found)
            if len(sets := np.flatnonzero(found)) and issue.rows.forecasts:
                truth = self.values.rows.truth[places[sets]]
                judged = judge_waiting(artifact, issue, sets, truth, lambda _: "a remembered set")
                self.add(issue.rows.forecasts.take(sets), truth, judged)
        self.waiting = self.waiting.without(claimed)

    @property
    def recorded(self) -> Wanted:
        """The forecasts that have been added so far."""
        none = Wanted(self._keys[:0], *np.zeros((3, 0), dtype=np.int64))
        return Wanted.joined([none, *(part.forecasts.wanted for part in self._labelled)])

    def add(self, forecasts: Forecasts, truth: Floats, judged: Floats) -> None:
        """Add forecasts with their values, and the judgement of their sets as issued."""
        self._labelled.append(_Labelled(forecasts, truth, judged))
        if not self.artifact.panel.forecaster:  # Its own cannot be offered a second time.
            self.row_filter.count(row_keys(forecasts.wanted))

    def learned(self) -> TrackedPanel:
        artifact = self.artifact.with_past(self.past)
        if self.withdrawn_sets:
            artifact = replace(artifact, tracker=replace(artifact.tracker, waiting=self.waiting))
        if not self._labelled:
            return artifact if artifact is self.artifact else artifact.with_record(self.record)
        labelled = join_rows(self._labelled)
        cells = artifact.cells(labelled.forecasts.wanted)
        untracked = artifact.without_a_threshold(cells)
        self.untracked_rows = int(untracked.sum())
        self.feedback.add(
            np.where(untracked, NO_SEGMENT, cells), labelled.judged, labelled.truth, untracked
        )
        labelled = labelled.take(~untracked)
        losses, sizes = labelled.judged[:, 0, [LOSS, SIZE]].T
        artifact = artifact.with_record(
            self.record.added(labelled.forecasts.wanted.series, np.nan_to_num(losses), sizes)
        )
        possible = labelled.take(
            np.flatnonzero(~artifact.task.impossible(labelled.truth).any(axis=1))
        )
        return artifact.learn(possible.forecasts, possible.truth, possible.judged[:, 0, LOSS])

    def _revised_past(self, history: History) -> Past:
        """The past as the file says that it is."""
        artifact, values = self.artifact, self.values
        past, origin = artifact.panel.learner.past, artifact.panel.layout.origin
        of_forecasts = bool(origin and history.rows.batch.table.names.find(origin.name))
        gone = taken_back(past, history, values, of_forecasts)
        self.forgotten = gone & ~np.isnan(past.values[:, 0])
        usable, last = np.flatnonzero(~self.impossible), int(values.periods.max(initial=past.start))
        series, periods = values.series[usable], values.periods[usable]
        if gone.any():
            past = past.without(gone, last if gone[:, -1].any() else past.end)
        # A period of impossible values is over too, or it would be forecast and judged again.
        if last > periods.max(initial=past.end):
            past = past.of(past.series, last)
        past = past.with_values(series, periods, values.rows.truth[usable])
        columns = known_columns(artifact.inputs.features, artifact.panel.layout)
        if not (artifact.panel.forecaster and columns):
            return past
        recent = periods > past.end - past.features.shape[2]
        # `update` needs no features, and `forecast` reads them again, so it will name a bad cell.
        features = read_if_possible(values.rows.batch.take(usable[recent]), columns)
        if features is None:
            return past
        return past.with_features(series[recent], periods[recent], known_codes(features, columns))
