"""Rehearsing a history of rows, for the correctors' and the window's first state."""

from dataclasses import replace

import numpy as np

from cvcrc_cli.basics.arrays import Floats, rows_by_value
from cvcrc_cli.basics.options import Compute, Settings
from cvcrc_cli.basics.schema import DAY, Features, Kind
from cvcrc_cli.basics.threads import one_thread_each, worker_count
from cvcrc_cli.calibration.fitting.prepared_data import put_in_order
from cvcrc_cli.conformal.levels import Budget
from cvcrc_cli.conformal.predictions import RawPredictions
from cvcrc_cli.models.fitted.corrections import Regressors
from cvcrc_cli.timeseries.rows.artifact import (
    Corrections,
    LabelledRows,
    TrackedRows,
    learn_in_steps,
)
from cvcrc_cli.timeseries.rows.corrector import Corrector, most_regressors
from cvcrc_cli.timeseries.rows.naming import choose_identity, warn_of_series
from cvcrc_cli.timeseries.tracking.history import TimedData
from cvcrc_cli.timeseries.tracking.start import (
    Rehearsed,
    calendar_of,
    tracked_alphas,
    train_on_blocks,
)
from cvcrc_cli.timeseries.tracking.state.identity import RowKeys
from cvcrc_cli.timeseries.tracking.state.ledger import Ledger
from cvcrc_cli.timeseries.tracking.state.stretch import MOST_WEIGHT
from cvcrc_cli.timeseries.tracking.state.window import Window, empty_window

_MOST_STEPS = 300
"""The history of one segment is rehearsed in at most this many steps."""
_LONGEST_DAY = 100
"""Within that limit a step is a day, or this many rows where a day has more."""
_MOST_STEPS_OF_ALL = 2_000
"""All segments together take at most about this many steps."""
_LATEST_DONORS = 2_000
"""Features move with time, so only this many latest rows may lend theirs to a row with a gap."""


def rehearse_rows(data: TimedData, settings: Settings, compute: Compute) -> Rehearsed[TrackedRows]:
    """Train on blocks of time, and replay their held-out predictions as updates."""
    data = put_in_order(data, worker_count(compute.jobs), settings.drop_duplicates)
    examples, task, alphas = data.examples, data.task, tracked_alphas(data, settings)
    calendar = calendar_of(examples.features, settings)
    plan, trained = train_on_blocks(data, calendar, settings, compute)
    identity = choose_identity(data, settings.drop_duplicates)
    warn_of_series(data, identity)
    # A column that only names the rows must be read alike in later files too.
    names, spellings = {c.name for c in identity.names or ()}, data.table.conventions.spellings
    data.inputs.conventions.spellings.update({n: s for n, s in spellings.items() if n in names})
    features, smallest = calendar.expand(examples.features), data.budget(min(alphas))
    with one_thread_each():
        corrections, window, replayed = _replayed(
            data, features, trained.held_out.predicted, smallest
        )
    segments = range(len(plan.method.fold_sizes))
    donors = data.donors(np.sort(np.argsort(data.times, kind="stable")[-_LATEST_DONORS:]))
    return Rehearsed(
        kind=lambda **parts: replace(TrackedRows(**parts, corrections=corrections), donors=donors),
        prepared=data,
        plan=plan,
        trained=replace(trained, held_out=replace(trained.held_out, predicted=replayed)),
        rows=len(examples),
        drift_sample=examples.features,
        calendar=calendar,
        window=window,
        thresholds=np.stack([window.thresholds(task, data.loss, alphas, s) for s in segments], 1),
        ledger=Ledger.of(identity, identity.keys(data.history, task)),
    )


def _replayed(
    prepared: TimedData,
    features: Features,
    predicted: RawPredictions,
    smallest: Budget,
) -> tuple[Corrections, Window, RawPredictions]:
    """The state after the history has come as updates, and what each row was then predicted."""
    examples, task, segments = prepared.examples, prepared.task, len(prepared.segment_sizes)
    owners = examples.segments * (not prepared.inputs.segments_by_class(task))
    regressors = Regressors.fit(features, predicted.centres[0], most_regressors(owners.max() + 1))
    matrix = regressors.matrix(features, predicted.centres[0])
    keys = RowKeys(prepared.times, *[examples.seeds] * 4)
    rows = LabelledRows(keys, matrix, predicted, examples.truth, examples.segments, owners)
    order = np.lexsort([keys.labelled, keys.times, owners])
    correctors, parts, sampled = [], [], []
    for _, members in rows_by_value(owners[order]):
        theirs = rows.take(order[members])
        targets, by_row = task.learning_targets(theirs.truth), task.score == "adaptive"
        first = Corrector.start(
            task.target_type, by_row, regressors.width, theirs.predicted, targets
        )
        corrector, replayed, kept = learn_in_steps(
            task, first, theirs, _step_rows(prepared, theirs.keys.times)
        )
        sampled.append(members[kept])
        correctors.append(corrector)
        parts.append(replayed)
    replayed, kept = RawPredictions.joined(parts), np.concatenate(sampled)
    window = empty_window(task, segments, smallest, predicted).slid(
        examples.segments[order[kept]], examples.truth[order[kept]], replayed.take(kept)
    )
    return Corrections(regressors, tuple(correctors)), window, replayed.take(np.argsort(order))


def _step_rows(prepared: TimedData, times: Floats) -> int:
    """A guess at the size of later batches. Smaller steps would make the errors look too small."""
    daily = len(times) // len(np.unique(times // DAY)) if prepared.time.kind is Kind.TIME else 1
    shared = len(prepared.examples) // _MOST_STEPS_OF_ALL
    return max(min(daily, _LONGEST_DAY), MOST_WEIGHT, len(times) // _MOST_STEPS, shared)
