"""Rehearsing a panel's history, for its learner's and its window's first state."""

from dataclasses import replace
from functools import partial

import numpy as np

from cvcrc_cli.basics.arrays import Bools, Floats
from cvcrc_cli.basics.errors import counted
from cvcrc_cli.basics.hashing import occurrence_numbers
from cvcrc_cli.basics.limits import MOST_STEPS
from cvcrc_cli.basics.notes import Notes
from cvcrc_cli.basics.options import Compute, Settings
from cvcrc_cli.basics.schema import Column, Features, Kind
from cvcrc_cli.basics.threads import one_thread_each
from cvcrc_cli.calibration.core import Plan, Trained
from cvcrc_cli.calibration.fitting.prepared_data import PreparedData
from cvcrc_cli.conformal.levels import Budget
from cvcrc_cli.conformal.losses import HeldOutRows
from cvcrc_cli.models.designs.refits import Refits
from cvcrc_cli.models.learners import PRETRAINED
from cvcrc_cli.tables.cells.keys import Keys
from cvcrc_cli.tables.cells.ordering import infer_time_column
from cvcrc_cli.timeseries.forecasters.archive import Archive
from cvcrc_cli.timeseries.forecasters.base import Training
from cvcrc_cli.timeseries.forecasters.built_in import BuiltInForecaster
from cvcrc_cli.timeseries.forecasters.chronos import ChronosForecaster
from cvcrc_cli.timeseries.panels.artifact import Panel, TrackedPanel, cells_of
from cvcrc_cli.timeseries.panels.checks import require_no_leap, warn_of_wild_values
from cvcrc_cli.timeseries.panels.next_steps import patience
from cvcrc_cli.timeseries.panels.rehearsal import rehearsed, train_on_rows, with_rehearsed_segments
from cvcrc_cli.timeseries.panels.series_record import SeriesRecord
from cvcrc_cli.timeseries.panels.thresholds import empty_window, slid, step_thresholds
from cvcrc_cli.timeseries.series.forecasts import Forecasts, Wanted
from cvcrc_cli.timeseries.series.history import History
from cvcrc_cli.timeseries.series.layout import PanelLayout
from cvcrc_cli.timeseries.series.learner import SeriesLearner
from cvcrc_cli.timeseries.series.past import Past, periods_kept
from cvcrc_cli.timeseries.tracking.history import TimedData
from cvcrc_cli.timeseries.tracking.remember import row_keys
from cvcrc_cli.timeseries.tracking.start import Rehearsed, calendar_of, tracked_alphas
from cvcrc_cli.timeseries.tracking.state.identity import Identity
from cvcrc_cli.timeseries.tracking.state.ledger import Ledger
from cvcrc_cli.timeseries.tracking.state.method import Tracking
from cvcrc_cli.timeseries.tracking.state.window import Window

_RATE = 0.01
"""The first step's stretch moves at this rate. A later step's labels come later, so its rate is
this over the root of the step."""
_SAMPLED_ROWS = 100_000
"""This many rows give the calendar and the drift summary. The first are a random sample."""
_LATEST_SHARE = 0.25
"""The first window of short series holds the forecasts of this latest share of their usual span."""
_MISSES_TO_SPARE = 30
"""It goes back further where a step would otherwise hold fewer misses than this."""
_MANY_GAPS = 0.25
"""A panel that lacks a value in more than this share of its periods gets a warning."""
_BY_KEYS_ALONE = Identity(Column("period", Kind.NUMBER), (), (), names=(), distinct=True)
"""What a ledger needs to know of forecasts: their keys tell them apart, and times are periods."""


def rehearse_panel(
    data: TimedData, settings: Settings, compute: Compute
) -> Rehearsed[TrackedPanel]:
    """Get forecasts for the latest origins, and learn from them night by night."""
    layout, horizon = _layout(data, settings), settings.forecast.horizon
    data, history, wanted = _one_row_for_each_forecast(data, layout, settings.drop_duplicates)
    seasons = layout.spacing.seasons(settings.forecast.season)
    steps = horizon or _steps(history, wanted, layout)
    features, notes = data.examples.features, data.table.notes
    sample = features.take(slice(_SAMPLED_ROWS))
    calendar, lengths = calendar_of(sample, settings), (periods_kept(seasons), 0)
    require_no_leap(history, layout, None)
    with one_thread_each():
        if horizon:
            _warn_of_gaps(history, layout, notes)
            kind = ChronosForecaster if settings.model.name == PRETRAINED else BuiltInForecaster
            lengths = kind.periods_needed(seasons)
            shape = seasons, steps, lengths
            archive = Archive(history, features, wanted.segments, layout, calendar, *shape)
            training = kind.train(archive, settings, notes, compute)
        else:
            training = train_on_rows(data, history, wanted, calendar, settings, compute)
        data, rehearsal = with_rehearsed_segments(data, training.rehearsal)
        truth = history.rows.truth[rehearsal.rows]
        first, known = (
            int(rehearsal.wanted.origins.min()),
            len(archive.known.columns) if horizon else 0,
        )
        past = Past.empty(truth.shape[1], lengths[0], first, (known, lengths[1]))
        learner = SeriesLearner.start(seasons, bool(horizon), steps, past)
        values = history.values(layout) if layout.origin else history
        learner, issued, growth = rehearsed(learner, rehearsal, truth, values)
        alphas = tracked_alphas(data, settings)
        window = _first_window(
            data, learner, issued.widened(growth), truth, data.budget(min(alphas))
        )
        thresholds = step_thresholds(window, learner, data.task, data.loss, alphas)
    warn_of_wild_values(learner, values, layout)
    panel = Panel(layout, learner, SeriesRecord.empty(), training.forecaster, training.gap_errors)
    if horizon:
        panel = _ready_to_forecast(panel, history, archive.known, data.inputs.segmentation)
    return Rehearsed(
        partial(TrackedPanel, panel=panel),
        *_as_held_out(data, settings, training, issued),
        rows=len(data.examples),
        drift_sample=sample,
        calendar=calendar,
        window=window,
        thresholds=thresholds,
        ledger=Ledger.of(_BY_KEYS_ALONE, row_keys(wanted.take(slice(0 if horizon else None)))),
        rates=np.tile(_RATE / np.sqrt(np.arange(1, steps + 1)), data.inputs.segmentation.count),
        reports_thresholds=False,
    )


def _ready_to_forecast(panel: Panel, history: History, known: Features, segments: Keys) -> Panel:
    """With the features of its latest values, and its living series' names and segments."""
    past = panel.learner.past
    rows = np.flatnonzero(history.periods > past.end - past.features.shape[2])
    past = past.with_features(history.series[rows], history.periods[rows], known.values[rows])
    rows = np.flatnonzero(history.periods > past.end - patience(panel))
    recent = history.take(rows[np.argsort(history.periods[rows])])
    if segments.columns:
        panel = panel.with_segments(recent.series, segments.find(recent.rows.batch))
    record = panel.record.enrolled(recent, panel.layout)
    return replace(panel, learner=replace(panel.learner, past=past), record=record)


def _layout(prepared: TimedData, settings: Settings) -> PanelLayout:
    """The table's series, times and origins. Later files' origins are read as these were."""
    rows, roles, origin = prepared.history, prepared.roles, None
    if roles.origin:
        origin = infer_time_column(rows.batch, roles.origin)
        prepared.inputs.conventions.spellings[roles.origin] = prepared.table.spelling(roles.origin)
    may_close = bool(settings.forecast.horizon)  # Another tool has counted its own steps.
    return PanelLayout.of(rows.batch, roles.series, prepared.time, origin, may_close)


def _one_row_for_each_forecast(
    prepared: TimedData, layout: PanelLayout, drop_copies: bool
) -> tuple[TimedData, History, Wanted]:
    """All three have the same rows, in an order that does not depend on the file's."""
    history, segments = History.of(layout, prepared.history), prepared.examples.segments
    origins = layout.origins_of(history.rows.batch, history.periods, 0)
    wanted = Wanted(history.series, history.periods, origins, segments.astype(np.int64))
    rows = history.firsts(layout, keys := wanted.keys, copies_allowed=drop_copies)
    examples = replace(prepared.examples.take(rows), hashes=keys[rows])
    return replace(prepared, examples=examples), history.take(rows), wanted.take(rows)


def _steps(history: History, wanted: Wanted, layout: PanelLayout) -> int:
    """How many steps ahead the rows' forecasts reach."""
    if layout.origin and (far := wanted.steps > MOST_STEPS).any():
        problem = f"which is over {MOST_STEPS:,} periods before that row's time"
        raise history.rows.batch.complaint(
            layout.origin.name, far, problem, "Correct it or remove the row."
        )
    return int(wanted.steps.max())


def _warn_of_gaps(history: History, layout: PanelLayout, notes: Notes) -> None:
    series, codes = np.unique(history.series, return_inverse=True)
    first, last = (
        np.full(len(series), end) for end in (history.periods.max(), history.periods.min())
    )
    np.minimum.at(first, codes, history.periods)
    np.maximum.at(last, codes, history.periods)
    # Hours at which no series has a value, such as those of the night, are no one's gaps.
    spanned = np.diff(np.searchsorted(np.unique(history.periods), [first, last + 1]), axis=0).sum()
    if (share := 1 - len(history) / spanned) > _MANY_GAPS:
        notes.warn(
            f"The series have no value in {share:.0%} of their periods ({layout.spacing.name}), "
            "and those count as unknown. If they stand for zeros, add rows that say so. If the "
            "series have different calendars, calibrate each calendar's apart."
        )


def _first_window(
    data: TimedData, learner: SeriesLearner, issued: Forecasts, truth: Floats, smallest: Budget
) -> Window:
    """The window of the rehearsed forecasts. `smallest` is the budget of the least alpha."""
    if (fewest := int(np.bincount(issued.wanted.segments).min())) < 2 * smallest.fewest_blocks():
        data.table.notes.warn(
            f"The first sets rest on only {counted(fewest, 'past forecast')}, and may miss too "
            "often until more values have come. Add earlier rows if there are any."
        )
    segments = data.inputs.segmentation.count
    cells = segments * learner.steps
    series = -(-len(learner.past.series) // segments)
    window = empty_window(cells, series, smallest, learner.recipe, issued)
    rows = _like_tonight(issued.wanted, learner, cells, _MISSES_TO_SPARE * smallest.fewest_blocks())
    issued, truth = issued.take(rows), truth[rows]
    return slid(window, cells_of(issued.wanted, learner.steps, cells), issued, truth, learner)


def _like_tonight(wanted: Wanted, learner: SeriesLearner, cells: int, enough: int) -> Bools:
    """The forecasts of the latest periods, or the latest `enough` of a cell that has fewer there.

    Earlier forecasts of short series had far less past to go on than the next ones will have.
    """
    lengths = np.sum(~np.isnan(learner.past.values[:, 0]), axis=1)
    is_short = np.median(lengths) < learner.past.length
    recent = wanted.times > learner.past.end - _LATEST_SHARE * np.median(lengths)
    order = np.lexsort([wanted.keys, -wanted.times])
    recent[order] |= occurrence_numbers(cells_of(wanted, learner.steps, cells)[order]) < enough
    return np.asarray(recent | ~is_short)


def _as_held_out(
    data: TimedData, settings: Settings, training: Training, issued: Forecasts
) -> tuple[PreparedData, Plan, Trained]:
    """The rehearsal's later half, as one fold of held-out rows. The first had little to go on."""
    wanted, models = issued.wanted, training.models
    later = np.flatnonzero(wanted.origins >= np.median(wanted.origins))
    order = np.union1d(later, np.unique(wanted.segments, return_index=True)[1])
    order = order[np.argsort(wanted.keys[order])]
    examples = data.examples.take(training.rehearsal.rows[order])
    examples = replace(examples, segments=wanted.segments[order])
    data, fold = replace(data, examples=examples), np.zeros(len(order), dtype=np.int32)
    predicted, locate = issued.predicted.take(order), data.locator(examples.places)
    held_out = HeldOutRows(data.task, examples.truth, predicted, np.ones_like(fold), locate)
    data.loss.check(held_out)
    method, budget = Tracking(models.count, data.segment_sizes), data.budget(settings.method.alpha)
    trained = Trained(training.model_name, models, data.loss, held_out, fold, examples.segments)
    return data, Plan(method, budget, fold, Refits(), settings.method.seed), trained
