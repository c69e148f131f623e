"""What new values do to a panel's artifact."""

from dataclasses import dataclass, replace

import numpy as np

from cvcrc_cli.basics.arrays import Floats, Hashes, Ints, join_rows, take_rows
from cvcrc_cli.basics.errors import DataError
from cvcrc_cli.calibration.prediction.tally import LOSS, SIZE
from cvcrc_cli.timeseries.panels.artifact import TrackedPanel
from cvcrc_cli.timeseries.panels.series_record import SeriesRecord
from cvcrc_cli.timeseries.series.forecasts import Forecasts, value_keys
from cvcrc_cli.timeseries.series.history import History
from cvcrc_cli.timeseries.series.past import places_among
from cvcrc_cli.timeseries.tracking.feedback import judge_waiting
from cvcrc_cli.timeseries.tracking.remember import row_keys
from cvcrc_cli.timeseries.tracking.state.window import NO_SEGMENT
from cvcrc_cli.timeseries.tracking.update import Update


@dataclass(frozen=True)
class _Labelled:
    forecasts: Forecasts
    truth: Floats
    judged: Floats

    take = take_rows


class PanelUpdate(Update[TrackedPanel]):
    """Labels every remembered set whose value has come. Other forecasts may be added."""

    def __init__(self, artifact: TrackedPanel, history: History) -> None:
        super().__init__(artifact)
        self.values = history.values(artifact.panel.layout)
        self._keys = value_keys(self.values.series, self.values.periods)
        self._labelled: list[_Labelled] = []
        self._require_no_leap()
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
    def recorded(self) -> Hashes:
        """The keys of the forecasts that have been added so far."""
        return np.concatenate([self._keys[:0], *(p.forecasts.wanted.keys for p in self._labelled)])

    def add(self, forecasts: Forecasts, truth: Floats, judged: Floats) -> None:
        """Add forecasts with their values, and the judgement of their sets as issued."""
        self._labelled.append(_Labelled(forecasts, truth, judged))
        if not self.artifact.panel.forecaster:  # Its own cannot be offered a second time.
            self.row_filter.count(row_keys(forecasts.wanted))

    def learned(self) -> TrackedPanel:
        artifact = self.artifact.with_values(self.values)
        if not self._labelled:
            return artifact
        labelled = join_rows(self._labelled)
        cells = artifact.cells(labelled.forecasts.wanted)
        untracked = artifact.without_a_threshold(cells)
        self.untracked_rows = int(untracked.sum())
        self.feedback.add(
            np.where(untracked, NO_SEGMENT, cells), labelled.judged, labelled.truth, untracked
        )
        labelled = labelled.take(~untracked)
        artifact = replace(artifact, panel=replace(artifact.panel, record=self._record(labelled)))
        possible = labelled.take(
            np.flatnonzero(~artifact.task.impossible(labelled.truth).any(axis=1))
        )
        return artifact.learn(possible.forecasts, possible.truth, possible.judged[:, 0, LOSS])

    def _record(self, labelled: _Labelled) -> SeriesRecord:
        """Each series' record, with these forecasts."""
        panel, wanted = self.artifact.panel, labelled.forecasts.wanted
        losses, sizes = labelled.judged[:, 0, [LOSS, SIZE]].T

        def named(rows: Ints) -> list[str]:
            places = np.searchsorted(self._keys, wanted.value_keys[rows])
            return panel.layout.names_of(self.values.rows.batch.take(places))

        return panel.record.added(wanted.series, np.nan_to_num(losses), sizes, named)

    def _require_no_leap(self) -> None:
        """One mistyped year would push every series' past out of the periods that are kept."""
        past, values = self.artifact.panel.learner.past, self.values
        periods = np.unique(np.append(values.periods[values.periods > past.end], past.end))
        if len(leaps := np.flatnonzero(np.diff(periods) > past.end - past.start)):
            text = self.artifact.panel.layout.text
            row = int(np.argmax(values.periods == periods[leaps[0] + 1]))
            raise DataError(
                f"The values leap from {text(periods[leaps[0]])} to {text(periods[leaps[0] + 1])}, "
                f"at {values.rows.batch.locate(row)}.",
                "Correct that time. If it is right, add the values between, or calibrate again.",
            )
