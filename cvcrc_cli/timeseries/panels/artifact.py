"""A tracked panel: how its forecasts are predicted, and what their values teach."""

from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Self

import numpy as np

from cvcrc_cli.basics.arrays import Bools, Floats, Hashes, Ints
from cvcrc_cli.basics.errors import OptionError, counted
from cvcrc_cli.calibration.chunk import Chunk, Predicted
from cvcrc_cli.tables.table import Table
from cvcrc_cli.timeseries.forecasters.base import Forecaster
from cvcrc_cli.timeseries.panels.series_record import SeriesRecord
from cvcrc_cli.timeseries.panels.thresholds import slid, step_thresholds
from cvcrc_cli.timeseries.series.forecasts import Forecasts, Wanted
from cvcrc_cli.timeseries.series.layout import PanelLayout
from cvcrc_cli.timeseries.series.learner import SeriesLearner
from cvcrc_cli.timeseries.series.past import Past
from cvcrc_cli.timeseries.series.spacing import Spacing
from cvcrc_cli.timeseries.tracking.artifact import TrackedArtifact
from cvcrc_cli.timeseries.tracking.remember import PredictedForecasts


@dataclass(frozen=True)
class Panel:
    layout: PanelLayout
    learner: SeriesLearner
    record: SeriesRecord
    forecaster: Forecaster | None
    """Set where the forecasts are made here, from the history alone."""
    gap_errors: dict[str, float]
    """For each known feature that calibration always had, the error that its lack adds."""
    segments: dict[str, int] = field(default_factory=dict)
    """Each series' latest segment, by its hash, for a night whose file has no row of it."""

    def with_segments(self, series: Hashes, segments: Ints) -> "Panel":
        """Of a series that comes several times, the last segment counts."""
        pairs = zip(map(str, series.tolist()), segments.tolist(), strict=True)
        return replace(self, segments=dict(pairs))


@dataclass(frozen=True)
class PanelChunk(Chunk):
    wanted: Wanted
    """The series, time and origin of each usable row."""

    def take(self, usable: Ints | slice) -> "PanelChunk":
        return PanelChunk(**vars(super().take(usable)), wanted=self.wanted.take(usable))


def cells_of(wanted: Wanted, steps: int, count: int) -> Ints:
    """Each row's segment and step as one number. It is `count` for one that has no threshold."""
    cells = wanted.segments * steps + wanted.steps - 1
    return np.where((wanted.steps > steps) | (cells >= count), count, cells)


@dataclass(frozen=True, repr=False)
class TrackedPanel(TrackedArtifact):
    panel: Panel

    stretch_floor: ClassVar[float] = 0.0
    """Series that are never missed must not narrow the sets of the others."""
    misses_together: ClassVar[bool] = True

    @property
    def steps(self) -> int:
        return self.panel.learner.steps

    def cells(self, wanted: Wanted) -> Ints:
        return cells_of(wanted, self.steps, self.tracker.cells)

    def without_a_threshold(self, cells: Ints) -> Bools:
        return np.asarray(cells == self.tracker.cells)

    @property
    def error_units(self) -> Floats:
        return np.ones((1, 1))

    def predict(self, chunk: Chunk) -> Predicted:
        return (
            self.forecast_rows(self.placed(chunk))
            if len(chunk.features)
            else super().predict(chunk)
        )

    @np.errstate(all="ignore")
    def forecast_rows(self, chunk: PanelChunk) -> PredictedForecasts:
        """The forecasts of rows that bring their own, or the features to make them from."""
        raw = self.models.predict(self.tracker.calendar.expand(chunk.features)).averaged()
        predicted = self.predicted(chunk, self.panel.learner.corrected(chunk.wanted, raw))
        chunk.require_finite(predicted.raw)
        return predicted

    def predicted(self, chunk: PanelChunk, forecasts: Forecasts) -> PredictedForecasts:
        return PredictedForecasts(chunk, forecasts.predicted, self.cells(chunk.wanted), forecasts)

    def with_past(self, past: Past) -> Self:
        """With this past, or itself if that has just the values that it had."""
        if past.has_the_values_of(self.panel.learner.past):
            return self
        return replace(
            self, panel=replace(self.panel, learner=replace(self.panel.learner, past=past))
        )

    def with_record(self, record: SeriesRecord) -> Self:
        return replace(self, panel=replace(self.panel, record=record))

    def learn(self, issued: Forecasts, truth: Floats, losses: Floats) -> Self:
        """With the corrections, scales and thresholds that follow from these forecasts' errors."""
        budget, tracker = self.budget, self.tracker
        excess = (losses - float(budget.alpha)) / float(budget.most - budget.least)
        panel = replace(self.panel, learner=self.panel.learner.learned(issued, truth, excess))
        cells, learner = self.cells(issued.wanted), panel.learner
        window = slid(tracker.window, cells, issued, truth, learner)
        thresholds = step_thresholds(window, learner, self.task, self.loss, tracker.alphas)
        return replace(self, panel=panel, tracker=tracker.with_thresholds(window, thresholds))

    # How its tables are read.

    @property
    def expected_columns(self) -> tuple[str, ...]:
        return (*super().expected_columns, *self.panel.layout.series)

    @property
    def key_columns(self) -> tuple[str, ...]:
        layout, past = self.panel.layout, self.task.targets if self.panel.forecaster else ()
        return (*layout.series, layout.time.name, *past)

    def naming_columns(self, table: Table) -> list[str]:
        return self.panel.layout.columns_in(table)

    def require_new_rows(self) -> None:
        if self.panel.forecaster:
            raise OptionError(
                "This artifact was calibrated with --horizon, so it makes its own rows from a "
                "history.",
                "Run `cvcrc forecast` on the history. To check it, run `cvcrc backtest`.",
            )

    def placed(self, chunk: Chunk) -> PanelChunk:
        if isinstance(chunk, PanelChunk):
            return chunk
        layout, batch = self.panel.layout, chunk.rows.batch
        times = layout.required_periods(batch)
        origins = layout.origins_of(batch, times, self.panel.learner.past.end)
        if np.any(times - origins > self.steps):
            batch.table.notes.warn(
                f"Calibration saw {counted(self.steps, 'step')}, so forecasts beyond them get the "
                "whole range. Calibrate again with --resume, on forecasts that reach as far."
            )
        wanted = Wanted(layout.series_of(batch), times, origins, chunk.segments.astype(np.int64))
        return PanelChunk(**vars(chunk), wanted=wanted)

    # What its reports say.

    @property
    def scope(self) -> str:
        return super().scope + " at each step" * (self.steps > 1)

    @property
    def label_command(self) -> str:
        return "forecast" if self.panel.forecaster else "update"

    def shape(self) -> dict[str, Any]:
        """Its series, its steps and their spacing, under the reports' keys."""
        layout, learner = self.panel.layout, self.panel.learner
        return {
            "series": list(layout.series),
            "series_count": len(learner.past.series),
            "origin": layout.origin.name if layout.origin else None,
            "horizon": self.steps if self.panel.forecaster else None,
            "step_count": self.steps,
            "spacing": layout.spacing.name,
            "season": learner.seasons.long,
        }

    def description(self) -> dict[str, Any]:
        own = self.panel.forecaster.description() if self.panel.forecaster else {}
        return self.shape() | own | super().description()

    def own_standing(self, steps: list[dict[str, Any]]) -> dict[str, Any]:
        return {"steps": steps, "worst_series": self.panel.record.worst(float(self.rule.alpha))}

    def fixed_terms(self) -> dict[str, Any]:
        shape, layout = self.shape(), self.panel.layout
        # Opening hours and a month's day are found anew, and the record holds across them.
        plain = Spacing(layout.spacing.unit, layout.spacing.size, layout.spacing.offset)
        spacing = layout.spacing if plain.unit == "day" else plain
        # Weeks may start on another day.
        first = None if plain.unit == "clock" else replace(layout, spacing=spacing).text(0)
        return {
            "--series": shape["series"],
            "--origin": shape["origin"],
            "use of --horizon": bool(shape["horizon"]),
            "spacing of the times": spacing.name,
            "first period": first,
        }

    def continuing(self, before: TrackedArtifact) -> Self:
        assert isinstance(before, TrackedPanel)
        tracker, now, then = self.tracker, self.panel.layout.spacing, before.panel.layout.spacing
        latest = np.array([before.panel.learner.past.end])
        if now.open_periods != then.open_periods or now.periods(then.times(latest))[0] != latest:
            # The periods have new numbers, under which no value would find its waiting set.
            tracker = replace(tracker, waiting=replace(tracker.waiting, issues=()))
        tracker = replace(tracker, waiting=tracker.waiting.without_offsets())
        own = self.panel.record
        record = before.panel.record.with_series(own.series, own.names)
        return replace(self, tracker=tracker).with_record(record)
