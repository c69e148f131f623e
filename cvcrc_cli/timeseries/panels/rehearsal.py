"""Learning from the history as the nightly job would have, so that the first night starts warm."""

from dataclasses import replace

import numpy as np

from cvcrc_cli.basics.arrays import Floats, Ints, join_rows
from cvcrc_cli.basics.options import Compute, Settings
from cvcrc_cli.timeseries.forecasters.archive import sampled_series
from cvcrc_cli.timeseries.forecasters.base import Rehearsal, Training
from cvcrc_cli.timeseries.series.calendar import Calendar
from cvcrc_cli.timeseries.series.forecasts import Forecasts, Wanted
from cvcrc_cli.timeseries.series.history import History
from cvcrc_cli.timeseries.series.learner import SeriesLearner
from cvcrc_cli.timeseries.tracking.history import TimedData
from cvcrc_cli.timeseries.tracking.start import train_on_blocks

_ORIGINS = 120
"""Forecasts that come with the rows are rehearsed from this many latest origins."""
_MOST_ROWS = 400_000
"""They are rehearsed for as many series as have about this many forecasts."""


def train_on_rows(
    data: TimedData,
    history: History,
    wanted: Wanted,
    calendar: Calendar,
    settings: Settings,
    compute: Compute,
) -> Training:
    """For forecasts that are given, or that a model makes from each held-out row's features."""
    _, trained = train_on_blocks(data, calendar, settings, compute)
    recent = wanted.origins >= np.unique(wanted.origins)[-_ORIGINS - int(wanted.steps.max()) :][0]
    series = sampled_series(history, wanted.segments, len(history))
    count = max(len(series) * _MOST_ROWS // int(recent.sum()), data.inputs.segmentation.count)
    rows = np.flatnonzero(recent & np.isin(wanted.series, series[:count]))
    raw = trained.held_out.predicted.averaged().take(rows)
    return Training(trained.model_name, trained.models, Rehearsal(wanted.take(rows), raw, rows))


def with_rehearsed_segments(
    prepared: TimedData, rehearsal: Rehearsal
) -> tuple[TimedData, Rehearsal]:
    """Without the segments that have no recent forecast. They have ended, and get no threshold."""
    present, segments = np.unique(rehearsal.wanted.segments, return_inverse=True)
    inputs = replace(prepared.inputs, segmentation=prepared.inputs.segmentation.take(present))
    return replace(prepared, inputs=inputs), replace(
        rehearsal, wanted=replace(rehearsal.wanted, segments=segments)
    )


def rehearsed(
    learner: SeriesLearner, rehearsal: Rehearsal, truth: Floats, values: History
) -> tuple[SeriesLearner, Forecasts, Floats]:
    """The learner after all the values, and each forecast as it would have been issued.

    The third result is the factor by which the share of each forecast's step in the scale has
    changed since. A threshold that ignored it would make up for the same growth a second time.
    """
    wanted, end = rehearsal.wanted, int(values.periods.max())
    theirs = np.flatnonzero(np.isin(values.series, wanted.series))
    theirs = theirs[np.argsort(values.periods[theirs], kind="stable")]
    series = values.series[theirs]
    periods = values.periods[theirs]
    known = values.rows.truth[theirs]
    waiting: list[tuple[Ints, Forecasts]] = []
    issued, done, by_step = [], 0, np.ones_like(truth)
    for origin in np.unique(np.append(wanted.origins, end)).tolist():
        new = slice(done, done := int(np.searchsorted(periods, origin, side="right")))
        learner = learner.with_values(series[new], periods[new], known[new])
        if waiting:
            rows = np.concatenate([r for r, _ in waiting])
            forecasts = join_rows([f for _, f in waiting])
            due = forecasts.wanted.times <= origin
            learner = learner.learned(forecasts.take(due), truth[rows[due]], np.zeros(due.sum()))
            waiting = [(rows[~due], forecasts.take(~due))]
        if len(rows := np.flatnonzero(wanted.origins == origin)):
            simple = rehearsal.simple and rehearsal.simple.take(rows)
            forecasts = learner.corrected(wanted.take(rows), rehearsal.raw.take(rows), simple)
            waiting.append((rows, forecasts))
            issued.append(waiting[-1])
            by_step[rows] = learner.scales.by_step[wanted.steps[rows] - 1]
    order = np.argsort(np.concatenate([rows for rows, _ in issued]))
    learner = learner.with_values(values.series, values.periods, values.rows.truth)
    growth = learner.scales.by_step[wanted.steps - 1] / by_step
    return learner, join_rows([forecasts for _, forecasts in issued]).take(order), growth
