"""The next steps of every series, from its past."""

import numpy as np
import pyarrow as pa

from cvcrc_cli.basics.arrays import Ints
from cvcrc_cli.basics.errors import counted, listed, quoted
from cvcrc_cli.calibration.chunk import Chunk
from cvcrc_cli.conformal.tasks.base import Rows
from cvcrc_cli.tables.cells.features import read_features
from cvcrc_cli.tables.table import Batch
from cvcrc_cli.timeseries.forecasters.context import RECENT_PERIODS, Context, Known
from cvcrc_cli.timeseries.panels.artifact import Panel, PanelChunk, TrackedPanel
from cvcrc_cli.timeseries.series.forecasts import Wanted
from cvcrc_cli.timeseries.series.history import History
from cvcrc_cli.timeseries.series.smoothing import periods_since_a_value
from cvcrc_cli.timeseries.tracking.remember import PredictedForecasts


def next_steps(artifact: TrackedPanel, history: History, threads: int) -> PredictedForecasts | None:
    """Forecast the history's series that have not ended, or give None if all have.

    The history's targets are not looked at. A forecast's row in the result's chunk is the
    history's row of its period, or else its series' latest.
    """
    panel, inputs, steps = artifact.panel, artifact.inputs, artifact.steps
    learner, origin = panel.learner, panel.learner.past.end
    start, end = periods_read(panel)
    history = history.take((history.periods >= start) & (history.periods < end))
    past = learner.past.of(np.unique(history.series[history.periods <= origin]), origin)
    alive = np.flatnonzero(periods_since_a_value(past.values[:, 0]) < patience(panel))
    if not (len(alive) and panel.forecaster):
        return None
    batch = history.rows.batch
    features = read_features(batch, inputs.features)
    known = Known(history.series, history.periods, features, panel.layout)
    first_seen = batch.places[known.rows(past.series[alive], np.full(len(alive), origin))]
    places = np.repeat(alive[np.argsort(first_seen, kind="stable")], steps)
    times = origin + 1 + np.arange(len(places)) % steps
    rows = known.rows(past.series[places], times)
    segments = inputs.segmentation.find(batch)[rows].astype(np.int64)
    wanted = Wanted(past.series[places], times, np.full(len(times), origin), segments)
    _warn_if_not_known(known, history, rows, times, panel)
    calendar = artifact.tracker.calendar
    context = Context(wanted, past.values, places, known, calendar, learner.season, steps)
    raw = panel.forecaster.forecast(artifact.models, context, threads)
    unknown = Rows(batch.take(rows), np.full(raw.centres.shape[1:], np.nan))
    chunk = PanelChunk(**vars(Chunk.whole(unknown, features.take(rows), segments)), wanted=wanted)
    return artifact.corrected(chunk, raw, context.simple)


def periods_read(panel: Panel) -> tuple[int, int]:
    """The first period whose rows the next steps need, and the one after the last."""
    after = panel.learner.past.end + 1
    return after - max(patience(panel), RECENT_PERIODS), after + panel.learner.steps


def patience(panel: Panel) -> int:
    """The number of periods without a value after which a series has ended."""
    learner = panel.learner
    return min(max(learner.steps, learner.season, 4), learner.past.values.shape[2])


def _warn_if_not_known(
    known: Known, history: History, rows: Ints, times: Ints, panel: Panel
) -> None:
    """Warn of forecasts that had no row to give their features.

    A feature that stays the same within each series, such as its region, needs no later rows.
    """
    values, absent = np.nan_to_num(known.features.values), history.periods[rows] != times
    latest = known.rows(history.series, np.full(len(history), times.max()))
    changes = (values != values[latest]).any(axis=0)
    lacking = [
        c.name
        for c, varies in zip(known.features.columns, changes, strict=True)
        if varies and c != panel.layout.time
    ]
    if lacking and absent.any():
        history.rows.batch.table.notes.warn(
            f"{absent.sum():,} of {counted(len(times), 'forecast')} had no row to give "
            f"{listed(lacking)}, so the latest values were used. Add rows for the coming periods, "
            "with an empty target. If that is not known ahead, calibrate with --ignore "
            f"{quoted(lacking[0])}."
        )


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
