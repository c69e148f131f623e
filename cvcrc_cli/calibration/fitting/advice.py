"""The one change of folds or bound that would narrow the sets most, by the held-out rows."""

from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np

from cvcrc_cli.basics.errors import OptionError
from cvcrc_cli.calibration.core import Plan, Trained
from cvcrc_cli.calibration.fitting.held_out import of_own_models, of_unions, sample_of
from cvcrc_cli.calibration.fitting.plan import planned, sizes_of
from cvcrc_cli.calibration.fitting.prepared_data import PreparedData
from cvcrc_cli.calibration.prediction.tally import SIZE
from cvcrc_cli.conformal.methods import Method
from cvcrc_cli.conformal.rule import Rule

_LEAST_GAIN = 0.01
"""The tight bound is advised if it would take this share off the sets' size."""
_WORTH_OTHER_FOLDS = 0.03
"""Other folds are advised instead if they would take this share off what that leaves."""
_LARGE_GAIN = 0.1
"""A paper's bound that costs this share gets a warning, unless the user asked for it by name."""


class _Change(NamedTuple):
    """Another method's thresholds, tried on the present models."""

    rule: Rule
    gain: float
    """The share by which the sets shrink."""


def advise(prepared: PreparedData, plan: Plan, trained: Trained, rule: Rule) -> None:
    """Give at most one piece of advice on the sets' size."""
    if not rule.thresholds:
        return
    notes, sample = prepared.table.notes, sample_of(trained, trained.held_out)
    is_numeric = prepared.task.target_type.numeric

    def holds_everything(one: Rule) -> bool:
        return max(one.thresholds or ()) >= (np.inf if is_numeric else 1.0)

    @cache
    def present_size() -> float:
        return float(of_unions(prepared, trained, rule, sample)[:, SIZE].mean())

    def tried(method: Method | None) -> _Change:
        floors = trained.floor.curves if trained.floor else ()
        thresholds = method.solve(trained.curves, plan.budget, floors) if method else None
        other = replace(rule, thresholds=thresholds)
        if not thresholds or thresholds == rule.thresholds or holds_everything(other):
            return _Change(rule, 0.0)
        size = float(of_unions(prepared, trained, other, sample)[:, SIZE].mean())
        return _Change(other, _gain(present_size(), size))

    tight = tried(replace(plan.method, bound="tight") if plan.method.name == "cv" else None)
    automatic = tried(_with_automatic_folds(prepared, plan))
    if 1 - automatic.gain < (1 - tight.gain) * (1 - _WORTH_OTHER_FOLDS):
        # New folds' models agree better than these, and at best as well as one does with itself.
        alone = of_own_models(prepared, trained, automatic.rule, sample)[:, SIZE].mean()
        fix, gains = "--folds auto", [automatic.gain, _gain(present_size(), float(alone))]
    elif tight.gain >= _LEAST_GAIN:
        fix, gains = "--bound tight", [tight.gain]
    else:
        if holds_everything(rule):
            notes.warn(
                "Too many held-out rows were predicted badly for this alpha, so some sets will "
                "hold everything. More rows, a larger --alpha or another --model would narrow them."
            )
        return
    larger, smaller = ("wider", "narrower") if is_numeric else ("larger", "smaller")
    effect = "can hold everything" if holds_everything(rule) else f"are {larger} than they need be"
    is_large = tight.gain >= _LARGE_GAIN and prepared.settings.method.bound == "auto"
    (notes.warn if is_large or holds_everything(rule) else notes.assume)(
        f"With {plan.method.folds:,} folds the sets {effect}. {fix} keeps the same guarantee, "
        f"and would make them {_about(gains)}{smaller}."
    )


def _with_automatic_folds(prepared: PreparedData, plan: Plan) -> Method | None:
    """The method that `--folds auto` would give, if the user gave a number and it reaches alpha."""
    options = prepared.settings.method
    if plan.method.name != "cv" or prepared.roles.fold or not isinstance(options.folds, int):
        return None
    try:
        return planned(prepared, sizes_of(prepared), replace(options, folds="auto"))
    except OptionError:
        return None


def _gain(now: float, then: float) -> float:
    """It is 1 where no share can be given: for endless sets, or a bound past the prediction."""
    if not then < now:
        return 0.0
    return 1 - then / now if then > 0 else 1.0


def _about(gains: list[float]) -> str:
    percents = dict.fromkeys(f"{gain:.0%}" for gain in sorted(gains))
    return f"about {' to '.join(percents)} " if max(gains) < 1 else ""
