"""Quantiles, means and chances from each row's distribution, and checks of them and of classes.

None of these is guaranteed, as the sets are.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from cvcrc_cli.basics.arrays import Floats
from cvcrc_cli.basics.options import OutputOptions, exact, several
from cvcrc_cli.basics.schema import TargetType
from cvcrc_cli.calibration.artifact import Artifact
from cvcrc_cli.calibration.core import Trained
from cvcrc_cli.calibration.prediction.issuing import Issued
from cvcrc_cli.calibration.prediction.means import Means
from cvcrc_cli.calibration.tasks.base import Task
from cvcrc_cli.calibration.tasks.intervals import Intervals
from cvcrc_cli.conformal.distribution import POSITIONS, Estimates, positions_of
from cvcrc_cli.conformal.intervals import rounded
from cvcrc_cli.conformal.predictions import RawPredictions
from cvcrc_cli.conformal.totals import Errors
from cvcrc_cli.tables.cells.floats import to_arrow

_CHECKED_LEVELS = np.array([0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95])
_PROBABILITY_BINS = 10
_USUAL_POSITION = float(positions_of(np.array(0.95)))


def estimates_of(task: Task[Any], issued: Issued) -> Estimates:
    """Within any declared range, and spread out where a row's set was widened."""
    estimates = issued.predicted.raw.estimates()
    if filled := issued.filled:
        # Their usual interval then reaches from the lowest one's lower end to the highest's upper.
        each = np.array([one.estimates().curves for one in filled.predictions])
        low, high = each.min(axis=0), each.max(axis=0)
        leaning = np.clip(POSITIONS / _USUAL_POSITION, -1, 1)
        curves = (low + high + leaning * (high - low)) / 2
        estimates.curves[filled.rows] = np.sort(curves)
    return _within_range(task, estimates)


def _within_range(task: Task[Any], estimates: Estimates) -> Estimates:
    if not (isinstance(task, Intervals) and (ranges := task.ranges)):
        return estimates
    floors, ceilings = np.clip(
        [estimates.floors, estimates.ceilings], ranges.lowest, ranges.highest
    )
    return replace(
        estimates, floors=floors, ceilings=ceilings, whole=estimates.whole | ranges.whole
    )


def limits_of(artifact: Artifact) -> tuple[Floats, Floats]:
    """Each target's least and most: the ends of a declared range, or where targets are piled."""
    task, zeros = artifact.task, np.zeros((1, len(artifact.task.targets)))
    if distributions := artifact.models.distributions:
        estimates = _within_range(task, distributions.average.estimates(zeros, zeros))
        return estimates.floors, estimates.ceilings
    if isinstance(task, Intervals) and task.ranges:
        return np.array(task.ranges.lowest), np.array(task.ranges.highest)
    return zeros[0] - np.inf, zeros[0] + np.inf


def means_and_spreads_of(task: Task[Any], issued: Issued) -> tuple[Floats, Floats]:
    """Both are rows by targets."""
    raw = issued.predicted.raw
    if not raw.distributions:
        return _without_distribution(task, raw)
    estimates = estimates_of(task, issued)
    return estimates.means(), estimates.spreads()


def errors_of(trained: Trained) -> Errors | None:
    """What a total needs of every row that was predicted out of sample. It is for numbers only."""
    rows = (trained.floor or trained).held_out
    task, raw = rows.space, rows.predicted
    if not isinstance(task, Intervals) or task.target_type is not TargetType.VALUES:
        return None
    if raw.distributions:
        assert raw.owners is not None
        scales = np.broadcast_to(raw.scales, raw.centres.shape)[0]
        own = raw.distributions.own_estimates(raw.centres[0], scales, raw.owners)
        own = _within_range(task, own)
        means, spreads = own.means(), own.spreads()
    else:
        means, spreads = _without_distribution(task, raw)
    return Errors(rows.truth - means, spreads, rows.unit_starts)


def _without_distribution(task: Task[Any], raw: RawPredictions) -> tuple[Floats, Floats]:
    """The prediction then stands for the mean, and the scale for the spread."""
    assert isinstance(task, Intervals)
    means = task.predictions(raw)
    return means, np.broadcast_to(raw.scales.mean(axis=0), means.shape)


def estimate_columns(
    artifact: Artifact, issued: Issued, options: OutputOptions
) -> dict[str, pa.Array]:
    """Those that the options ask for, target by target."""
    estimates, found = estimates_of(artifact.task, issued), {}
    if options.mean:
        found["mean"] = estimates.means()
    for name, values, estimate in (
        ("quantile", options.quantile, lambda level: estimates.quantiles(level[None])[..., 0]),
        ("chance_above", options.above, estimates.chances_above),
        ("chance_below", options.below, estimates.chances_below),
    ):
        for value in several(values):
            found[f"{name}_{str(value).strip()}"] = estimate(np.array(float(exact(value, name))))
    if options.digits is not None:
        found = {name: rounded(values, options.digits, 0) for name, values in found.items()}
    return {
        f"{target}_{name}": to_arrow(values[:, place])
        for place, target in enumerate(artifact.task.targets)
        for name, values in found.items()
    }


def measure_estimates(artifact: Artifact, issued: Issued) -> Floats:
    """Rows by the measures from which `estimate_figures` judges numbers or probabilities."""
    task, truth = artifact.task, issued.predicted.chunk.rows.truth
    if artifact.models.distributions:
        estimates = estimates_of(task, issued)
        under, over = (
            estimates.chances_below(truth)[..., None],
            estimates.chances_above(truth)[..., None],
        )
        # A truth that ties with a quantile, as a 0 may, lies below it in proportion.
        shares = np.clip((_CHECKED_LEVELS - under) / np.maximum(1 - over - under, 1e-12), 0, 1)
        return np.column_stack([estimates.crps(truth).mean(axis=1), shares.mean(axis=1)])
    if task.target_type.numeric:
        return np.zeros((len(truth), 0))
    chances, sets = issued.predicted.raw.centres.mean(axis=0), issued.by_alpha[0]
    happened = task.learning_targets(truth)
    is_a_class = task.target_type is TargetType.CLASSES
    # A class that calibration never saw had the probability 0.
    brier = ((chances - happened) ** 2).sum(axis=1) + is_a_class * ~happened.any(axis=1)
    single = (sets.members.sum(axis=1) == 1) & ~sets.anything
    wrong = np.where(single, task.missed(truth, sets)[:, 0], np.nan)
    bins = np.minimum(chances * _PROBABILITY_BINS, _PROBABILITY_BINS - 1).astype(int)
    bins += _PROBABILITY_BINS * np.arange(len(truth))[:, None]
    sums = [
        np.bincount(bins.ravel(), values.ravel(), _PROBABILITY_BINS * len(truth))
        for values in (np.ones_like(chances), chances, happened)
    ]
    return np.column_stack([brier, single, wrong, *np.reshape(sums, (3, -1, _PROBABILITY_BINS))])


def estimate_figures(artifact: Artifact, means: Means) -> dict[str, Any]:
    """The report's keys. Those that do not apply are None."""
    figures: dict[str, Any] = dict.fromkeys(
        ("crps", "brier_score", "single_share", "single_risk", "reliability")
    )
    target_type = artifact.task.target_type
    if means.rows and artifact.models.distributions:
        crps, *shares = means.result(1 + len(_CHECKED_LEVELS))[0].tolist()
        figures |= {
            "crps": crps,
            "reliability": {"stated": _CHECKED_LEVELS.tolist(), "observed": shares},
        }
    elif means.rows and not target_type.numeric:
        values = means.result(3 + 3 * _PROBABILITY_BINS)[0]
        counts, *sums = values[3:].reshape(3, -1)
        stated, observed = ((own[counts > 0] / counts[counts > 0]).tolist() for own in sums)
        rows = np.rint(means.rows * counts[counts > 0]).tolist()
        figures["reliability"] = {"stated": stated, "observed": observed, "counts": rows}
        figures["brier_score"] = float(values[0])
        if target_type is TargetType.CLASSES:
            figures["single_share"] = float(values[1])
            figures["single_risk"] = float(values[2]) if values[1] else None
    return figures
