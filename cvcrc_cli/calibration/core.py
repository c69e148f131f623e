"""Cross-validation conformal risk control on arrays: draw folds, train without each, and solve.

Every command and both estimators come down to these three steps, and then to `Rule.sets`.

>>> from fractions import Fraction
>>> from cvcrc_cli.basics.schema import Features
>>> from cvcrc_cli.conformal.losses import MissedShare
>>> from cvcrc_cli.conformal.methods import CrossValidation
>>> from cvcrc_cli.conformal.spaces import IntervalSpace
>>> from cvcrc_cli.models.learners.ridge import Ridge
>>> X, noise = np.hsplit(np.random.default_rng(0).normal(size=(1000, 4)), [3])
>>> y, space = X[:, :1] + noise, IntervalSpace(("y",), "residual")
>>> loss = MissedShare("miscoverage", Fraction(0), Fraction(1), (1,), 1)
>>> examples = Examples.of(Features.of(X[:200]), y[:200]).in_canonical_order(space)
>>> plan = draw(examples, CrossValidation(20, (10,)), loss.budget("0.1", space), seed=0)
>>> trained = train(examples, Ridge("ridge", {}, 0), space, loss, plan, Compute(), Notes())
>>> predicted = trained.models.predict(Features.of(X[200:]))
>>> sets = solve(trained, plan).sets(space, predicted, segments=np.array([[0]]))
>>> bool(0.9 < sets.holds(y[200:]).mean() < 1)
True
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from cvcrc_cli.basics.arrays import Ints
from cvcrc_cli.basics.errors import DataError
from cvcrc_cli.basics.notes import Notes
from cvcrc_cli.basics.options import Compute
from cvcrc_cli.basics.threads import one_thread_each
from cvcrc_cli.calibration.examples import Examples
from cvcrc_cli.conformal.folds import TRAIN_ONLY, draw_folds
from cvcrc_cli.conformal.levels import Budget
from cvcrc_cli.conformal.losses import HeldOutRows, Locate, Loss
from cvcrc_cli.conformal.methods import Method
from cvcrc_cli.conformal.predictions import RawPredictions
from cvcrc_cli.conformal.rule import HeldOutScores, Rule
from cvcrc_cli.conformal.spaces import Space
from cvcrc_cli.conformal.threshold import RiskCurve
from cvcrc_cli.models.designs import DESIGNS
from cvcrc_cli.models.designs.base import Design, Work
from cvcrc_cli.models.fitted.ensemble import FoldModels
from cvcrc_cli.models.learners.base import Learner

_FLOOR_CELLS = 60_000
"""Of the rows that are in no fold, this many targets in all are kept for the floor."""


@dataclass(frozen=True)
class Plan:
    """Which rows each model holds out, and the level to reach. It is settled before training."""

    method: Method
    budget: Budget
    assignment: Ints
    """Each row's fold."""
    design: Design
    seed: int


@dataclass(frozen=True)
class Trained:
    """The models, and the held-out rows. Methods that share a plan's folds share this too."""

    model_name: str
    models: FoldModels
    loss: Loss
    held_out: HeldOutRows
    folds: Ints
    segments: Ints
    floor: "Trained | None" = None
    """These rows and some that are in no fold, by their out-of-sample predictions. They are many
    more, so they steady the threshold from below, but they carry no guarantee."""
    as_if_new: Callable[[Ints], RawPredictions] | None = None
    """For some of the held-out rows, what all the models might have said if none had seen them."""

    @cached_property
    def by_segment(self) -> list[HeldOutRows]:
        if not self.segments.any():
            return [self.held_out]
        segments = range(self.segments.max() + 1)
        return [self.held_out.take(np.flatnonzero(self.segments == s)) for s in segments]

    @cached_property
    def curves(self) -> list[RiskCurve]:
        """The mean held-out loss as the threshold grows, by side and then by segment."""
        sides = self.held_out.space.sides
        return [self.loss.curve(replace(rows, space=s)) for s in sides for rows in self.by_segment]


def draw(examples: Examples, method: Method, budget: Budget, seed: int) -> Plan:
    """Put the units into the method's equal folds at random, unless they bring their own."""
    random, units = examples.random(seed), examples.unit_starts
    if examples.folds is None:
        folds = draw_folds(examples.unit_segments, method.folds, method.fold_sizes, random)
    else:
        folds = np.minimum(examples.folds[units], method.folds - 1)  # A split has just one.
    design = DESIGNS[method.design].drawn(method.folds, len(units), random)
    return Plan(method, budget, np.repeat(folds, examples.unit_sizes), design, seed)


def train(
    examples: Examples,
    learner: Learner,
    space: Space[Any],
    loss: Loss,
    plan: Plan,
    compute: Compute,
    notes: Notes,
    locate: Locate = "row {}".format,
) -> Trained:
    """Give each fold a model that never saw it, and predict the fold with that model."""
    work = Work(learner, space.scorer, examples.training_set(space), plan.assignment)
    learner.check_classes(work.data.classes)
    with one_thread_each():
        fit = plan.design.fit(work, compute, notes)
    unit_sizes = np.repeat(examples.unit_sizes, examples.unit_sizes)

    def trained_on(rows: Ints, predicted: RawPredictions) -> Trained:
        def where(row: int) -> str:
            return locate(int(examples.places[rows[row]]))

        if (broken := predicted.broken_rows()).any():
            raise DataError(
                f"The model gives no finite prediction for {where(int(broken.argmax()))}.",
                "Check that row for extreme values, or try another --model.",
            )
        folds, segments = plan.assignment[rows], examples.segments[rows]
        predicted = replace(predicted, distributions=fit.models.distributions, owners=folds)
        held_out = HeldOutRows(space, examples.truth[rows], predicted, unit_sizes[rows], where)
        return Trained(learner.name, fit.models, loss, held_out, folds, segments)

    rows = np.flatnonzero(plan.assignment != TRAIN_ONLY)
    trained = replace(trained_on(rows, fit.held_out), as_if_new=partial(fit.as_if_new, work))
    loss.check(trained.held_out)
    if fit.floor is None or examples.eligible is not None:  # Its rows would be of another kind.
        return trained
    others, predicted = fit.floor
    count = min(len(predicted), _FLOOR_CELLS // len(space.outputs))
    starts = np.flatnonzero(np.isin(others[: count + 1], examples.unit_starts))
    first = slice(count if count == len(others) else starts[-1])  # Whole groups.
    both = RawPredictions.joined([fit.held_out, predicted.take(first)])
    return replace(trained, floor=trained_on(np.append(rows, others[first]), both))


def solve(trained: Trained, plan: Plan) -> Rule:
    """Find the smallest thresholds whose mean held-out loss is at most the method's level."""
    method, floor = plan.method, trained.floor
    thresholds = method.solve(trained.curves, plan.budget, floor.curves if floor else ())
    of_floor = _kept_scores(floor, method) if floor else None
    return Rule(plan.budget.alpha, method, thresholds, _kept_scores(trained, method), of_floor)


def _kept_scores(trained: Trained, method: Method) -> HeldOutScores:
    """What the rule keeps of the held-out rows, so that it can be solved for another alpha."""
    held_out = trained.held_out
    if not method.fixed_threshold:  # CV+ ranks residuals, whatever else the models have learned.
        held_out = replace(held_out, predicted=replace(held_out.predicted, distributions=None))
    loss_weights = trained.loss.loss_weights(held_out.space, held_out.truth)
    scores = np.hstack(
        [s.entry_scores(held_out.truth, held_out.predicted) for s in held_out.space.sides]
    )
    kept = HeldOutScores(
        scores, loss_weights.shares, loss_weights.totals, trained.folds, trained.segments
    )
    if np.any(held_out.unit_sizes > 1):
        kept = replace(kept, unit_sizes=held_out.unit_sizes)
    is_plain = (
        kept.unit_sizes is None and len(method.fold_sizes) == len(held_out.space.entries) == 1
    )
    can_select = is_plain and not method.has_folds
    if can_select or (method.fixed_threshold and not trained.loss.counts_misses):
        parts = {name: part for name, part in vars(held_out.predicted).items() if name != "owners"}
        kept = replace(kept, truth=held_out.truth, **parts)
    return kept
