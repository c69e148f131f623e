"""From prepared rows to the artifact and its report: what was assumed, found and guaranteed."""

import platform
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cache
from importlib.metadata import PackageNotFoundError, version
from typing import Any, Generic, Self, TypeVar

import numpy as np

from cvcrc_cli.basics.notes import Notes
from cvcrc_cli.basics.options import Compute
from cvcrc_cli.basics.python_names import flags_of
from cvcrc_cli.basics.schema import Features, Kind, TargetType
from cvcrc_cli.basics.version import __version__
from cvcrc_cli.calibration.artifact import Artifact, DriftSummary
from cvcrc_cli.calibration.core import Plan, Trained, solve
from cvcrc_cli.calibration.donors import Donors
from cvcrc_cli.calibration.fitting.advice import advise
from cvcrc_cli.calibration.fitting.held_out import (
    held_out_figures,
    mean_size,
    segment_sample,
)
from cvcrc_cli.calibration.fitting.plan import make_plan
from cvcrc_cli.calibration.fitting.prepared_data import PreparedData
from cvcrc_cli.calibration.fitting.repeats import check_copies
from cvcrc_cli.calibration.fitting.replicates import warn_of_replicates
from cvcrc_cli.calibration.monitoring.drift import summarise
from cvcrc_cli.calibration.prediction.estimates import errors_of
from cvcrc_cli.calibration.prediction.importance import (
    MOST_ROWS,
    NO_IMPORTANCE,
    Judged,
    importance,
    require_features,
)
from cvcrc_cli.conformal.folds import TRAIN_ONLY
from cvcrc_cli.conformal.rule import Rule
from cvcrc_cli.conformal.threshold import smallest_threshold

_LIBRARIES = ("numpy", "pandas", "pyarrow", "scikit-learn", "numba", "jax")
_CHARTED_SEGMENTS = 4
_OTHER_ALPHAS = (Fraction(1, 4), Fraction(1, 2), Fraction(1), Fraction(3, 2), Fraction(2))


Made = TypeVar("Made", bound=Artifact)


def calibrate_prepared(prepared: PreparedData, compute: Compute) -> Artifact:
    """The artifact of rows that have no order in time, and are in their canonical one."""
    if prepared.settings.importance:
        require_features(prepared.inputs, prepared.task)
    rows_per_copy = check_copies(prepared.examples, prepared.table.notes)
    warn_of_replicates(prepared, has_copies=rows_per_copy > 1)
    plan = make_plan(prepared, prepared.settings.method)
    trained = prepared.train(plan, compute)
    rule = solve(trained, plan)
    summary = _drift_summary(prepared, plan.seed, rows_per_copy)
    artifact = replace(unreported(prepared, trained, rule, summary), donors=_donors(prepared, plan))
    artifact = replace(artifact, errors=errors_of(trained))
    return Calibration.of(artifact, prepared, plan, trained, rule).reported()


def _donors(prepared: PreparedData, plan: Plan) -> Donors | None:
    """Those of a split are its training rows, since the proof of `select` needs that."""
    training = np.flatnonzero(plan.assignment == TRAIN_ONLY)
    # The texts that stand in for an empty one are drawn from all rows.
    has_texts = any(column.kind is Kind.TEXT for column in prepared.inputs.features)
    if plan.method.has_folds or prepared.ready_made or has_texts or len(training) < 2:
        return prepared.donors()
    donors = prepared.donors(training)
    return donors and replace(donors, never_held_out=True)


def _drift_summary(prepared: PreparedData, seed: int, rows_per_copy: float) -> DriftSummary:
    """Of the population that the guarantee is for."""
    examples, columns = prepared.examples, prepared.inputs.features
    if prepared.like and (new := prepared.like.unlabelled):
        # A category that no labelled row has stays an unseen one.
        is_known = ~(new.values >= [column.first_unseen for column in columns]).any(axis=1)
        known = Features(new.values[is_known], columns)
        return summarise(known if len(known) else examples.features, 1.0, None)
    if examples.eligible is not None:
        examples = examples.take(np.flatnonzero(examples.eligible))
    if examples.groups is None:
        return summarise(examples.features, rows_per_copy, None)
    sizes = examples.unit_sizes
    one_of_each = examples.features.take(
        examples.unit_starts + examples.random(seed).integers(sizes)
    )
    # A later table that does not name its groups is taken to have only the largest.
    return summarise(examples.features, float(sizes.max()), one_of_each, examples.groups)


def unreported(
    prepared: PreparedData, trained: Trained, rule: Rule, drift: DriftSummary
) -> Artifact:
    """The artifact's working parts. `Calibration` adds its baseline and its report."""
    parts = prepared.inputs, prepared.task, prepared.loss, trained.models, rule, drift
    options = flags_of(prepared.settings, prepared.table.options)
    return Artifact(*parts, trained.model_name, len(prepared.examples), None, {}, options=options)


@dataclass(frozen=True)
class Calibration(Generic[Made]):
    """An artifact that lacks only its report, beside all that the report is built from.

    Until then a job may still change the artifact, and add to the notes.
    """

    artifact: Made
    prepared: PreparedData
    plan: Plan
    trained: Trained
    rule: Rule
    """The rule whose thresholds are reported."""
    held_out: dict[str, Any]

    @classmethod
    def of(
        cls, artifact: Made, prepared: PreparedData, plan: Plan, trained: Trained, rule: Rule
    ) -> Self:
        """Examines the held-out rows, and notes what they show."""
        advise(prepared, plan, trained, rule)
        baseline, held_out = held_out_figures(prepared, plan, trained, rule, artifact.exchangeable)
        return cls(replace(artifact, baseline=baseline), prepared, plan, trained, rule, held_out)

    @property
    def notes(self) -> Notes:
        return self.prepared.table.notes

    def reported(self, **more: Any) -> Made:
        """The finished artifact. `more` are the figures that only its own kind has."""
        artifact, params = self.artifact, self.prepared.settings.model.params
        report = {
            **artifact.terms("task method bound loss loss_range weights score model"),
            "params": {key: v if _is_plain(v) else repr(v) for key, v in params.items()},
            **artifact.terms("alpha risk_bound confidence side ranges whole guarantee"),
            "conditions": [*artifact.conditions, *_conditions(self.prepared)],
            **self._figures(),
            **self._columns(),
            "seed": self.plan.seed,
            "fingerprint": self.prepared.examples.fingerprint,
            "versions": dict(_versions()),
            "charts": self._charts(),
            **self.notes.as_report(),
            **more,
        }
        return replace(artifact, report=report)

    def _figures(self) -> dict[str, Any]:
        """How the rows were used, and what the held-out ones showed."""
        prepared, plan, trained, rule = self.prepared, self.plan, self.trained, self.rule
        inputs, method, solved = prepared.inputs, plan.method, rule.thresholds is not None
        segments = _segment_figures(prepared, plan, trained, rule)
        by_name = dict(zip(inputs.segments, segments, strict=False))
        lambdas = {name: part["lambda"] for name, part in by_name.items()}
        held_out, like = int(np.sum(plan.assignment != TRAIN_ONLY)), prepared.like
        return {
            "rows": self.artifact.rows,
            "dropped_rows": prepared.dropped_rows,
            "held_out_rows": held_out,
            "like": like
            and {
                "labelled": like.unlabelled is None,
                "held_out_rows": held_out,
                "table": like.label,
            },
            "row_noun": prepared.task.row_noun,
            "groups": len(prepared.examples.unit_starts) if inputs.has_groups else None,
            "folds": method.folds,
            "shared_trunk": method.design == "trunk",
            "design": method.design,
            "capped": method.capped,
            "bags": len(trained.models.models) if method.design == "bags" else None,
            "level": min(part["level"] for part in segments) if solved else None,
            "lambda": (lambdas or segments[0]["lambda"]) if solved else None,
            "held_out_risk": _overall_risk(plan, trained, rule),
            "at_floor": bool(rule.floor)
            and rule.thresholds != method.solve(trained.curves, plan.budget),
            **self.held_out,
            **(self._importance() if prepared.settings.importance else NO_IMPORTANCE),
            "segments": by_name,
        }

    def _importance(self) -> dict[str, Any]:
        folds, examples = self.plan.assignment, self.prepared.examples
        held_out = np.flatnonzero(folds != TRAIN_ONLY)
        rows = np.random.default_rng(0).permutation(held_out)[:MOST_ROWS]
        judged = Judged(examples.features, examples.truth, examples.segments, folds).take(rows)
        return importance(self.artifact, judged, self.notes, hurry=True)

    def _columns(self) -> dict[str, Any]:
        """What each column is for. Lists of features are in the file's order."""
        task, inputs, roles = self.prepared.task, self.prepared.inputs, self.prepared.roles
        kinds = {column.name: str(column.kind) for column in inputs.features}
        places = {name: place for place, name in enumerate(roles.candidates)}

        def in_file_order(names: Iterable[str]) -> list[str]:
            return sorted(names, key=lambda name: places.get(name, len(places)))

        required = [*self.artifact.key_columns, *inputs.ids, *in_file_order(inputs.needed(task))]
        return {
            "targets": list(task.targets),
            "outputs": list(task.outputs),
            "features": in_file_order(kinds),
            "types": {name: kinds[name] for name in in_file_order(kinds)},
            "text_features": in_file_order(roles.texts),
            "required_columns": list(dict.fromkeys(required)),
            "ignored": roles.left_out,
            "ids": list(inputs.ids),
            "group": inputs.group,
            "replicates": inputs.replicates,
            "segment": inputs.segment,
            "time": roles.time,
        }

    def _charts(self) -> list[dict[str, Any]]:
        count = len(self.prepared.segment_sizes) if self.plan.budget.sides == 1 else 0
        segments = range(min(count, _CHARTED_SEGMENTS))
        return [_chart(self.prepared, self.plan, self.trained, segment) for segment in segments]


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


def _conditions(prepared: PreparedData) -> list[str]:
    """What the guarantee needs of the way that this table was made."""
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
    if like := prepared.like:
        conditions[f"Here that means rows like those of {like.label}."] = like.unlabelled is None
        conditions[
            f"Here that means the labelled rows, reweighted to resemble those of {like.label}. It "
            "holds for the latter only if the target depends on the features as it did, and as far "
            "as the estimated weights are right."
        ] = like.unlabelled is not None
    return [condition for condition, applies in conditions.items() if applies]


def _chart(prepared: PreparedData, plan: Plan, trained: Trained, segment: int) -> dict[str, Any]:
    """Held-out figures for one model's set. The union that `predict` gives is wider."""
    rows = segment_sample(trained, segment)
    curve, scores = prepared.loss.curve(rows), rows.space.entry_scores(rows.truth, rows.predicted)
    lowest, highest = np.quantile(scores, [0.02, 0.998], method="lower")
    thresholds = np.linspace(lowest if rows.space.signed else 0, highest, 60).tolist()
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
