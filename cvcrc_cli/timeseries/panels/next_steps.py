"""The next steps of every series, from its past."""

from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from cvcrc_cli.basics.arrays import Bools, Hashes, Ints
from cvcrc_cli.basics.errors import counted, listed, quoted
from cvcrc_cli.basics.notes import Notes
from cvcrc_cli.basics.options import Compute
from cvcrc_cli.basics.schema import Features
from cvcrc_cli.calibration.chunk import Chunk
from cvcrc_cli.calibration.tasks.base import Rows
from cvcrc_cli.tables.cells.features import read_features
from cvcrc_cli.tables.table import Batch
from cvcrc_cli.timeseries.forecasters.built_in import RECENT_PERIODS
from cvcrc_cli.timeseries.forecasters.context import Context, known_codes, known_columns
from cvcrc_cli.timeseries.forecasters.gaps import RARELY, widened
from cvcrc_cli.timeseries.panels.artifact import Panel, PanelChunk, TrackedPanel
from cvcrc_cli.timeseries.series.forecasts import Wanted
from cvcrc_cli.timeseries.series.history import History
from cvcrc_cli.timeseries.series.past import Past
from cvcrc_cli.timeseries.series.smoothing import latest_values, periods_since_a_value
from cvcrc_cli.timeseries.tracking.remember import PredictedForecasts


@dataclass(frozen=True)
class Lacking:
    """The known features that were not given for a forecast's period, as forecasts by features."""

    names: list[str]
    absent: Bools
    """There was no row. A feature that never changes, such as a region, needs none."""
    empty: Bools
    """The row's cell was empty, though such cells are not."""

    def warn(self, notes: Notes, chosen: Bools | slice = slice(None)) -> None:
        """Of the chosen forecasts."""
        for cells, problem, fix in (
            (
                self.absent,
                "no row to give",
                "Add rows for the coming periods, with an empty target.",
            ),
            (self.empty, "an empty cell in", "Fill those cells in."),
        ):
            rows = np.asarray(cells[chosen].any(axis=1))
            if names := [n for n, c in zip(self.names, cells[chosen].T, strict=True) if c.any()]:
                notes.warn(
                    f"{rows.sum():,} of {counted(len(rows), 'forecast')} had {problem} "
                    f"{listed(names)}, so they may be far off. {fix} If that is not known "
                    f"ahead, calibrate with --ignore {quoted(names[0])}."
                )


def next_steps(
    artifact: TrackedPanel, history: History, compute: Compute
) -> tuple[PredictedForecasts, Lacking] | None:
    """Forecast the series that have not ended, or give None if all have.

    The history's targets are not looked at. A forecast's row in the result's chunk is the
    history's row of its period, or else its series' latest, or else one with only its name.
    """
    panel, inputs, steps = artifact.panel, artifact.inputs, artifact.steps
    learner, origin = panel.learner, panel.learner.past.end
    start, end = periods_read(panel)
    history = history.take((history.periods >= start) & (history.periods < end))
    alive = np.intersect1d(living_series(panel), np.union1d(panel.record.series, history.series))
    if not (len(alive) and panel.forecaster):
        return None
    past, batch = learner.seen_from(origin, alive), history.rows.batch
    features = read_features(batch, known_columns(inputs.features, panel.layout))
    segments, series, periods = inputs.segmentation.find(batch), history.series, history.periods
    if len(absent := np.setdiff1d(alive, series)):
        batch = panel.layout.with_rows_for(batch, absent, panel.record.names_of(absent))
        empty = np.full((len(absent), len(features.columns)), np.nan)
        features = Features(np.vstack([features.values, empty]), features.columns)
        unknown = inputs.unseen_segment if inputs.segmentation.columns else 0
        segments = np.append(segments, [panel.segments.get(str(key), unknown) for key in absent])
        series, periods = np.append(series, absent), np.append(periods, [start - 1] * len(absent))
    finder = _Rows(series, periods)
    first_seen = batch.places[finder.latest(alive, np.full(len(alive), origin))]
    places = np.repeat(np.argsort(first_seen, kind="stable"), steps)
    times = origin + 1 + np.arange(len(places)) % steps
    rows = finder.latest(alive[places], times)
    segments = segments[rows].astype(np.int64)
    wanted = Wanted(alive[places], times, np.full(len(times), origin), segments)

    features = _no_older_than_the_past(features.take(rows), periods[rows], times, past, places)
    known, lacking = _stood_in(features, periods[rows] != times, past, places, panel)
    shared = inputs.features, panel.layout, artifact.tracker.calendar, learner.seasons, steps
    context = Context(wanted, known, places, past.values, past.features, *shared)
    raw = panel.forecaster.forecast(artifact.models, context, compute)
    unlabelled = Rows(batch.take(rows), np.full(raw.centres.shape[1:], np.nan))
    chunk = PanelChunk(**vars(Chunk.whole(unlabelled, features, segments)), wanted=wanted)
    forecasts = learner.corrected(wanted, raw, context.simple)
    if (gaps := lacking.absent | lacking.empty).any():
        added = np.array([panel.gap_errors.get(name, 0.0) for name in lacking.names])
        window = artifact.tracker.window
        forecasts = widened(forecasts, added, gaps, (window.truth - window.centres) / window.scales)
    return artifact.predicted(chunk, forecasts), lacking


def periods_read(panel: Panel) -> tuple[int, int]:
    """The first period whose rows the next steps need, and the one after the last."""
    after = panel.learner.past.end + 1
    return after - max(patience(panel), RECENT_PERIODS), after + panel.learner.steps


def patience(panel: Panel) -> int:
    """The number of periods without a value after which a series has ended."""
    learner = panel.learner
    return min(max(learner.steps, learner.seasons.short, 4), learner.past.length)


def living_series(panel: Panel) -> Hashes:
    past = panel.learner.past
    return past.series[periods_since_a_value(past.values[:, 0]) < patience(panel)]


class _Rows:
    """Finds a history's rows by series and period."""

    def __init__(self, series: Hashes, periods: Ints) -> None:
        self._series, codes = np.unique(series, return_inverse=True)
        keys = self._keys(codes, periods)
        self._order = np.argsort(keys, kind="stable")
        self._sorted = keys[self._order]

    def latest(self, series: Hashes, periods: Ints) -> Ints:
        """Each series' latest row up to that period, or else its first."""
        codes = np.searchsorted(self._series, series)
        firsts = np.searchsorted(self._sorted, codes.astype(np.int64) << 40)
        after = np.searchsorted(self._sorted, self._keys(codes, periods), side="right")
        return self._order[np.maximum(after - 1, firsts)]

    @staticmethod
    def _keys(codes: Ints, periods: Ints) -> Ints:
        return np.asarray((codes.astype(np.int64) << 40) + periods + 2**39)


def _no_older_than_the_past(
    features: Features, periods: Ints, times: Ints, past: Past, places: Ints
) -> Features:
    """With the features of a series' latest value, where the file has no row from then to `times`.

    `periods` are those of the rows that gave the features.
    """
    waited = periods_since_a_value(past.values[:, 0])[places]
    kept = past.features[places, :, -np.minimum(waited + 1, past.features.shape[2])]
    is_stale = (periods < past.end - waited) | (periods > times)
    return replace(features, values=np.where(is_stale[:, None], kept, features.values))


def _stood_in(
    features: Features, has_no_row: Bools, past: Past, places: Ints, panel: Panel
) -> tuple[Features, Lacking]:
    """The forecasts' features, with a series' latest value in an empty cell that should have one.

    `places` are each forecast's series in the past.
    """
    names, values = [column.name for column in features.columns], features.values
    recent = past.features
    latest = latest_values(recent)
    changes = (np.abs(recent - latest[:, :, None]) > 0).any(axis=(0, 2))
    changes |= (np.abs(known_codes(features, features.columns) - latest[places]) > 0).any(axis=0)
    measured = np.array([name in panel.gap_errors for name in names], dtype=bool)
    # An older artifact measured none, and goes by the periods that it has kept.
    seen = np.sum(~np.isnan(recent), axis=(0, 2))
    valued = np.sum(~np.isnan(past.values[:, 0, -recent.shape[2] :]))
    expected = measured | (valued - seen <= max(RARELY * valued, 1))
    empty = np.isnan(values) & expected & ~has_no_row[:, None]
    filled = np.where(np.isnan(values) & measured, latest[places], values)
    return replace(features, values=filled), Lacking(names, has_no_row[:, None] & changes, empty)


def with_places(panel: Panel, wanted: Wanted, batch: Batch, rest: pa.Table) -> pa.Table:
    """The series, the time, the origin and the step, before the rest of the output."""
    layout, own = panel.layout, bool(panel.forecaster)
    columns = {name: batch.column(name) for name in layout.series}
    columns[layout.time.name] = (
        layout.written(wanted.times, batch) if own else batch.column(layout.time.name)
    )
    origins = (
        batch.column(layout.origin.name) if layout.origin else layout.written(wanted.origins, batch)
    )
    ours = {"origin": origins, "step": pa.array(wanted.steps)}
    first, last = (
        {f"{name}_input" if name in ours else name: cells for name, cells in part.items()}
        for part in (columns, dict(zip(rest.column_names, rest.columns, strict=True)))
    )
    return pa.table(first | ours | last)
