"""What the held-out rows say about the sets, besides the threshold."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from cvcrc_cli.basics.arrays import Floats, Ints, in_blocks, rows_by_value
from cvcrc_cli.basics.errors import quoted
from cvcrc_cli.basics.schema import TargetType
from cvcrc_cli.basics.threads import one_thread_each
from cvcrc_cli.calibration.artifact import Baseline
from cvcrc_cli.calibration.core import Plan, Trained
from cvcrc_cli.calibration.fitting.prepared_data import PreparedData
from cvcrc_cli.calibration.fitting.replicates import warn_of_one_offs
from cvcrc_cli.calibration.monitoring.dates import warn_of_correlated_errors
from cvcrc_cli.calibration.monitoring.leakage import warn_of_leakage, warn_of_recoding
from cvcrc_cli.calibration.monitoring.shortfalls import Subset, SubsetCheck, warn_if_featureless
from cvcrc_cli.calibration.prediction.tally import LOSS, SIZE, measure
from cvcrc_cli.conformal.distribution import levels_at
from cvcrc_cli.conformal.folds import TRAIN_ONLY
from cvcrc_cli.conformal.intervals import Unions
from cvcrc_cli.conformal.losses import HeldOutRows
from cvcrc_cli.conformal.predictions import RawPredictions
from cvcrc_cli.conformal.rule import Rule
from cvcrc_cli.conformal.threshold import smallest_threshold
from cvcrc_cli.models.designs.bags import ROWS_AS_IF_NEW

_SAMPLED_ROWS = 20_000
_SAMPLED_ROWS_OF_A_SMOOTH_LOSS = 1_000
"""A loss that does not fall in steps costs far more to evaluate."""
_ENTRIES_CHECKED_FOR_TIME = 5
_NOTICEABLY_BEYOND = 0.05
_ENDS_OF_SHARES = (1.0, 100.0)
_SHARE_IN_RANGE = 0.9
"""Of artifacts, for which the range of the risk should hold."""
_DEVIATIONS = np.linspace(-20, 20, 40_001)
_PREDICTED_CELLS = 2**20
_SHARE_IN_A_PILE = 0.25
"""If one value takes this share of the rows, the others can be missed a third more than alpha."""
_CLEAR_CORRELATION = 0.3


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
    prepared: PreparedData, plan: Plan, trained: Trained, rule: Rule, exchangeable: bool
) -> tuple[Baseline, dict[str, Any]]:
    """What `predict` would give on rows like these. Warns of what they show."""
    task, notes = prepared.task, prepared.table.notes
    sample = sample_of(trained, trained.held_out)
    rows, segments = trained.held_out.take(sample), trained.segments[sample]
    thresholds = rule.thresholds if plan.method.fixed_threshold else None
    if not thresholds:  # CV+ ranks residuals, so one model's set is judged by those too.
        rows = replace(rows, predicted=replace(rows.predicted, distributions=None))
    alone = rule.uncapped(thresholds or _thresholds(prepared, plan, rows, segments))
    sets = alone.sets(task, rows.predicted, prepared.inputs.segment_grid(task, segments))
    measures = measure(task, prepared.loss, rows.truth, sets, rows.locate)
    # A tracked artifact gives the set of one averaged model, and any other joins those of all.
    is_union = exchangeable and trained.models.count > 1
    as_given = of_unions(prepared, trained, rule, sample) if is_union else measures
    judged = rows.take(np.arange(len(as_given)))
    sizes = _mean(judged, as_given[:, 2 + len(task.entries) : 2 + 2 * len(task.entries)])

    featureless = _without_features(rows)
    plain_size, plain_sizes = _featureless_sizes(prepared, plan, featureless, segments, rule)
    size, errors = float(_mean(judged, as_given[:, SIZE])), (_error(rows), _error(featureless))
    check = SubsetCheck(prepared.inputs, task, prepared.loss, plan.budget)
    piles = _piles(check, rows, measures)
    subsets = [*_subsets(check, rows, measures), *check.off_piles(piles)]
    figures: dict[str, Any] = {
        "risk_range": _risk_range(prepared, trained, alone, judged, as_given)
        if exchangeable
        else None,
        "held_out_size": size,
        "held_out_error": errors[0],
        "no_features": {"size": plain_size, "error": errors[1]},
        "held_out": _by_target(rows, featureless, sizes, plain_sizes)
        if task.target_type.numeric
        else {"accuracy": _accuracy(rows), "no_features_accuracy": _accuracy(featureless)},
        "piles": piles,
        "above_alpha": check.clearly_above(subsets, float(plan.budget.alpha)),
    }
    check.warn(figures["above_alpha"], notes, held_out=True)
    warn_of_one_offs(prepared, measures[:, LOSS], rows.unit_sizes, float(plan.budget.alpha))
    baseline = Baseline(size, errors[0], plain_size, errors[1], _follows_the_truth(rows))
    warn_if_featureless(task, size, baseline, notes)
    if task.target_type is TargetType.VALUES:
        _suggest_range(prepared, sets)
        examples, by_target = prepared.examples, figures["held_out"]["targets"]
        warn_of_leakage(examples.features, examples.truth, by_target, prepared.inputs.given, notes)
    elif not (task.target_type.numeric or prepared.inputs.given):
        examples = prepared.examples
        units = examples.unit_starts
        warn_of_recoding(examples.features, examples.truth, units, task.targets, notes)
    if prepared.examples.times is None:
        starts = rows.unit_starts
        places = np.flatnonzero(plan.assignment != TRAIN_ONLY)[sample[starts]]
        signed = _signed_errors_and_scores(rows.take(starts))
        warn_of_correlated_errors(prepared.examples.features.take(places), signed, notes)
    return baseline, figures


@np.errstate(all="ignore")
def of_unions(prepared: PreparedData, trained: Trained, rule: Rule, sample: Ints) -> Floats:
    """The measures of the first rows of a sample, under the sets that all the models give."""
    assert trained.as_if_new
    task, parts = prepared.task, []
    step = max(_PREDICTED_CELLS // (trained.models.count * len(task.outputs)), 1)
    with one_thread_each():
        for block in in_blocks(sample[:ROWS_AS_IF_NEW], step):
            rows, grid = trained.held_out.take(block), trained.segments[block]
            sets = rule.sets(
                task, trained.as_if_new(block), prepared.inputs.segment_grid(task, grid)
            )
            parts.append(measure(task, trained.loss, rows.truth, sets, rows.locate))
    return np.vstack(parts)


def of_own_models(prepared: PreparedData, trained: Trained, rule: Rule, sample: Ints) -> Floats:
    """The measures of the same rows, each under the set of the one model that never saw it."""
    task, first = prepared.task, sample[:ROWS_AS_IF_NEW]
    rows, grid = trained.held_out.take(first), trained.segments[first]
    sets = rule.uncapped().sets(task, rows.predicted, prepared.inputs.segment_grid(task, grid))
    return measure(task, trained.loss, rows.truth, sets, rows.locate)


def _risk_range(
    prepared: PreparedData, trained: Trained, alone: Rule, rows: HeldOutRows, measures: Floats
) -> dict[str, float]:
    """An estimate of the range in which this one artifact's risk lies. Nothing here is proved."""
    task, loss, losses = prepared.task, trained.loss, measures[:, LOSS]
    if floor := trained.floor:  # Its rows are many more, and its folds' models hardly differ.
        sample = sample_of(floor, floor.held_out)
        rows, grid = floor.held_out.take(sample), floor.segments[sample]
        sets = alone.sets(task, rows.predicted, prepared.inputs.segment_grid(task, grid))
        losses = loss.of(task, rows.truth, sets, rows.locate)
    least, span = float(loss.least), float(loss.most - loss.least)
    low, high = _likely_range((losses - least) / span, rows.unit_sizes)
    return {"low": least + span * low, "high": least + span * high, "share": _SHARE_IN_RANGE}


def _likely_range(losses: Floats, unit_sizes: Ints) -> tuple[float, float]:
    """Of the true mean of losses in [0, 1], by a beta distribution with their mean and variance."""
    units = np.floor(np.cumsum(1 / unit_sizes) - 0.5 / unit_sizes).astype(int)
    by_unit = np.bincount(units, losses) / np.bincount(units)
    # Half a unit with each extreme loss stands for what so few rows may not have shown (Jeffreys).
    count = len(by_unit) + 1.0
    mean, square = ((np.sum(np.clip(by_unit, 0, 1) ** power) + 0.5) / count for power in (1, 2))
    # Fractional losses vary less than 0 and 1 would, and so count as more of them.
    count *= mean * (1 - mean) / (square - mean**2)
    low, high = beta_quantiles(
        count * mean, count * (1 - mean), [(1 - _SHARE_IN_RANGE) / 2, (1 + _SHARE_IN_RANGE) / 2]
    )
    return float(low), float(high)


def beta_quantiles(a: float, b: float, levels: Sequence[float]) -> Floats:
    """By summing the density of the logit. Importing SciPy takes a tenth of a small calibration."""
    logits = np.log(a / b) + np.sqrt(1 / a + 1 / a**2 + 1 / b + 1 / b**2) * _DEVIATIONS
    logs = a * logits - (a + b) * np.logaddexp(0, logits)
    masses = np.exp(logs - logs.max())
    return levels_at(np.interp(levels, (np.cumsum(masses) - masses / 2) / masses.sum(), logits))


def _suggest_range(prepared: PreparedData, sets: Unions) -> None:
    """Name the natural ends that a target keeps to, where its sets do not."""
    truth, declared = prepared.examples.truth, prepared.task.description()["ranges"]
    for place, name in enumerate(prepared.task.targets):
        lower, upper, values = sets.lower[:, place], sets.upper[:, place], truth[:, place]
        low, high = declared.get(name, (-np.inf, np.inf))
        low = max(low, 0.0) if values.min() >= 0 else low
        # A share comes near its end, and a small amount seldom does.
        shares = (
            end for end in _ENDS_OF_SHARES if values.min() >= 0 and 0.9 * end <= values.max() <= end
        )
        high = min(high, next(shares, high))
        beyond = np.mean(
            ((lower < low) & np.isfinite(lower)) | ((upper > high) & np.isfinite(upper))
        )
        if beyond < _NOTICEABLY_BEYOND:
            continue
        span = f"{low:.12g}:{high:.12g}".removesuffix("inf")  # A second range replaces the first.
        for_all = not declared and low <= truth.min() and truth.max() <= high
        keeps, passes = "is never negative", "reach below 0. If it cannot be"
        if np.any(np.isfinite(upper) & (upper > high)):
            keeps, passes = f"lies from {low:g} to {high:g}", "reach beyond. If it always will"
        prepared.table.notes.assume(
            f"{quoted(name)} {keeps}, but {beyond:.0%} of held-out sets {passes}, --range "
            f"{span if for_all else quoted(f'{name}={span}')} narrows them at no cost."
        )
        return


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


def _featureless_sizes(
    prepared: PreparedData, plan: Plan, rows: HeldOutRows, segments: Ints, rule: Rule
) -> tuple[float, Floats]:
    """The mean size with no features, and each entry's. For numbers it is between quantiles."""
    task, loss, truth = prepared.task, prepared.loss, rows.truth
    if not (task.target_type.numeric and loss.counts_misses):
        plain = rule.uncapped(_thresholds(prepared, plan, rows, segments))
        sets = plain.sets(task, rows.predicted, prepared.inputs.segment_grid(task, segments))
        return float(_mean(rows, task.sizes(sets)[0])), _mean(rows, task.sizes(sets)[1])
    alpha, side = float(plan.budget.alpha), task.description()["side"]
    if not loss.is_missed_share(task):  # A row is missed if any of its targets is.
        ranks = (truth.argsort(axis=0).argsort(axis=0) + 0.5) / len(truth)
        tails = {"upper": 1 - ranks, "lower": ranks}.get(side, 1 - np.abs(2 * ranks - 1))
        alpha = float(np.quantile(tails.min(axis=1), alpha))
    levels = {"upper": (0.5, 1 - alpha), "lower": (alpha, 0.5)}.get(
        side, (alpha / 2, 1 - alpha / 2)
    )
    low, high = np.quantile(
        truth, levels, axis=0, method="inverted_cdf", weights=1 / rows.unit_sizes
    )
    return float(np.mean(high - low)), np.asarray(high - low)


def _follows_the_truth(rows: HeldOutRows) -> bool:
    """Whether numbers rank clearly as their predictions do, which no heavy tail can hide."""
    if not rows.space.target_type.numeric or not np.ptp(rows.truth, axis=0).all():
        return False

    def ranks(values: Floats) -> Floats:
        ordered = np.sort(values)
        return np.searchsorted(ordered, values) + np.searchsorted(ordered, values, "right") + 0.0

    with np.errstate(all="ignore"):
        pairs = zip(rows.truth.T, rows.predicted.centres[0].T, strict=True)
        correlation = np.mean([np.corrcoef(ranks(one), ranks(other))[0, 1] for one, other in pairs])
    return bool(correlation > max(_CLEAR_CORRELATION, 3 / np.sqrt(rows.units)))


def _piles(check: SubsetCheck, rows: HeldOutRows, measures: Floats) -> dict[str, Any]:
    """By target, any value that many rows share, and the risk among the other rows."""
    if check.task.target_type is not TargetType.VALUES or not check.loss.counts_misses:
        return {}
    piles, starts = {}, rows.unit_starts
    for place, name in enumerate(check.task.targets):
        values, counts = np.unique(rows.truth[:, place], return_counts=True)
        value, share = float(values[counts.argmax()]), counts.max() / counts.sum()
        if _SHARE_IN_A_PILE <= share < 1 and counts.max() > 2:
            losses = np.where(rows.truth[:, place] == value, np.nan, measures[:, 2 + place])
            (risk,), (units,) = _risks_over_units(losses[:, None], starts)
            piles[name] = {
                "value": value,
                "share": float(share),
                "other_risk": risk,
                "other_units": units,
            }
    return piles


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
        "size": sizes,
        "error": _mean(rows, np.abs(_residuals(rows))),
        "no_features_size": featureless_sizes,
        "no_features_error": _mean(rows, np.abs(_residuals(featureless))),
    }
    entries = enumerate(rows.space.entries)
    return {"targets": {name: {k: float(v[i]) for k, v in figures.items()} for i, name in entries}}


def _accuracy(rows: HeldOutRows) -> float:
    probabilities = rows.predicted.centres[0]
    if rows.space.target_type is TargetType.CLASSES:
        return float(_mean(rows, probabilities.argmax(axis=1) == rows.truth[:, 0]))
    return float(_mean(rows, np.mean((probabilities > 0.5) == rows.truth, axis=1)))


def _risks_over_units(losses: Floats, starts: Ints) -> tuple[list[float], list[int]]:
    """For each column, the mean loss of the units that have any, and how many those are."""
    counts = np.add.reduceat(~np.isnan(losses), starts, dtype=int)
    by_unit = np.add.reduceat(np.nan_to_num(losses), starts) / np.maximum(counts, 1)
    units = (counts > 0).sum(axis=0)
    return (by_unit.sum(axis=0) / np.maximum(units, 1)).tolist(), units.tolist()


def _subsets(check: SubsetCheck, rows: HeldOutRows, measures: Floats) -> list[Subset]:
    task, starts = rows.space, rows.unit_starts
    losses = measures[:, 2 : 2 + len(task.entries)]
    if task.target_type is TargetType.CLASSES:
        losses = np.where(task.learning_targets(rows.truth) > 0, measures[:, [LOSS]], np.nan)
    risks, units = _risks_over_units(losses, starts)
    if task.target_type is not TargetType.CLASSES:
        return check.entries(risks, units)
    figures = zip(task.outputs, risks, units, strict=True)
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
