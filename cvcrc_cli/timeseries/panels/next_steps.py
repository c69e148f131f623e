"""The next steps of every series, from its past."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from cvcrc_cli.basics.arrays import Ints
from cvcrc_cli.basics.errors import counted, listed, quoted
from cvcrc_cli.calibration.artifact import Artifact
from cvcrc_cli.calibration.prediction.chunks import Chunk
from cvcrc_cli.conformal.tasks.base import Rows
from cvcrc_cli.tables.cells.features import read_features
from cvcrc_cli.tables.table import Batch
from cvcrc_cli.timeseries.panels.history import History
from cvcrc_cli.timeseries.panels.inputs import RECENT_PERIODS, Known, ModelInputs
from cvcrc_cli.timeseries.series.forecasts import Forecasts, Wanted
from cvcrc_cli.timeseries.series.smoothing import periods_since_a_value
from cvcrc_cli.timeseries.tracking.state.panel import Panel


@dataclass(frozen=True)
class NextSteps:
    forecasts: Forecasts
    chunk: Chunk
    """For each forecast, the history's row of its period, or else its series' latest."""

    @classmethod
    def of(cls, artifact: Artifact, history: History, threads: int) -> "NextSteps | None":
        """For the history's series that have not ended. Its targets are not looked at."""
        tracker, panel, inputs = artifact.tracker, artifact.panel, artifact.inputs
        assert tracker and panel
        learner, origin, steps = panel.learner, panel.learner.past.end, panel.steps
        start, end = periods_read(panel)
        history = history.take((history.periods >= start) & (history.periods < end))
        past = learner.past.of(np.unique(history.series[history.periods <= origin]), origin)
        alive = np.flatnonzero(periods_since_a_value(past.values[:, 0]) < patience(panel))
        if not len(alive):
            return None
        batch = history.rows.batch
        known = Known(history.series, history.periods, read_features(batch, inputs.features))
        first_seen = batch.places[known.rows(past.series[alive], np.full(len(alive), origin))]
        places = np.repeat(alive[np.argsort(first_seen, kind="stable")], steps)
        times = origin + 1 + np.arange(len(places)) % steps
        rows = known.rows(past.series[places], times)
        segments = inputs.segmentation.find(batch)[rows].astype(np.int64)
        wanted = Wanted(past.series[places], times, np.full(len(times), origin), segments)
        _warn_if_not_known(known, history, rows, times, panel)
        model_inputs = ModelInputs.of(
            past.values,
            places,
            wanted,
            learner.season,
            steps,
            known.at(wanted, panel.layout),
            tracker.calendar,
        )
        moves = panel.trust * model_inputs.moves(artifact.models, threads)
        forecasts = learner.corrected(wanted, model_inputs.predicted(moves))
        unknown = Rows(batch.take(rows), np.full(forecasts.centres.shape, np.nan))
        everyone = np.ones(len(rows), dtype=bool)
        return cls(
            forecasts,
            Chunk(unknown.batch, everyone, unknown, known.features.take(rows), segments, wanted),
        )


def periods_read(panel: Panel) -> tuple[int, int]:
    """The first period whose rows the next steps need, and the one after the last."""
    after = panel.learner.past.end + 1
    return after - max(patience(panel), RECENT_PERIODS), after + panel.steps


def patience(panel: Panel) -> int:
    """A series with no value in this many periods has ended."""
    return min(max(panel.steps, panel.learner.season, 4), panel.learner.past.values.shape[2])


def _warn_if_not_known(
    known: Known, history: History, rows: Ints, times: Ints, panel: Panel
) -> None:
    """A feature that stays the same within each series, such as its region, needs no later rows."""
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


def with_places(artifact: Artifact, wanted: Wanted, batch: Batch, rest: pa.Table) -> pa.Table:
    """The series, the time, the origin and the step, before the rest of the output."""
    assert artifact.panel
    layout = artifact.panel.layout
    own = bool(artifact.panel.horizon)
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
