"""What new values do to a panel's artifact."""

from dataclasses import dataclass, replace

import numpy as np

from cvcrc_cli.basics.arrays import Floats, Hashes, Ints, join_rows, take_rows
from cvcrc_cli.basics.errors import DataError
from cvcrc_cli.calibration.artifact import Artifact
from cvcrc_cli.calibration.prediction.tally import LOSS, SIZE
from cvcrc_cli.timeseries.panels.history import History
from cvcrc_cli.timeseries.panels.thresholds import slid, step_thresholds
from cvcrc_cli.timeseries.series.forecasts import Forecasts, value_keys
from cvcrc_cli.timeseries.series.past import places_among
from cvcrc_cli.timeseries.tracking.claims import judge_waiting
from cvcrc_cli.timeseries.tracking.feedback import Feedback
from cvcrc_cli.timeseries.tracking.standing import with_tracker
from cvcrc_cli.timeseries.tracking.state.ledger import NewRowFilter
from cvcrc_cli.timeseries.tracking.state.panel import row_keys
from cvcrc_cli.timeseries.tracking.state.tracker import Tracker
from cvcrc_cli.timeseries.tracking.state.window import NO_SEGMENT

_FLOOR = 0.0
"""Of the stretch. Series that are never missed must not narrow the sets of the others."""


@dataclass(frozen=True)
class _Labelled:
    forecasts: Forecasts
    truth: Floats
    judged: Floats

    take = take_rows


class PanelUpdate:
    """Labels every remembered set whose value has come. Other forecasts may be added."""

    def __init__(self, artifact: Artifact, history: History) -> None:
        assert artifact.tracker and artifact.panel
        self._artifact, self._tracker, self._panel = artifact, artifact.tracker, artifact.panel
        self.feedback, self.row_filter = Feedback(artifact), NewRowFilter(artifact.tracker.ledger)
        self.values, self.untracked_rows = history.values(self._panel.layout), 0
        self._keys = value_keys(self.values.series, self.values.periods)
        self._labelled: list[_Labelled] = []
        self._require_no_leap()
        claimed = []
        for issue in self._tracker.waiting.issues:
            assert issue.rows.forecasts
            places, found = places_among(self._keys, issue.rows.by_value)
            claimed.append(found)
            if len(sets := np.flatnonzero(found)):
                truth = self.values.rows.truth[places[sets]]
                judged = judge_waiting(artifact, issue, sets, truth, lambda _: "a remembered set")
                self.add(issue.rows.forecasts.take(sets), truth, judged)
        self._waiting = self._tracker.waiting.without(claimed)

    @property
    def recorded(self) -> Hashes:
        return np.concatenate([self._keys[:0], *(p.forecasts.wanted.keys for p in self._labelled)])

    def add(self, forecasts: Forecasts, truth: Floats, judged: Floats) -> None:
        self._labelled.append(_Labelled(forecasts, truth, judged))
        if not self._panel.horizon:  # Its own forecasts cannot be offered a second time.
            self.row_filter.count(row_keys(forecasts.wanted))

    def finish(self) -> Artifact:
        artifact, tracker, values = self._artifact, self._tracker, self.values
        possible = ~artifact.task.impossible(values.rows.truth).any(axis=1)
        truth = values.rows.truth[possible]
        learner = self._panel.learner.with_values(
            values.series[possible], values.periods[possible], truth
        )
        if not self._labelled and np.array_equal(
            learner.past.values, self._panel.learner.past.values, True
        ):
            return artifact
        tracker = replace(tracker, panel=replace(self._panel, learner=learner))
        if self._labelled:
            tracker = self._recorded(tracker, join_rows(self._labelled))
        return with_tracker(artifact, tracker)

    def _recorded(self, tracker: Tracker, labelled: _Labelled) -> Tracker:
        artifact, panel = self._artifact, tracker.panel
        assert panel
        cells = panel.cells(labelled.forecasts.wanted, tracker.cells)
        untracked = cells == tracker.cells
        self.untracked_rows = int(untracked.sum())
        self.feedback.add(
            np.where(untracked, NO_SEGMENT, cells), labelled.judged, labelled.truth, untracked
        )
        labelled, cells = labelled.take(~untracked), cells[~untracked]
        wanted, losses, sizes = labelled.forecasts.wanted, *labelled.judged[:, 0, [LOSS, SIZE]].T

        def named(rows: Ints) -> list[str]:
            places = np.searchsorted(self._keys, wanted.value_keys[rows])
            return panel.layout.names_of(self.values.rows.batch.take(places))

        record = panel.record.added(wanted.series, np.nan_to_num(losses), sizes, named)
        possible = np.flatnonzero(~artifact.task.impossible(labelled.truth).any(axis=1))
        issued = labelled.forecasts.take(possible)
        truth = labelled.truth[possible]
        budget = artifact.budget
        excess = (losses[possible] - float(budget.alpha)) / float(budget.most - budget.least)
        learner = panel.learner.learned(issued, truth, excess)
        window = slid(tracker.window, cells[possible], issued, truth)
        thresholds = step_thresholds(
            window, panel.steps, artifact.task, artifact.loss, tracker.alphas
        )
        bands = zip(self.feedback.applied(tracker.bands, _FLOOR), thresholds, strict=True)
        return replace(
            tracker,
            panel=replace(panel, learner=learner, record=record),
            window=window,
            bands=tuple(replace(band, thresholds=new) for band, new in bands),
            ledger=self.row_filter.ledger(),
            waiting=self._waiting,
        )

    def _require_no_leap(self) -> None:
        """One mistyped year would push every series' past out of the periods that are kept."""
        past, values = self._panel.learner.past, self.values
        periods = np.unique(np.append(values.periods[values.periods > past.end], past.end))
        if len(leaps := np.flatnonzero(np.diff(periods) > past.end - past.start)):
            text = self._panel.layout.text
            row = int(np.argmax(values.periods == periods[leaps[0] + 1]))
            raise DataError(
                f"The values leap from {text(periods[leaps[0]])} to {text(periods[leaps[0] + 1])}, "
                f"at {values.rows.batch.locate(row)}.",
                "Correct that time. If it is right, add the values between, or calibrate again.",
            )
