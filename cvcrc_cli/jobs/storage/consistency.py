"""Checks that a loaded artifact's parts fit together, so that a bad one fails as an artifact."""

from typing import Any

import numpy as np

from cvcrc_cli.basics.schema import Column, Features, Kind
from cvcrc_cli.basics.usercode import holds_user_code
from cvcrc_cli.calibration.artifact import Artifact, DriftSummary
from cvcrc_cli.calibration.tasks.base import Task
from cvcrc_cli.conformal.rule import HeldOutScores
from cvcrc_cli.timeseries.panels.artifact import TrackedPanel
from cvcrc_cli.timeseries.rows.artifact import TrackedRows
from cvcrc_cli.timeseries.tracking.artifact import TrackedArtifact


def check_consistent(artifact: Artifact) -> None:
    """Raises whatever using the artifact would."""
    inputs, task, loss, rule = artifact.inputs, artifact.task, artifact.loss, artifact.rule
    held, models, segments = rule.held_out, artifact.models, inputs.segmentation.count
    folds, tracked = models.count, artifact if isinstance(artifact, TrackedArtifact) else None
    is_a_panel = isinstance(artifact, TrackedPanel)
    # Updates add segments, of which calibration held no row out.
    calibrated = len(rule.method.fold_sizes) if tracked else segments
    cells = segments * (tracked.steps if tracked else 1)
    lowest = -np.inf if task.signed or (tracked and not task.target_type.numeric) else 0.0
    sound = {
        "segments": len(inputs.segments) == segments * bool(inputs.segment)
        and len(inputs.segmentation.words) == len(inputs.segmentation.columns),
        "score": task.score in task.score_names(),
        "loss": loss.least < rule.alpha < loss.most and len(loss.weights) == len(task.outputs),
        "weights": min(loss.weights) >= 0
        and 0 < sum(loss.weights) < 2**31
        and 0 < loss.unseen_weight <= max(loss.weights),
        "thresholds": rule.thresholds is None
        or (
            len(rule.thresholds) == cells * len(task.sides)
            and all(v >= lowest for v in rule.thresholds)
        ),
        "held-out scores": _scores_fit(held, task, lowest, calibrated)
        and (is_a_panel or np.array_equal(np.unique(held.folds), np.arange(folds))),
        "floor": not rule.floor or _scores_fit(rule.floor, task, lowest, calibrated),
        "drift summary": _fits(artifact.drift, inputs.features),
        "donors": not artifact.donors or artifact.donors.is_sound,
        "errors": not artifact.errors or artifact.errors.fit_targets(len(task.targets)),
        "method": rule.method.folds == folds
        and len(rule.method.fold_sizes) in (0, calibrated)
        and min([artifact.rows, *rule.method.fold_sizes]) > 0
        and bool(artifact.terms("guarantee")),
        "state": bool(tracked) == bool(inputs.time)
        and (not tracked or tracked.tracker.fits(task, loss, cells)),
        "corrections": not isinstance(artifact, TrackedRows)
        or len(artifact.corrections.correctors) in (1, segments),
    }
    for part, holds in sound.items():
        if not holds:
            raise ValueError(f"the {part} cannot be right")

    if holds_user_code(models) or is_a_panel:
        return  # A user's estimator may rightly refuse a made-up row, and a panel's need a past.
    probe = Features(np.zeros((1, len(inputs.features))), inputs.features)
    with np.errstate(all="ignore"):
        predicted = artifact.predict_raw(probe, np.zeros(1, dtype=int))
        if predicted.centres.shape != (1 if tracked else folds, 1, len(task.outputs)):
            raise ValueError("the models predict other outputs than the task has")
        task.sizes(rule.sets(task, predicted, inputs.segment_grid(task, np.zeros(1, dtype=int))))


def _scores_fit(held: HeldOutScores, task: Task[Any], lowest: float, segments: int) -> bool:
    rows = len(held.folds)
    return bool(
        held.scores.dtype == np.float64
        and held.shares.shape == (rows, len(task.entries))
        and held.scores.shape == (rows, len(task.entries) * len(task.sides))
        and held.folds.shape == held.totals.shape == held.segments.shape == (rows,)
        and held.shares.dtype == held.totals.dtype == np.int64
        and np.all(held.scores >= lowest)
        and np.all(held.totals > 0)
        and _predictions_fit(held, task)
        and np.array_equal(np.unique(held.segments), np.arange(segments))
    )


def _predictions_fit(held: HeldOutScores, task: Task[Any]) -> bool:
    if held.truth is None:
        return True
    predicted, shape = held.predicted, (1, len(held.folds), len(task.outputs))
    shapes = predicted.centres.shape, predicted.scales.shape, predicted.scales_below.shape
    return (
        held.truth.shape == held.shares.shape and shapes[0] == np.broadcast_shapes(*shapes) == shape
    )


def _fits(drift: DriftSummary, columns: tuple[Column, ...]) -> bool:
    questions = 0
    for column, cut_points in zip(columns, drift.cut_points, strict=True):
        is_category = column.kind is Kind.CATEGORY
        if is_category and (
            cut_points.spikes or not set(cut_points.values) <= set(range(len(column.levels)))
        ):
            return False
        questions += len(cut_points.values) + len(cut_points.spikes) + (2 if is_category else 1)
    for answers in filter(None, (drift.of_rows, drift.of_groups)):
        possible = all(0 <= count <= answers.rows > 0 for count in answers.counts)
        if not possible or len(answers.counts) != questions:
            return False
    ranges = [len(ends) == 2 and np.isfinite(ends).all() for ends in drift.date_ranges.values()]
    return drift.rows_per_unit >= 1 and all(ranges) and len(drift.extents) == len(columns)
