"""Calibrating on a panel."""

from dataclasses import replace

import numpy as np

from cvcrc_cli.basics.arrays import Floats
from cvcrc_cli.basics.errors import counted
from cvcrc_cli.basics.limits import MOST_STEPS
from cvcrc_cli.basics.options import Compute, Settings
from cvcrc_cli.basics.schema import Column, Kind, TargetType
from cvcrc_cli.basics.threads import one_thread_each, worker_count
from cvcrc_cli.calibration.artifact import Artifact
from cvcrc_cli.calibration.fitting.prepared_data import PreparedData
from cvcrc_cli.models.learners import make_learner
from cvcrc_cli.models.learners.estimators import estimator_of, trained_columns
from cvcrc_cli.tables.cells.ordering import infer_time_column
from cvcrc_cli.timeseries.panels.history import History
from cvcrc_cli.timeseries.panels.rehearsal import (
    rehearsal_of_the_rows,
    rehearsed,
    with_rehearsed_segments,
)
from cvcrc_cli.timeseries.panels.summary import SAMPLED_ROWS, assembled, description, warn_of_gaps
from cvcrc_cli.timeseries.panels.thresholds import empty_window, slid, step_thresholds
from cvcrc_cli.timeseries.panels.training import Trainer
from cvcrc_cli.timeseries.series.forecasts import Forecasts, Wanted
from cvcrc_cli.timeseries.series.layout import PanelLayout
from cvcrc_cli.timeseries.series.learner import SeriesLearner
from cvcrc_cli.timeseries.tracking.sets_file import has_sets
from cvcrc_cli.timeseries.tracking.standing import with_tracker
from cvcrc_cli.timeseries.tracking.start import tracked_alphas
from cvcrc_cli.timeseries.tracking.state.band import Band
from cvcrc_cli.timeseries.tracking.state.calendar import Calendar
from cvcrc_cli.timeseries.tracking.state.identity import Identity
from cvcrc_cli.timeseries.tracking.state.ledger import Ledger
from cvcrc_cli.timeseries.tracking.state.panel import Panel, SeriesRecord, row_keys
from cvcrc_cli.timeseries.tracking.state.tracker import Tracker
from cvcrc_cli.timeseries.tracking.state.waiting import Waiting

_RATE = 0.01
"""Of the first step's stretch. A later step's labels come later, so it gets this over its root."""


def calibrate_panel(prepared: PreparedData, settings: Settings, compute: Compute) -> Artifact:
    layout, horizon = _layout(prepared), settings.forecast.horizon
    prepared, history, wanted = _one_row_for_each_forecast(
        prepared, layout, settings.drop_duplicates
    )
    season = settings.forecast.season or layout.spacing.season
    steps = horizon or _steps(history, wanted, layout)
    sample = prepared.examples.features.take(slice(SAMPLED_ROWS))
    calendar = Calendar.of(sample, kept=trained_columns(estimator_of(settings.model)))
    with one_thread_each():
        if horizon:
            warn_of_gaps(history, layout, prepared.table.notes)
            model = make_learner(settings.model, TargetType.VALUES, settings.method.seed)
            trainer = Trainer(history, wanted.segments, layout, season, steps, calendar)
            name = model.name
            models, rehearsal = trainer.trained(
                model, prepared.table.notes, worker_count(compute.jobs)
            )
        else:
            name, models, rehearsal = rehearsal_of_the_rows(
                prepared, history, wanted, calendar, settings, compute
            )
        prepared, rehearsal = with_rehearsed_segments(prepared, rehearsal)
        truth, first = history.rows.truth[rehearsal.rows], int(rehearsal.wanted.origins.min())
        learner = SeriesLearner.start(season, bool(horizon), steps, truth.shape[1], first)
        values = history.values(layout) if layout.origin else history
        learner, issued = rehearsed(learner, rehearsal, truth, values)
        panel = Panel(layout, learner, SeriesRecord.empty(), rehearsal.trust)
        counted_rows = wanted.take(slice(0 if horizon else None))
        tracker = _tracker(prepared, settings, panel, calendar, issued, truth, counted_rows)
    artifact = assembled(prepared, settings, name, models, issued, rehearsal.rows)
    artifact.report.update(description(artifact, panel, calendar))
    return with_tracker(artifact, tracker)


def _layout(prepared: PreparedData) -> PanelLayout:
    rows, roles, origin = prepared.history, prepared.roles, None
    assert rows and prepared.inputs.time
    if roles.origin:
        origin = infer_time_column(rows.batch, roles.origin)
        prepared.inputs.conventions.spellings[roles.origin] = prepared.table.spelling(roles.origin)
    return PanelLayout.of(rows.batch, roles.series, prepared.inputs.time, origin)


def _one_row_for_each_forecast(
    prepared: PreparedData, layout: PanelLayout, drop_copies: bool
) -> tuple[PreparedData, History, Wanted]:
    """All three have the same rows, in an order that does not depend on the file's."""
    assert prepared.history
    history, segments = History.of(layout, prepared.history), prepared.examples.segments
    origins = layout.origins_of(history.rows.batch, history.periods, 0)
    wanted = Wanted(history.series, history.periods, origins, segments.astype(np.int64))
    rows = history.firsts(layout, keys := wanted.keys, copies_allowed=drop_copies)
    examples = replace(prepared.examples.take(rows), hashes=keys[rows])
    return replace(prepared, examples=examples), history.take(rows), wanted.take(rows)


def _steps(history: History, wanted: Wanted, layout: PanelLayout) -> int:
    if layout.origin and (far := wanted.steps > MOST_STEPS).any():
        problem = f"which is over {MOST_STEPS:,} periods before that row's time"
        raise history.rows.batch.complaint(
            layout.origin.name, far, problem, "Correct it or remove the row."
        )
    return int(wanted.steps.max())


def _tracker(
    prepared: PreparedData,
    settings: Settings,
    panel: Panel,
    calendar: Calendar,
    issued: Forecasts,
    truth: Floats,
    counted_rows: Wanted,
) -> Tracker:
    alphas, segments = tracked_alphas(prepared, settings), prepared.inputs.segmentation.count
    cells, smallest = segments * panel.steps, prepared.budget(min(alphas))
    window = empty_window(cells, -(-len(panel.learner.past.series) // segments), smallest, issued)
    window = slid(window, panel.cells(issued.wanted, cells), issued, truth)
    if (fewest := int(np.bincount(issued.wanted.segments).min())) < 2 * smallest.fewest_blocks():
        prepared.table.notes.warn(
            f"The first sets rest on only {counted(fewest, 'past forecast')}, and may miss too "
            "often until more values have come. Add earlier rows if there are any."
        )
    thresholds = step_thresholds(window, panel.steps, prepared.task, prepared.loss, alphas)
    rates = np.tile(_RATE / np.sqrt(np.arange(1, panel.steps + 1)), segments)
    identity = Identity(Column("period", Kind.NUMBER), (), (), names=(), distinct=True)
    return Tracker(
        calendar=calendar,
        regressors=None,
        correctors=(),
        panel=panel,
        window=window,
        bands=tuple(Band.start(a, t, rates) for a, t in zip(alphas, thresholds, strict=True)),
        ledger=Ledger.of(identity, row_keys(counted_rows)),
        waiting=Waiting(),
        history_had_sets=has_sets(prepared.table, prepared.task),
    )
