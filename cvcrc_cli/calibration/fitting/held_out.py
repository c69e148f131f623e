"""What the held-out rows say about the sets, besides the threshold."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from cvcrc_cli.basics.arrays import Floats, Ints, rows_by_value
from cvcrc_cli.basics.errors import quoted
from cvcrc_cli.basics.schema import TargetType
from cvcrc_cli.calibration.artifact import Baseline
from cvcrc_cli.calibration.core import Plan, Trained
from cvcrc_cli.calibration.fitting.own_risk import risk_range
from cvcrc_cli.calibration.fitting.prepared_data import PreparedData
from cvcrc_cli.calibration.monitoring.dates import warn_of_correlated_errors
from cvcrc_cli.calibration.monitoring.leakage import warn_of_leakage, warn_of_recoding
from cvcrc_cli.calibration.monitoring.shortfalls import Subset, SubsetCheck, warn_if_featureless
from cvcrc_cli.calibration.prediction.tally import LOSS, SIZE, measure
from cvcrc_cli.conformal.folds import TRAIN_ONLY
from cvcrc_cli.conformal.losses import HeldOutRows
from cvcrc_cli.conformal.predictions import RawPredictions
from cvcrc_cli.conformal.threshold import smallest_threshold

_SAMPLED_ROWS = 20_000
_SAMPLED_ROWS_OF_A_SMOOTH_LOSS = 1_000
"""A loss that does not fall in steps costs far more to evaluate."""
_ENTRIES_CHECKED_FOR_TIME = 5
_NOTICEABLY_NEGATIVE = 0.05


def sample_of(trained: Trained, rows: HeldOutRows) -> Ints:
    """The first rows in canonical order, which are a random sample, up to the end of a group."""
    smooth = trained.curves[0].steps is None
    units = np.cumsum(1 / rows.unit_sizes)
    whole = np.ceil(units[: _SAMPLED_ROWS_OF_A_SMOOTH_LOSS if smooth else _SAMPLED_ROWS][-1] - 1e-6)
    return np.flatnonzero(units < whole + 1e-6)


def segment_sample(trained: Trained, segment: int) -> HeldOutRows:
    rows = trained.by_segment[segment]
    return rows.take(sample_of(trained, rows))


def mean_size(rows: HeldOutRows, threshold: float) -> float:
    return float(rows.space.sizes(rows.sets(threshold))[0].mean())


def held_out_figures(
    prepared: PreparedData, plan: Plan, trained: Trained, thresholds: Sequence[float] | None
) -> tuple[Baseline, dict[str, Any]]:
    """Of each row's set from the one model that never saw it. Warns of what they show."""
    task, notes = prepared.task, prepared.table.notes
    sample = sample_of(trained, trained.held_out)
    rows, segments = trained.held_out.take(sample), trained.segments[sample]

    def sets_of(held: HeldOutRows, thresholds: Sequence[float] | None) -> Any:
        thresholds = thresholds or _thresholds(prepared, plan, held, segments)
        return task.sets_at(
            held.predicted, thresholds, prepared.inputs.segment_grid(task, segments)
        )

    sets, featureless = sets_of(rows, thresholds), _without_features(rows)
    measures = measure(task, prepared.loss, rows.truth, sets, rows.locate)
    featureless_sizes = task.sizes(sets_of(featureless, None))
    size, plain_size = (
        float(_mean(rows, sizes)) for sizes in (measures[:, SIZE], featureless_sizes[0])
    )
    check = SubsetCheck(prepared.inputs, task, prepared.loss, plan.budget)
    above = check.clearly_above(_subsets(check, rows, measures), float(plan.budget.alpha))
    errors = _error(rows), _error(featureless)
    figures: dict[str, Any] = {
        "held_out_size": size,
        "held_out_error": errors[0],
        "no_features": {"size": plain_size, "error": errors[1]},
        "held_out": _by_target(rows, featureless, task.sizes(sets)[1], featureless_sizes[1])
        if task.target_type.numeric
        else {"accuracy": _accuracy(rows), "no_features_accuracy": _accuracy(featureless)},
        "above_alpha": above,
    }
    check.warn(above, notes, held_out=True)
    baseline = Baseline(size, errors[0], plain_size, errors[1])
    warn_if_featureless(task, size, baseline, notes)
    if task.target_type is TargetType.VALUES:
        _suggest_range(prepared, sets.lower)
        examples, by_target = prepared.examples, figures["held_out"]["targets"]
        warn_of_leakage(examples.features, examples.truth, by_target, prepared.inputs.given, notes)
    elif not (task.target_type.numeric or prepared.inputs.given):
        examples = prepared.examples
        units = examples.unit_starts
        warn_of_recoding(examples.features, examples.truth, units, task.targets, notes)
    if prepared.examples.times is None:
        starts = _unit_starts(rows)
        places = np.flatnonzero(plan.assignment != TRAIN_ONLY)[sample[starts]]
        signed = _signed_errors_and_scores(rows.take(starts))
        warn_of_correlated_errors(prepared.examples.features.take(places), signed, notes)
    return baseline, figures


def own_risk(
    prepared: PreparedData, plan: Plan, trained: Trained, thresholds: Sequence[float] | None
) -> dict[str, float]:
    """An estimate of the range in which this one artifact's risk lies."""
    task, is_union = prepared.task, bool(thresholds) and len(trained.models.models) > 1
    trained = trained.floor or trained
    solved = thresholds or _thresholds(prepared, plan, trained.held_out, trained.segments)

    def sets_of(predicted: RawPredictions, segments: Ints) -> Any:
        return task.sets_at(predicted, solved, prepared.inputs.segment_grid(task, segments))

    return risk_range(trained, sample_of(trained, trained.held_out), is_union, sets_of)


def _suggest_range(prepared: PreparedData, lower_ends: Floats) -> None:
    shares = np.mean((lower_ends < 0) & np.isfinite(lower_ends), axis=0)
    never_negative = prepared.examples.truth.min(axis=0) >= 0
    for target in np.flatnonzero(never_negative & (shares >= _NOTICEABLY_NEGATIVE))[:1]:
        name = prepared.task.targets[target]
        declared = prepared.task.description()["ranges"]
        highest = f"{declared[name][1]:.12g}" if name in declared else "inf"
        span = f"0:{highest}".removesuffix("inf")  # A second range replaces the first.
        option = span if never_negative.all() and not declared else quoted(f"{name}={span}")
        prepared.table.notes.assume(
            f"{quoted(name)} is never negative, but {shares[target]:.0%} of held-out sets "
            f"reach below 0. If it cannot be, --range {option} narrows them at no cost."
        )


def _thresholds(
    prepared: PreparedData, plan: Plan, rows: HeldOutRows, segments: Ints
) -> list[float]:
    thresholds = np.full((len(plan.method.fold_sizes), plan.budget.sides), np.inf)
    for segment, members in rows_by_value(segments):
        level, theirs = plan.method.level(plan.budget, segment), rows.take(members)
        curves = (prepared.loss.curve(replace(theirs, space=side)) for side in rows.space.sides)
        thresholds[segment] = [smallest_threshold(curve, level) for curve in curves]
    return list(thresholds.T.ravel())


def _without_features(rows: HeldOutRows) -> HeldOutRows:
    """The same prediction for every row: each target's median, or each class's share."""
    targets = rows.space.learning_targets(rows.truth)
    if not rows.space.target_type.numeric:
        # Noise breaks ties, as a useless model's would. A set would else take all or none of them.
        noise = 1 - 1e-6 * np.random.default_rng(0).random((1, *targets.shape))
        return replace(
            rows, predicted=RawPredictions(targets.mean(axis=0) * noise, np.ones((1, 1, 1)))
        )
    centres = np.broadcast_to(np.median(targets, axis=0), (1, *targets.shape))
    scales = np.abs(targets - centres).mean(axis=1, keepdims=True)
    scaled = (scales > 0) & bool(rows.space.scorer.scale)
    return replace(rows, predicted=RawPredictions(centres, np.where(scaled, scales, 1.0)))


def _residuals(rows: HeldOutRows) -> Floats:
    return np.asarray(rows.space.learning_targets(rows.truth) - rows.predicted.centres[0])


def _error(rows: HeldOutRows) -> float:
    """The mean absolute error of numbers, or the Brier score of probabilities."""
    errors = _residuals(rows)
    by_row = (
        np.abs(errors).mean(axis=1) if rows.space.target_type.numeric else (errors**2).sum(axis=1)
    )
    return float(_mean(rows, by_row))


def _mean(rows: HeldOutRows, values: Floats) -> Floats:
    """Over rows, with each group counting once."""
    return np.asarray(np.average(values, axis=0, weights=1 / rows.unit_sizes))


def _by_target(
    rows: HeldOutRows, featureless: HeldOutRows, sizes: Floats, featureless_sizes: Floats
) -> dict[str, Any]:
    figures = {
        "size": _mean(rows, sizes),
        "error": _mean(rows, np.abs(_residuals(rows))),
        "no_features_size": _mean(rows, featureless_sizes),
        "no_features_error": _mean(rows, np.abs(_residuals(featureless))),
    }
    entries = enumerate(rows.space.entries)
    return {"targets": {name: {k: float(v[i]) for k, v in figures.items()} for i, name in entries}}


def _accuracy(rows: HeldOutRows) -> float:
    probabilities = rows.predicted.centres[0]
    if rows.space.target_type is TargetType.CLASSES:
        return float(_mean(rows, probabilities.argmax(axis=1) == rows.truth[:, 0]))
    return float(_mean(rows, np.mean((probabilities > 0.5) == rows.truth, axis=1)))


def _unit_starts(rows: HeldOutRows) -> Ints:
    units_before = np.cumsum(1 / rows.unit_sizes) - 1 / rows.unit_sizes
    return np.flatnonzero(np.abs(units_before - np.round(units_before)) < 1e-6)


def _subsets(check: SubsetCheck, rows: HeldOutRows, measures: Floats) -> list[Subset]:
    task, starts = rows.space, _unit_starts(rows)
    losses = measures[:, 2 : 2 + len(task.entries)]
    if task.target_type is TargetType.CLASSES:
        losses = np.where(task.learning_targets(rows.truth) > 0, measures[:, [LOSS]], np.nan)
    counts = np.add.reduceat(~np.isnan(losses), starts, dtype=int)
    by_unit = np.add.reduceat(np.nan_to_num(losses), starts) / np.maximum(counts, 1)
    units = (counts > 0).sum(axis=0)
    risks = by_unit.sum(axis=0) / np.maximum(units, 1)
    if task.target_type is not TargetType.CLASSES:
        return check.entries(risks.tolist(), units.tolist())
    figures = zip(task.outputs, risks.tolist(), units.tolist(), strict=True)
    return [Subset("class", *figure) for figure in figures]


def _signed_errors_and_scores(rows: HeldOutRows) -> Floats:
    first = slice(_ENTRIES_CHECKED_FOR_TIME)
    errors = _residuals(rows)
    scores = rows.space.entry_scores(rows.truth, rows.predicted)
    if (
        rows.space.target_type is TargetType.LABELS
    ):  # A label's score is no error where it is false.
        scores = np.abs(errors)
    return np.hstack([errors[:, first], scores[:, first]])
