"""Calibrating on rows in time order: blocks of time as folds, and the tracker's first state."""

from dataclasses import replace
from fractions import Fraction

import numpy as np

from cvcrc_cli.basics.arrays import Floats, rows_by_value
from cvcrc_cli.basics.errors import DataError, quoted
from cvcrc_cli.basics.options import Compute, Settings, several
from cvcrc_cli.basics.predictions import RawPredictions
from cvcrc_cli.basics.schema import DAY, Features, Kind
from cvcrc_cli.basics.threads import one_thread_each
from cvcrc_cli.calibration.artifact import Artifact
from cvcrc_cli.calibration.fitting.fold_models import Trained, solve, train
from cvcrc_cli.calibration.fitting.plan import Plan, sizes_of
from cvcrc_cli.calibration.fitting.prepared_data import PreparedData
from cvcrc_cli.calibration.fitting.summary import assemble
from cvcrc_cli.calibration.monitoring.drift import summarise
from cvcrc_cli.conformal.levels import Budget
from cvcrc_cli.models.fitted.corrections import Regressors
from cvcrc_cli.models.learners.estimators import estimator_of, trained_columns
from cvcrc_cli.timeseries.tracking.misfits import warn_of_series
from cvcrc_cli.timeseries.tracking.naming import choose_identity
from cvcrc_cli.timeseries.tracking.sets_file import has_sets
from cvcrc_cli.timeseries.tracking.standing import with_tracker
from cvcrc_cli.timeseries.tracking.state.band import Band
from cvcrc_cli.timeseries.tracking.state.calendar import Calendar
from cvcrc_cli.timeseries.tracking.state.corrector import Corrector, most_regressors
from cvcrc_cli.timeseries.tracking.state.identity import RowKeys
from cvcrc_cli.timeseries.tracking.state.ledger import Ledger
from cvcrc_cli.timeseries.tracking.state.method import Tracked
from cvcrc_cli.timeseries.tracking.state.stretch import MOST_WEIGHT
from cvcrc_cli.timeseries.tracking.state.tracker import Tracker
from cvcrc_cli.timeseries.tracking.state.waiting import Waiting
from cvcrc_cli.timeseries.tracking.state.window import LabelledRows, Window, empty_window, learn

_MOST_STEPS, _LONGEST_DAY = 300, 100
"""The history is replayed day by day, in steps of at most this many rows, or in this many steps."""
_MOST_STEPS_OF_ALL = 2_000
"""For all segments together."""


def calibrate_tracked(prepared: PreparedData, settings: Settings, compute: Compute) -> Artifact:
    plan = plan_blocks(prepared, settings)
    trained, tracker = _train(prepared, plan, settings, compute)
    rule = replace(solve(trained, plan), thresholds=tracker.stretched(prepared.task)[0])
    drift = replace(summarise(prepared.examples.features, 1.0, None), date_ranges={})
    artifact = assemble(prepared, plan, trained, rule, settings.model, drift)
    artifact.report["calendar"] = {name: list(c) for name, c in tracker.calendar.cycles.items()}
    # A column that only names the rows must be read alike in later files too.
    names = {column.name for column in tracker.ledger.identity.names or ()}
    spellings = {n: how for n, how in prepared.table.conventions.spellings.items() if n in names}
    artifact.inputs.conventions.spellings.update(spellings)
    return with_tracker(artifact, tracker)


def tracked_alphas(prepared: PreparedData, settings: Settings) -> list[Fraction]:
    method = settings.method
    return [prepared.budget(alpha).alpha for alpha in (method.alpha, *several(method.also_alpha))]


def plan_blocks(prepared: PreparedData, settings: Settings) -> Plan:
    times, budget = prepared.examples.times, prepared.budget(settings.method.alpha)
    assert times is not None
    if not np.ptp(times):
        raise DataError(
            f"All rows have the same {quoted(prepared.roles.time)}, so they have no order in time.",
            "Name another column with --time, or drop it.",
        )
    method = Tracked.plan(sizes_of(prepared), settings.method, budget)
    earlier_rows = np.searchsorted(np.sort(times), times)
    blocks = earlier_rows * method.folds // len(times)
    if method.folds > 1 and not blocks.any():  # One time holds nearly all rows.
        blocks = np.minimum(earlier_rows, 1)
    blocks = np.unique(blocks, return_inverse=True)[1].astype(np.int32)
    return Plan(replace(method, folds=int(blocks.max()) + 1), budget, blocks, settings.method.seed)


def _train(
    prepared: PreparedData, plan: Plan, settings: Settings, compute: Compute
) -> tuple[Trained, Tracker]:
    """Replays the held-out predictions as updates, so that the first batch meets a warm state."""
    examples, task, history = prepared.examples, prepared.task, prepared.history
    calendar = Calendar.of(examples.features, kept=trained_columns(estimator_of(settings.model)))
    assert examples.times is not None and history and history.features is not None
    features = calendar.expand(examples.features)
    trained = train(
        replace(prepared, examples=replace(examples, features=features)),
        plan,
        settings.model,
        compute,
    )
    predicted, segments = trained.held_out.predicted, len(plan.method.fold_sizes)
    identity = choose_identity(prepared, settings.drop_duplicates)
    warn_of_series(prepared, identity)
    alphas = tracked_alphas(prepared, settings)
    with one_thread_each():
        regressors, correctors, window, replayed = _replayed(
            prepared, plan, features, predicted, prepared.budget(min(alphas))
        )
    thresholds = np.stack(
        [window.thresholds(task, prepared.loss, alphas, s) for s in range(segments)], 1
    )
    tracker = Tracker(
        calendar=calendar,
        regressors=regressors,
        correctors=correctors,
        panel=None,
        window=window,
        bands=tuple(map(Band.start, alphas, thresholds)),
        ledger=Ledger.of(identity, identity.keys(history, task)),
        waiting=Waiting(),
        history_had_sets=has_sets(prepared.table, task),
    )
    return replace(trained, held_out=replace(trained.held_out, predicted=replayed)), tracker


def _replayed(
    prepared: PreparedData,
    plan: Plan,
    features: Features,
    predicted: RawPredictions,
    smallest: Budget,
) -> tuple[Regressors, tuple[Corrector, ...], Window, RawPredictions]:
    """The state after the history has come as updates, and what each row was then predicted."""
    examples, task, segments = prepared.examples, prepared.task, len(plan.method.fold_sizes)
    assert examples.times is not None
    owners = examples.segments * (not prepared.inputs.segments_by_class(task))
    regressors = Regressors.fit(features, predicted.centres[0], most_regressors(owners.max() + 1))
    matrix = regressors.matrix(features, predicted.centres[0])
    keys = RowKeys(examples.times, *[examples.seeds] * 4)
    rows = LabelledRows(keys, matrix, predicted, examples.truth, examples.segments, owners)
    order = np.lexsort([keys.labelled, keys.times, owners])
    correctors, parts, sampled = [], [], []
    for _, members in rows_by_value(owners[order]):
        theirs = rows.take(order[members])
        targets, by_row = task.learning_targets(theirs.truth), task.score == "adaptive"
        first = Corrector.start(
            task.target_type, by_row, regressors.width, theirs.predicted, targets
        )
        corrector, replayed, kept = learn(
            task, first, theirs, _step_rows(prepared, theirs.keys.times)
        )
        sampled.append(members[kept])
        correctors.append(corrector)
        parts.append(replayed)
    replayed, kept = RawPredictions.joined(parts), np.concatenate(sampled)
    window = empty_window(task, segments, smallest, predicted).slid(
        examples.segments[order[kept]], examples.truth[order[kept]], replayed.take(kept)
    )
    return regressors, tuple(correctors), window, replayed.take(np.argsort(order))


def _step_rows(prepared: PreparedData, times: Floats) -> int:
    """A guess at the size of later batches. Smaller steps would make the errors look too small."""
    assert prepared.inputs.time
    daily = (
        len(times) // len(np.unique(times // DAY)) if prepared.inputs.time.kind is Kind.TIME else 1
    )
    shared = len(prepared.examples) // _MOST_STEPS_OF_ALL
    return max(min(daily, _LONGEST_DAY), MOST_WEIGHT, len(times) // _MOST_STEPS, shared)
