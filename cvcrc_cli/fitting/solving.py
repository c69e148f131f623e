"""Training a plan's models, and finding the rule from their held-out scores."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from cvcrc_cli.artifact.contents import HeldOutScores, Rule
from cvcrc_cli.basics.arrays import Ints
from cvcrc_cli.basics.limits import require_memory
from cvcrc_cli.basics.threads import worker_count
from cvcrc_cli.conformal.folds import TRAIN_ONLY
from cvcrc_cli.conformal.threshold import RiskCurve, smallest_threshold
from cvcrc_cli.errors import DataError
from cvcrc_cli.fitting.given import given_model
from cvcrc_cli.fitting.planning import Plan
from cvcrc_cli.fitting.preparing import PreparedData
from cvcrc_cli.losses.base import HeldOutRows, Loss
from cvcrc_cli.models.frozen.ensemble import FoldModels
from cvcrc_cli.models.frozen.preprocessing import widest_matrix
from cvcrc_cli.models.learners import make_learner
from cvcrc_cli.models.training import train_folds, train_shared
from cvcrc_cli.options import Compute, ModelOptions

_COPIES_IN_A_FIT = 3


@dataclass(frozen=True)
class Trained:
    """Methods that share a plan's folds share this too."""

    model_name: str
    models: FoldModels
    loss: Loss
    held_out: HeldOutRows
    folds: Ints
    segments: Ints

    @cached_property
    def by_segment(self) -> list[HeldOutRows]:
        if not self.segments.any():
            return [self.held_out]
        segments = range(self.segments.max() + 1)
        return [self.held_out.take(np.flatnonzero(self.segments == s)) for s in segments]

    @cached_property
    def curves(self) -> list[RiskCurve]:
        return [self.loss.curve(rows) for rows in self.by_segment]


def train(prepared: PreparedData, plan: Plan, options: ModelOptions, compute: Compute) -> Trained:
    examples, task = prepared.examples, prepared.task
    if prepared.inputs.given:
        name, models = options.name, given_model(prepared)
        forecast = models.forecast(examples.features)
    else:
        learner = make_learner(options, task.outcome, plan.options.seed)
        _require_memory(prepared, 1 if plan.shared else min(worker_count(compute.jobs), plan.count))
        data = examples.training_set(task.learning_targets(examples.truth), task.outcome)
        name = learner.name
        fit = train_shared if plan.shared else train_folds
        models, forecast = fit(learner, task.score, data, plan.assignment, compute)

    rows = np.flatnonzero(plan.assignment != TRAIN_ONLY)
    held_out = HeldOutRows(
        task,
        examples.truth[rows],
        forecast,
        np.repeat(examples.unit_sizes, examples.unit_sizes)[rows],
        prepared.locator(examples.places[rows]),
    )
    if (broken := forecast.broken_rows()).any():
        raise DataError(
            f"The model gives no finite prediction for {held_out.locate(int(broken.argmax()))}.",
            "Check that row for extreme values, or try another --model.",
        )
    prepared.loss.check(held_out)
    return Trained(
        name, models, prepared.loss, held_out, plan.assignment[rows], examples.segments[rows]
    )


def solve(trained: Trained, plan: Plan) -> Rule:
    held_out, thresholds = trained.held_out, None
    if plan.options.method != "cv-plus":
        levels = map(plan.level, range(len(trained.curves)))
        thresholds = tuple(map(smallest_threshold, trained.curves, levels))
    loss_weights = trained.loss.loss_weights(held_out.task, held_out.truth)
    scores = held_out.task.entry_scores(held_out.truth, held_out.forecast)
    kept = HeldOutScores(
        scores, loss_weights.shares, loss_weights.totals, trained.folds, trained.segments
    )
    if np.any(held_out.unit_sizes > 1):
        kept = replace(kept, unit_sizes=held_out.unit_sizes)
    if not (trained.loss.counts_misses or plan.tracked):
        kept = replace(kept, truth=held_out.truth, **vars(held_out.forecast))
    return Rule(plan.budget.alpha, thresholds, kept)


def _require_memory(prepared: PreparedData, workers: int) -> None:
    width = widest_matrix(prepared.examples.features.columns) + len(prepared.task.outputs)
    require_memory(
        8.0 * len(prepared.examples) * width * (1 + _COPIES_IN_A_FIT * workers),
        "Use fewer --jobs, leave out columns, or calibrate on a random sample of the rows.",
    )
