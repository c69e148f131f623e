"""How a backtest's sets did, overall and over time."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from cvcrc_cli.basics.arrays import Floats, Ints
from cvcrc_cli.calibration.chunk import Predicted
from cvcrc_cli.calibration.prediction.interval_measures import interval_figures, measure_intervals
from cvcrc_cli.calibration.prediction.issuing import Issued, issue_sets
from cvcrc_cli.calibration.prediction.means import Means
from cvcrc_cli.calibration.prediction.tally import DRAWN_ENTRIES, LOSS, SIZE
from cvcrc_cli.timeseries.tracking.artifact import TrackedArtifact
from cvcrc_cli.timeseries.tracking.feedback import judge_issued
from cvcrc_cli.timeseries.tracking.remember import PredictedForecasts
from cvcrc_cli.timeseries.tracking.state.record import Sums, add_up

_PERIODS = 10
"""The replay is cut into this many parts, for the worst of them and for the running means."""
_DRAWN_ROWS = 1_500
"""A chart shows the intervals of at most this many rows."""
_POINTS_OF_A_LINE = 300
"""A running mean is drawn through at most this many points."""


@dataclass(frozen=True)
class Replayed:
    """The sets of one run of a backtest, at every tracked alpha."""

    artifact: TrackedArtifact
    issued: Issued
    judged: Floats
    times: Floats
    """Where each row is drawn on the timeline."""

    @classmethod
    def of(cls, artifact: TrackedArtifact, predicted: Predicted, times: Floats) -> "Replayed":
        issued = issue_sets(artifact, predicted, artifact.rules)
        return cls(artifact, issued, judge_issued(artifact, issued), times)


class Timeline:
    def __init__(self, artifact: TrackedArtifact, are_dates: bool) -> None:
        self._entries, self._are_dates = artifact.task.entries, are_dates
        self._times: list[Floats] = []
        self._measures: list[Floats] = []
        self._alphas, self._intervals = artifact.tracker.alphas, Means()
        self._others: list[Floats] = []
        self._segments: list[Any] = []
        self._ends: list[Floats] = []

    def add(self, replayed: Replayed) -> None:
        """Add the next rows in time."""
        artifact, predicted = replayed.artifact, replayed.issued.predicted
        chunk, inputs, task = predicted.chunk, artifact.inputs, artifact.task
        sets, unjudged = replayed.issued.by_alpha[0], artifact.without_a_threshold(predicted.cells)
        self._times.append(replayed.times)
        self._measures.append(np.column_stack([replayed.judged[:, 0, [LOSS, SIZE]], unjudged]))
        self._others.append(replayed.judged[:, 1:])
        judged = measure_intervals(task, artifact.loss, artifact.rule.alpha, chunk.rows.truth, sets)
        self._intervals.add(Means.of(judged[~unjudged], None))
        if inputs.segment:
            codes = chunk.segments
            if inputs.segments_by_class(task):
                codes = np.nan_to_num(chunk.rows.truth[:, 0]).astype(int)
            self._segments.append(np.array([*inputs.segments, ""], dtype=object)[codes])
        # Many series' intervals do not make one line, so a panel draws fans instead.
        is_one_line = not isinstance(predicted, PredictedForecasts)
        if is_one_line and (ends := task.ends(predicted.raw, sets)) is not None:
            self._ends.append(np.dstack([chunk.rows.truth, ends])[:, :DRAWN_ENTRIES])

    def figures(self) -> dict[str, Any]:
        measures = np.vstack(self._measures)
        labelled = ~np.isnan(measures[:, LOSS])
        periods = np.array_split(measures[labelled & (measures[:, -1] == 0), LOSS], _PERIODS)
        figures = _means(measures[labelled]) | interval_figures(self._intervals)
        if len(self._alphas) > 1:
            bands = [measures, *np.concatenate(self._others).swapaxes(0, 1)]
            figures["alphas"] = {
                f"{float(alpha):g}": _means(
                    np.column_stack([band[:, :2], measures[:, -1]])[labelled]
                )
                for alpha, band in zip(self._alphas, bands, strict=True)
            }
        figures["worst_tenth_risk"] = max(
            (float(p.mean()) for p in periods if len(p)), default=None
        )
        if self._segments:
            names = np.concatenate(self._segments)
            figures["segments"] = {
                name: _means(measures[labelled & (names == name)])
                for name in sorted(set(names[labelled]))
            }
        return figures

    def charts(self, fixed: "Timeline | None") -> dict[str, Any]:
        rows = np.flatnonzero(~np.isnan(np.vstack(self._measures)[:, LOSS]))
        window = max(len(rows) // _PERIODS, 1)
        ends = _evenly(np.arange(window, len(rows) + 1), _POINTS_OF_A_LINE)
        charts: dict[str, Any] = {
            "window_rows": window,
            "times": self._written(rows[ends - 1]),
            "tracked": self._running(rows, ends, window),
            "fixed": fixed and fixed._running(rows, ends, window),
            "intervals": {},
        }
        if self._ends:
            drawn = _evenly(rows, _DRAWN_ROWS)
            keys = ("truth", "lower", "prediction", "upper")
            for name, each in zip(
                self._entries, np.vstack(self._ends)[drawn].swapaxes(0, 1), strict=False
            ):
                charts["intervals"][name] = dict(zip(keys, each.T.tolist(), strict=True))
            charts["interval_times"] = self._written(drawn)
        return charts

    def _running(self, rows: Ints, ends: Ints, window: int) -> dict[str, list[float | None]]:
        measures = np.vstack(self._measures)[rows]
        means = [_means(measures[end - window : end]) for end in ends]
        return {key: [mean[key] for mean in means] for key in ("risk", "inefficiency")}

    def _written(self, rows: Ints) -> list[Any]:
        return written_times(np.concatenate(self._times)[rows], self._are_dates)


def written_times(times: Floats, are_dates: bool) -> list[Any]:
    dates = times.astype(np.int64).astype("datetime64[us]")
    return list((np.datetime_as_string(dates, "s") if are_dates else times).tolist())


def _means(measures: Floats) -> dict[str, Any]:
    together = np.zeros(len(measures), dtype=np.int64)
    totals = add_up(measures[:, LOSS], measures[:, SIZE], measures[:, -1] > 0, together, 1)
    figures = Sums.of_batch(totals).figures()
    del figures["weighted_risk"]
    return figures


def _evenly(values: Ints, most: int) -> Ints:
    places = np.linspace(0, len(values) - 1, min(most, len(values)))
    return values.take(places.round().astype(np.int64))
