"""What another choice of folds or bound would gain, by the held-out rows."""

from dataclasses import replace
from fractions import Fraction

import numpy as np

from cvcrc_cli.calibration.fitting.fold_models import Trained
from cvcrc_cli.calibration.fitting.held_out import mean_size, segment_sample
from cvcrc_cli.calibration.fitting.plan import Plan
from cvcrc_cli.calibration.fitting.prepared_data import PreparedData
from cvcrc_cli.calibration.rule import Rule
from cvcrc_cli.conformal.threshold import smallest_threshold

_NOTICEABLE_GAIN = 0.03
_NOTICEABLE_SHARE_OF_ALPHA = Fraction(1, 10)


def advise(prepared: PreparedData, plan: Plan, trained: Trained, rule: Rule) -> None:
    if not rule.thresholds:
        return
    notes, largest = prepared.table.notes, np.inf if prepared.task.target_type.numeric else 1.0
    if max(rule.thresholds) >= largest:
        notes.warn(
            "Too many held-out rows were predicted badly for this alpha, so some sets will hold "
            "everything. More rows, a larger --alpha or another --model would narrow them."
        )
    segment = int(np.argmax(plan.method.fold_sizes))
    _advise_on_folds(prepared, plan, trained, segment)
    level = replace(plan.method, bound="tight").level(plan.budget, segment)
    if level > plan.method.level(plan.budget, segment) and plan.budget.sides == 1:
        now, tight = rule.thresholds[segment], smallest_threshold(trained.curves[segment], level)
        sample = segment_sample(trained, segment)
        if mean_size(sample, tight) < (1 - _NOTICEABLE_GAIN) * mean_size(sample, now):
            notes.assume(
                f"If the {prepared.unit_noun}s are independent, --bound tight would lower lambda "
                f"from {now:.4g} to {tight:.4g}."
            )


def _advise_on_folds(prepared: PreparedData, plan: Plan, trained: Trained, segment: int) -> None:
    """Few folds leave much of alpha unspent."""
    method, other, budget = plan.method, plan.without_folds, plan.budget
    if not other or not method.fixed_threshold or not method.has_folds:
        return
    level, higher = method.level(budget, segment), other.level(budget, segment)
    if higher - level < _NOTICEABLE_SHARE_OF_ALPHA * (budget.side_alpha - budget.least):
        return
    sample, curve = segment_sample(trained, segment), trained.curves[segment]
    now, then = (mean_size(sample, smallest_threshold(curve, one)) for one in (level, higher))
    advice = (
        f"{method.folds:,} folds can use only {float(level * budget.sides):.3g} of alpha = "
        f"{float(budget.alpha):.4g}; without --folds, {other.folds:,} would use "
        f"{float(higher * budget.sides):.3g}"
    )
    if budget.sides == 1 and 0 < then < (1 - _NOTICEABLE_GAIN) * now < np.inf:
        advice += f", for sets about {1 - then / now:.0%} smaller"
    prepared.table.notes.assume(f"{advice}.")
