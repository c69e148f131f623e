"""What another choice of folds or bound would gain, by the held-out rows."""

from dataclasses import replace
from fractions import Fraction

import numpy as np

from cvcrc_cli.basics.errors import OptionError
from cvcrc_cli.calibration.core import Plan, Trained
from cvcrc_cli.calibration.fitting.held_out import mean_size, of_unions, sample_of, segment_sample
from cvcrc_cli.calibration.fitting.plan import planned, sizes_of
from cvcrc_cli.calibration.fitting.prepared_data import PreparedData
from cvcrc_cli.calibration.prediction.tally import SIZE
from cvcrc_cli.conformal.rule import Rule
from cvcrc_cli.conformal.threshold import smallest_threshold

_LEAST_GAIN = 0.01
"""The tight bound is mentioned if it would take this share off the sets' size."""
_LARGE_GAIN = 0.1
"""From this share on it gets a warning, unless the user asked for the paper's bound by name."""
_NOTICEABLE_GAIN = 0.03
"""Other folds' gain is given if it is this share of the sets' size."""
_NOTICEABLE_SHARE_OF_ALPHA = Fraction(1, 10)
"""Other folds are mentioned if they would use this much more of alpha."""


def advise(prepared: PreparedData, plan: Plan, trained: Trained, rule: Rule) -> None:
    """Note what would make the sets smaller."""
    if not rule.thresholds:
        return
    notes, largest = prepared.table.notes, np.inf if prepared.task.target_type.numeric else 1.0
    if max(rule.thresholds) >= largest:
        notes.warn(
            "Too many held-out rows were predicted badly for this alpha, so some sets will hold "
            "everything. More rows, a larger --alpha or another --model would narrow them."
        )
    if plan.method.fixed_threshold and plan.method.has_folds:
        _advise_on_the_bound(prepared, plan, trained, rule)
        _advise_on_folds(prepared, plan, trained, int(np.argmax(plan.method.fold_sizes)))


def _advise_on_the_bound(prepared: PreparedData, plan: Plan, trained: Trained, rule: Rule) -> None:
    """Say how much smaller the held-out rows' sets would be with the tight bound."""
    floors = trained.floor.curves if trained.floor else ()
    tight = replace(plan.method, bound="tight").solve(trained.curves, plan.budget, floors)
    if tight is None or tight == rule.thresholds:
        return
    task, sample = prepared.task, sample_of(trained, trained.held_out)
    now, then = (
        float(of_unions(prepared, trained, each, sample)[:, SIZE].mean())
        for each in (rule, replace(rule, thresholds=tight))
    )
    if not then < (1 - _LEAST_GAIN) * now:
        return
    gain, smaller = 1 - then / now, "narrower" if task.target_type.numeric else "smaller"
    change = f"about {gain:.0%} {smaller}" if 0 < gain < 1 else smaller
    is_large = gain >= _LARGE_GAIN and prepared.settings.method.bound == "auto"
    (prepared.table.notes.warn if is_large else prepared.table.notes.assume)(
        f"With {plan.method.folds:,} folds the paper's bound leaves some of alpha unused. "
        f"--bound tight keeps the same guarantee, and would make these sets {change}."
    )


def _advise_on_folds(prepared: PreparedData, plan: Plan, trained: Trained, segment: int) -> None:
    """Few folds leave much of alpha unspent."""
    method, options, budget = plan.method, prepared.settings.method, plan.budget
    if prepared.roles.fold or not isinstance(options.folds, int):
        return
    try:
        other = planned(prepared, sizes_of(prepared), replace(options, folds="auto"))
    except OptionError:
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
