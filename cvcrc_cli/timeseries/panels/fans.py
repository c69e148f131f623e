"""The figures behind a backtest's fan charts."""

from collections import deque
from typing import Any

import numpy as np

from cvcrc_cli.basics.arrays import Ints, join_rows
from cvcrc_cli.basics.schema import Kind
from cvcrc_cli.calibration.artifact import Artifact
from cvcrc_cli.timeseries.panels.history import History
from cvcrc_cli.timeseries.series.forecasts import Wanted
from cvcrc_cli.timeseries.tracking.replay import Issued
from cvcrc_cli.timeseries.tracking.state.panel import Panel
from cvcrc_cli.timeseries.tracking.timeline import written_times

_DRAWN_PERIODS, _FANS = 8, 4
"""A chart spans the first number of horizons, and shows this many forecasts."""
_FEWEST_DRAWN_PERIODS = 36


class Fans:
    """Keeps the latest runs' bands of the first target."""

    def __init__(self) -> None:
        self._runs: deque[Issued] = deque()

    def add(self, issued: Issued) -> None:
        assert issued.chunk.wanted and issued.artifact.panel
        self._runs.append(issued)
        first = issued.chunk.wanted.origins.min() - _span(issued.artifact.panel)
        while (oldest := self._runs[0].chunk.wanted) and oldest.origins.max() < first:
            self._runs.popleft()

    def charts(self, artifact: Artifact, history: History) -> list[dict[str, Any]]:
        """Of the worst series, a middling one and the best."""
        panel = artifact.panel
        assert panel and artifact.tracker
        wanted = join_rows([run.chunk.wanted for run in self._runs if run.chunk.wanted])
        ends = np.concatenate(
            [
                np.stack(
                    [
                        np.asarray(run.artifact.task.ends(run.predicted, sets))[:, 0]
                        for sets in run.bands
                    ],
                    axis=1,
                )
                for run in self._runs
            ]
        )
        values = history.take(history.periods > history.periods[-1] - _span(panel)).values(
            panel.layout
        )
        present = np.flatnonzero(
            np.isin(panel.record.series, np.intersect1d(wanted.series, values.series))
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
                        for fan in _apart(wanted, rows, panel.steps)
                    ],
                }
            )
        return charts


def _span(panel: Panel) -> int:
    return max(_DRAWN_PERIODS * panel.steps, _FEWEST_DRAWN_PERIODS)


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
