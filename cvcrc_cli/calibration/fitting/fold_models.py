"""Training a plan's models, and finding the rule from their held-out scores."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from cvcrc_cli.basics.arrays import Floats, Ints
from cvcrc_cli.basics.captured_output import captured_output
from cvcrc_cli.basics.errors import DataError
from cvcrc_cli.basics.folds import TRAIN_ONLY
from cvcrc_cli.basics.limits import require_memory
from cvcrc_cli.basics.notes import Notes
from cvcrc_cli.basics.options import Compute
from cvcrc_cli.basics.predictions import RawPredictions
from cvcrc_cli.basics.threads import worker_count
from cvcrc_cli.calibration.fitting.given import given_model
from cvcrc_cli.calibration.fitting.plan import Plan
from cvcrc_cli.calibration.fitting.prepared_data import PreparedData
from cvcrc_cli.calibration.rule import HeldOutScores, Rule
from cvcrc_cli.conformal.losses.base import HeldOutRows, Loss
from cvcrc_cli.conformal.methods.base import Method
from cvcrc_cli.conformal.tasks.classes import Classes
from cvcrc_cli.conformal.threshold import RiskCurve
from cvcrc_cli.models.bagging import BaggedFit, train_bags
from cvcrc_cli.models.fitted.ensemble import FoldModels
from cvcrc_cli.models.fitted.preprocessing import widest_matrix
from cvcrc_cli.models.learners import make_learner
from cvcrc_cli.models.learners.estimators import estimator_of
from cvcrc_cli.models.learners.user import UserEstimator
from cvcrc_cli.models.training import train_folds, train_shared
from cvcrc_cli.models.trunk import TrunkFit

_COPIES_IN_A_FIT = 3
_FLOOR_CELLS = 60_000
"""Of the trunk's rows, this many targets in all are kept for the floor."""


@dataclass(frozen=True)
class Trained:
    """Methods that share a plan's folds share this too."""

    model_name: str
    models: FoldModels
    loss: Loss
    held_out: HeldOutRows
    folds: Ints
    segments: Ints
    with_trunk_rows: "Trained | None" = None
    """These rows and some of the trunk's, by its out-of-sample predictions. They are many more,
    so they steady the threshold from below, but they carry no guarantee."""
    as_if_new: Floats | None = None
    """Where the folds share bags, as `BaggedFit` has it."""

    @cached_property
    def by_segment(self) -> list[HeldOutRows]:
        if not self.segments.any():
            return [self.held_out]
        segments = range(self.segments.max() + 1)
        return [self.held_out.take(np.flatnonzero(self.segments == s)) for s in segments]

    @cached_property
    def curves(self) -> list[RiskCurve]:
        """By side, and then by segment."""
        sides = self.held_out.task.sides
        return [self.loss.curve(replace(rows, task=s)) for s in sides for rows in self.by_segment]


def train(prepared: PreparedData, plan: Plan, compute: Compute) -> Trained:
    name, models, predicted, shared = _models(prepared, plan, compute)
    examples = prepared.examples
    unit_sizes = np.repeat(examples.unit_sizes, examples.unit_sizes)

    def trained_on(rows: Ints, predicted: RawPredictions) -> Trained:
        locate = prepared.locator(examples.places[rows])
        held = HeldOutRows(prepared.task, examples.truth[rows], predicted, unit_sizes[rows], locate)
        if (broken := predicted.broken_rows()).any():
            raise DataError(
                f"The model gives no finite prediction for {locate(int(broken.argmax()))}.",
                "Check that row for extreme values, or try another --model.",
            )
        folds, segments = plan.assignment[rows], examples.segments[rows]
        return Trained(name, models, prepared.loss, held, folds, segments)

    rows = np.flatnonzero(plan.assignment != TRAIN_ONLY)
    trained = trained_on(rows, predicted)
    prepared.loss.check(trained.held_out)
    if not isinstance(shared, TrunkFit):
        return replace(trained, as_if_new=shared.as_if_new) if shared else trained
    trunk = shared
    count = min(len(trunk.out_of_sample), _FLOOR_CELLS // len(prepared.task.outputs))
    starts = np.flatnonzero(np.isin(trunk.trunk_rows[: count + 1], examples.unit_starts))
    first = slice(count if count == len(trunk.trunk_rows) else starts[-1])  # Whole groups.
    both = RawPredictions.joined([predicted, trunk.out_of_sample.take(first)])
    more = trained_on(np.append(rows, trunk.trunk_rows[first]), both)
    return replace(trained, with_trunk_rows=more)


def _models(
    prepared: PreparedData, plan: Plan, compute: Compute
) -> tuple[str, FoldModels, RawPredictions, TrunkFit | BaggedFit | None]:
    """The model's name, the fold models, their held-out predictions, and any fits they share."""
    examples, task, notes = prepared.examples, prepared.task, prepared.table.notes
    options = prepared.model
    if prepared.inputs.given:
        models = given_model(prepared)
        return options.name, models, models.predict(examples.features), None
    learner = make_learner(options, task.target_type, plan.seed)
    _require_memory(
        prepared, 1 if plan.method.shared else min(worker_count(compute.jobs), plan.method.folds)
    )
    data = replace(
        examples.training_set(task.learning_targets(examples.truth), task.target_type),
        classes=task.labels if isinstance(task, Classes) else (),
        stored=prepared.stored,
        left_out=tuple(prepared.roles.left_out),
    )
    learner.check_classes(data.classes)
    if options.prefit and isinstance(learner, UserEstimator):
        with captured_output() as warnings:
            fit = learner.as_trained(estimator_of(options), data)
        assert fit.out_of_sample is not None
        models = FoldModels((fit.model,), ())
        predicted = RawPredictions(fit.out_of_sample[None], np.ones((1, 1, 1)))
        notes.add(Notes(list(fit.notes), [f"The model warned: {text}" for text in warnings]))
        return learner.name, models, predicted, None
    if plan.method.shared:
        trunk = train_shared(learner, task.score, data, plan.assignment, compute)
        return learner.name, trunk.models, trunk.held_out, trunk
    if plan.bags is not None:
        bags = train_bags(learner, task.score, data, plan.assignment, plan.bags, compute, notes)
        return learner.name, bags.models, bags.held_out, bags
    models, predicted = train_folds(learner, task.score, data, plan.assignment, compute, notes)
    return learner.name, models, predicted, None


def solve(trained: Trained, plan: Plan) -> Rule:
    method, floor = plan.method, trained.with_trunk_rows
    thresholds = method.solve(trained.curves, plan.budget, floor.curves if floor else ())
    of_floor = _kept_scores(floor, method) if floor else None
    return Rule(plan.budget.alpha, method, thresholds, _kept_scores(trained, method), of_floor)


def _kept_scores(trained: Trained, method: Method) -> HeldOutScores:
    held_out = trained.held_out
    loss_weights = trained.loss.loss_weights(held_out.task, held_out.truth)
    scores = np.hstack(
        [s.entry_scores(held_out.truth, held_out.predicted) for s in held_out.task.sides]
    )
    kept = HeldOutScores(
        scores, loss_weights.shares, loss_weights.totals, trained.folds, trained.segments
    )
    if np.any(held_out.unit_sizes > 1):
        kept = replace(kept, unit_sizes=held_out.unit_sizes)
    is_plain = kept.unit_sizes is None and len(method.fold_sizes) == len(held_out.task.entries) == 1
    can_select = is_plain and not method.has_folds
    if can_select or (method.fixed_threshold and not trained.loss.counts_misses):
        kept = replace(kept, truth=held_out.truth, **vars(held_out.predicted))
    return kept


def _require_memory(prepared: PreparedData, workers: int) -> None:
    width = widest_matrix(prepared.examples.features.columns) + len(prepared.task.outputs)
    require_memory(
        8.0 * len(prepared.examples) * width * (1 + _COPIES_IN_A_FIT * workers),
        "Use fewer --jobs, leave out columns, or calibrate on a random sample of the rows.",
    )
