"""Calibrating on rows in time order.

Each kind first rehearses the history as the scheduled job would have met it, so that the first
real batch finds a warm state. What it learned there becomes the tracker here.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Generic

import numpy as np

from cvcrc_cli.basics.arrays import Floats
from cvcrc_cli.basics.errors import DataError, quoted
from cvcrc_cli.basics.options import Compute, Settings, several
from cvcrc_cli.basics.schema import Features
from cvcrc_cli.calibration.core import Plan, Trained, draw, solve
from cvcrc_cli.calibration.fitting.plan import sizes_of
from cvcrc_cli.calibration.fitting.prepared_data import PreparedData
from cvcrc_cli.calibration.fitting.summary import Calibration, unreported
from cvcrc_cli.calibration.monitoring.drift import summarise
from cvcrc_cli.models.learners.estimators import estimator_of, trained_columns
from cvcrc_cli.timeseries.series.calendar import Calendar
from cvcrc_cli.timeseries.tracking.artifact import Tracked
from cvcrc_cli.timeseries.tracking.history import TimedData
from cvcrc_cli.timeseries.tracking.sets_file import has_sets
from cvcrc_cli.timeseries.tracking.standing import standing
from cvcrc_cli.timeseries.tracking.state.band import Band
from cvcrc_cli.timeseries.tracking.state.ledger import Ledger
from cvcrc_cli.timeseries.tracking.state.method import Tracking
from cvcrc_cli.timeseries.tracking.state.stretch import RATE
from cvcrc_cli.timeseries.tracking.state.tracker import Tracker
from cvcrc_cli.timeseries.tracking.state.waiting import Waiting
from cvcrc_cli.timeseries.tracking.state.window import Window


@dataclass(frozen=True)
class Rehearsed(Generic[Tracked]):
    """What one kind's rehearsal leaves."""

    kind: Callable[..., Tracked]
    """Its class of artifact, with its own fields filled in."""
    prepared: PreparedData
    plan: Plan
    trained: Trained
    """These three hold the predictions that stand for held-out rows in the report."""
    rows: int
    """How many rows it calibrated on."""
    drift_sample: Features
    calendar: Calendar
    window: Window
    thresholds: Floats
    """Alphas by cells by sides."""
    ledger: Ledger
    rates: Floats | float = RATE
    """How quickly each cell's stretch moves."""
    reports_thresholds: bool = True
    """False where a segment has several, so that none of them is its lambda."""


Rehearse = Callable[[TimedData, Settings, Compute], Rehearsed[Tracked]]


def calibrate_tracked(
    rehearse: Rehearse[Tracked], data: TimedData, settings: Settings, compute: Compute
) -> Calibration[Tracked]:
    """Rehearse the history in one kind's way, and start its tracker."""
    start = rehearse(data, settings, compute)
    bands = zip(tracked_alphas(data, settings), start.thresholds, strict=True)
    tracker = Tracker(
        calendar=start.calendar,
        window=start.window,
        bands=tuple(Band.start(alpha, thresholds, start.rates) for alpha, thresholds in bands),
        ledger=start.ledger,
        waiting=Waiting(),
        history_had_sets=has_sets(data.table, data.task),
    )
    # New rows have later dates by nature, so those get no range to be checked against.
    drift = replace(summarise(start.drift_sample, 1.0, None), date_ranges={})
    unsolved = solve(start.trained, start.plan)
    plain = unreported(start.prepared, start.trained, unsolved, drift)
    artifact = start.kind(**vars(replace(plain, rows=start.rows)), tracker=tracker)
    artifact = replace(artifact, rule=artifact.rules[0])
    rule = artifact.rule if start.reports_thresholds else unsolved
    return Calibration.of(artifact, start.prepared, start.plan, start.trained, rule)


def reported(calibration: Calibration[Tracked]) -> Tracked:
    """The finished artifact, whose report describes its kind and gives its record."""
    return calibration.reported(
        **calibration.artifact.description(), **standing(calibration.artifact)
    )


def calendar_of(features: Features, settings: Settings) -> Calendar:
    return Calendar.of(features, kept=trained_columns(estimator_of(settings.model)))


def train_on_blocks(
    data: TimedData, calendar: Calendar, settings: Settings, compute: Compute
) -> tuple[Plan, Trained]:
    """Fit one model without each block of time, with the dates as their place in the calendar."""
    plan = _plan_blocks(data, settings)
    examples = replace(data.examples, features=calendar.expand(data.examples.features))
    return plan, replace(data, examples=examples).train(plan, compute)


def tracked_alphas(prepared: PreparedData, settings: Settings) -> list[Fraction]:
    method = settings.method
    return [prepared.budget(alpha).alpha for alpha in (method.alpha, *several(method.also_alpha))]


def _plan_blocks(prepared: TimedData, settings: Settings) -> Plan:
    times, budget = prepared.times, prepared.budget(settings.method.alpha)
    if not np.ptp(times):
        raise DataError(
            f"All rows have the same {quoted(prepared.roles.time)}, so they have no order in time.",
            "Name another column with --time, or drop it.",
        )
    method = Tracking.plan(sizes_of(prepared), settings.method, budget)
    earlier_rows = np.searchsorted(np.sort(times), times)
    blocks = earlier_rows * method.folds // len(times)
    if method.folds > 1 and not blocks.any():  # One time holds nearly all rows.
        blocks = np.minimum(earlier_rows, 1)
    blocks = np.unique(blocks, return_inverse=True)[1].astype(np.int32)
    method = replace(method, folds=int(blocks.max()) + 1)
    return draw(replace(prepared.examples, folds=blocks), method, budget, settings.method.seed)
