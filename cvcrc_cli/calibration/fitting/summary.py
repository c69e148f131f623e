"""The calibration report: what was assumed, what was found, and what is guaranteed."""

import platform
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from functools import cache
from importlib.metadata import PackageNotFoundError, version
from typing import Any

import numpy as np

from cvcrc_cli.basics.folds import TRAIN_ONLY
from cvcrc_cli.basics.options import ModelOptions
from cvcrc_cli.basics.schema import TargetType
from cvcrc_cli.basics.version import __version__
from cvcrc_cli.calibration.artifact import Artifact, DriftSummary, Rule
from cvcrc_cli.calibration.fitting.advice import advise
from cvcrc_cli.calibration.fitting.fold_models import Trained
from cvcrc_cli.calibration.fitting.held_out import (
    held_out_figures,
    mean_size,
    own_risk,
    segment_sample,
)
from cvcrc_cli.calibration.fitting.plan import Plan
from cvcrc_cli.calibration.fitting.prepared_data import PreparedData
from cvcrc_cli.conformal.threshold import smallest_threshold

_LIBRARIES = ("numpy", "pandas", "pyarrow", "scikit-learn", "numba", "jax")
_CHARTED_SEGMENTS = 4
_OTHER_ALPHAS = (Fraction(1, 4), Fraction(1, 2), Fraction(1), Fraction(3, 2), Fraction(2))


def assemble(
    prepared: PreparedData,
    plan: Plan,
    trained: Trained,
    rule: Rule,
    model: ModelOptions,
    drift: DriftSummary,
) -> Artifact:
    """The artifact, with its report."""
    task, inputs, method = prepared.task, prepared.inputs, plan.method
    segments = _segment_figures(prepared, plan, trained, rule)
    lambdas = {name: part["lambda"] for name, part in zip(inputs.segments, segments, strict=False)}
    solved = rule.thresholds is not None
    advise(prepared, plan, trained, rule)
    kinds = {column.name: str(column.kind) for column in inputs.features}
    places = {name: place for place, name in enumerate(prepared.roles.candidates)}

    def in_file_order(names: Iterable[str]) -> list[str]:
        return sorted(names, key=lambda name: places.get(name, len(places)))

    baseline, held_out = held_out_figures(
        prepared, plan, trained, rule.thresholds if method.fixed_threshold else None
    )
    rows, loss = len(prepared.examples), prepared.loss
    artifact = Artifact(
        inputs, task, loss, trained.models, rule, drift, trained.model_name, rows, baseline, {}
    )
    report = {
        **artifact.terms("task method bound loss loss_range weights score model"),
        "params": {
            key: value if _is_plain(value) else repr(value) for key, value in model.params.items()
        },
        **artifact.terms("alpha risk_bound confidence side ranges whole guarantee"),
        "conditions": _conditions(prepared, plan),
        "rows": rows,
        "dropped_rows": prepared.dropped_rows,
        "held_out_rows": int(np.sum(plan.assignment != TRAIN_ONLY)),
        "row_noun": task.row_noun,
        "groups": sum(prepared.segment_sizes) if inputs.group else None,
        "folds": method.folds,
        "shared_trunk": method.shared,
        "level": min(part["level"] for part in segments) if solved else None,
        "lambda": (lambdas or segments[0]["lambda"]) if solved else None,
        "held_out_risk": _overall_risk(plan, trained, rule),
        "at_floor": bool(rule.floor)
        and rule.thresholds != method.solve(trained.curves, plan.budget),
        "risk_range": own_risk(prepared, plan, trained, rule.thresholds),
        **held_out,
        "segments": dict(zip(inputs.segments, segments, strict=False)),
        "targets": list(task.targets),
        "outputs": list(task.outputs),
        "features": in_file_order(kinds),
        "types": {name: kinds[name] for name in in_file_order(kinds)},
        "required_columns": list(dict.fromkeys([*inputs.ids, *in_file_order(inputs.needed(task))])),
        "ignored": prepared.roles.left_out,
        "ids": list(inputs.ids),
        "group": inputs.group,
        "segment": inputs.segment,
        "time": prepared.roles.time,
        "seed": plan.seed,
        "fingerprint": prepared.examples.fingerprint,
        "versions": dict(_versions()),
        "charts": [
            _chart(prepared, plan, trained, s)
            for s in range(len(segments))[:_CHARTED_SEGMENTS]
            if plan.budget.sides == 1
        ],
        **prepared.table.notes.as_report(),
    }
    return replace(artifact, report=report)


def _is_plain(value: object) -> bool:
    return value is None or isinstance(value, bool | int | float | str)


def _segment_figures(
    prepared: PreparedData, plan: Plan, trained: Trained, rule: Rule
) -> list[dict[str, Any]]:
    figures = []
    for segment, units in enumerate(prepared.segment_sizes):
        part: dict[str, Any] = {
            "units": units,
            "level": None,
            "lambda": None,
            "held_out_risk": None,
        }
        if rule.thresholds:
            # Two sides add up to an interval's figures, as its width is the sum of theirs.
            sides = slice(segment, None, len(prepared.segment_sizes))
            pairs = list(zip(trained.curves[sides], rule.thresholds[sides], strict=True))
            part["level"] = float(plan.method.level(plan.budget, segment)) * len(pairs)
            part["lambda"] = sum(threshold for _, threshold in pairs)
            part["held_out_risk"] = float(sum(curve.at(threshold) for curve, threshold in pairs))
        figures.append(part)
    return figures


def _overall_risk(plan: Plan, trained: Trained, rule: Rule) -> float | None:
    if not rule.thresholds:
        return None
    sizes = plan.method.fold_sizes
    parts = zip(trained.curves, rule.thresholds, sizes * plan.budget.sides, strict=True)
    return float(sum(curve.at(value) * size for curve, value, size in parts) / sum(sizes))


def _conditions(prepared: PreparedData, plan: Plan) -> list[str]:
    """What the guarantee needs beyond exchangeable rows."""
    conditions = {
        "The model behind the predictions must not have been trained on these rows.": (
            prepared.ready_made and prepared.examples.times is None
        ),
        "Folds from --fold-column carry the guarantee only if they were drawn at random.": (
            prepared.roles.fold
        ),
        "The guarantee is for sequences long enough to calibrate on, whose history ends at an "
        "event "
        'chosen by count. It does not hold for a history cut at a clock time, such as "now".': (
            prepared.task.target_type is TargetType.EVENTS
        ),
    }
    applying = [condition for condition, applies in conditions.items() if applies]
    return [*plan.method.conditions(prepared.unit_noun), *applying]


def _chart(prepared: PreparedData, plan: Plan, trained: Trained, segment: int) -> dict[str, Any]:
    """Held-out figures for one model's set. The union that `predict` gives is wider."""
    rows = segment_sample(trained, segment)
    curve, scores = prepared.loss.curve(rows), rows.task.entry_scores(rows.truth, rows.predicted)
    lowest, highest = np.quantile(scores, [0.02, 0.998], method="lower")
    thresholds = np.linspace(lowest if rows.task.signed else 0, highest, 60).tolist()
    budget, alphas = plan.budget, []
    for multiple in _OTHER_ALPHAS if plan.method.fixed_threshold else ():
        alpha = budget.least + multiple * (budget.alpha - budget.least)
        other = replace(budget, alpha=alpha)
        if alpha < budget.most and plan.method.reaches(other):
            threshold = smallest_threshold(curve, plan.method.level(other, segment))
            size = mean_size(rows, threshold)
            alphas.append({"alpha": float(alpha), "lambda": threshold, "one_model_size": size})
    return {
        "segment": prepared.inputs.segments[segment] if prepared.inputs.segments else None,
        "lambdas": thresholds,
        "held_out_risks": [float(curve.at(threshold)) for threshold in thresholds],
        "other_alphas": alphas,
    }


@cache
def _versions() -> dict[str, str]:
    versions = {"cvcrc": __version__, "python": platform.python_version()}
    for library in _LIBRARIES:
        with suppress(PackageNotFoundError):
            versions[library] = version(library)
    return versions
