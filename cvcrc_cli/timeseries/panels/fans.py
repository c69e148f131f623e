"""The figures behind a backtest's fan charts."""

from collections import deque
from typing import Any

import numpy as np

from cvcrc_cli.basics.arrays import Floats, Ints, join_rows
from cvcrc_cli.basics.schema import Kind
from cvcrc_cli.calibration.prediction.issuing import Issued
from cvcrc_cli.timeseries.panels.artifact import Panel, TrackedPanel
from cvcrc_cli.timeseries.series.forecasts import Wanted
from cvcrc_cli.timeseries.series.history import History
from cvcrc_cli.timeseries.tracking.timeline import written_times

_DRAWN_HORIZONS = 8
"""A chart spans this many horizons."""
_FEWEST_DRAWN_PERIODS = 36
"""It spans this many periods, if that is more."""
_FANS = 4
"""It shows the forecasts from this many origins."""


class Fans:
    """Keeps the latest runs' intervals for the first target."""

    def __init__(self) -> None:
        self._runs: deque[tuple[Wanted, Issued]] = deque()

    def add(self, artifact: TrackedPanel, wanted: Wanted, issued: Issued) -> None:
        self._runs.append((wanted, issued))
        while self._runs[0][0].origins.max() < wanted.origins.min() - _span(artifact.panel):
            self._runs.popleft()

    def charts(self, artifact: TrackedPanel, history: History) -> list[dict[str, Any]]:
        """The figures for the worst series, a middling one and the best."""
        panel, wanted = artifact.panel, join_rows([wanted for wanted, _ in self._runs])
        ends = np.concatenate([_ends(artifact, issued) for _, issued in self._runs])
        values = history.take(history.periods > history.periods[-1] - _span(panel)).values(
            panel.layout
        )
        present = np.flatnonzero(
            np.isin(panel.record.series, np.intersect1d(wanted.series, values.series))
            & panel.record.judged
        )
        ranked = present[np.argsort(-panel.record.risks[present], kind="stable")]
        charts = []
        for place in dict.fromkeys(
            ranked[[0, len(ranked) // 2, -1]].tolist() if len(ranked) else []
        ):
            theirs = values.take(np.flatnonzero(values.series == panel.record.series[place]))
            theirs = theirs.take(np.argsort(theirs.periods))
            rows = np.flatnonzero(wanted.series == panel.record.series[place])
            charts.append(
                {
                    "series": panel.record.names[place],
                    "risk": float(panel.record.risks[place]),
                    "times": _written(panel, theirs.periods),
                    "truth": theirs.rows.truth[:, 0].tolist(),
                    "alphas": list(map(float, artifact.tracker.alphas)),
                    "fans": [
                        {
                            "times": _written(panel, wanted.times[fan]),
                            "bands": ends[fan].transpose(1, 2, 0).tolist(),
                        }
                        for fan in _apart(wanted, rows, artifact.steps)
                    ],
                }
            )
        return charts


def _ends(artifact: TrackedPanel, issued: Issued) -> Floats:
    """Rows by alphas by the lower end, the prediction and the upper end."""
    raw = issued.predicted.raw
    return np.stack([np.asarray(artifact.task.ends(raw, s))[:, 0] for s in issued.by_alpha], axis=1)


def _span(panel: Panel) -> int:
    return max(_DRAWN_HORIZONS * panel.learner.steps, _FEWEST_DRAWN_PERIODS)


def _apart(wanted: Wanted, rows: Ints, steps: int) -> list[Ints]:
    """The latest forecasts that do not overlap. Those of one step each make one unbroken band."""
    rows = rows[np.argsort(wanted.times[rows], kind="stable")]
    if steps == 1:
        return [rows]
    fans: list[Ints] = []
    before = wanted.times.max() - steps
    for origin in np.unique(wanted.origins[rows])[::-1]:
        if origin <= before and len(fans) < _FANS:
            fans, before = [rows[wanted.origins[rows] == origin], *fans], origin - 3 * steps // 2
    return fans


def _written(panel: Panel, periods: Ints) -> list[Any]:
    return written_times(panel.layout.spacing.times(periods), panel.layout.time.kind is Kind.TIME)
