"""Split conformal risk control: one model, and a threshold from rows that it never saw."""

import math
from fractions import Fraction
from typing import Self

from cvcrc_cli.basics.errors import counted
from cvcrc_cli.basics.options import MethodOptions, exact
from cvcrc_cli.conformal.confidence import fewest_for_confidence, highest_safe_mean
from cvcrc_cli.conformal.folds import validation_units
from cvcrc_cli.conformal.levels import Budget
from cvcrc_cli.conformal.methods.base import Method, Sizes


class Split(Method):
    name = "split"
    has_folds = False

    @classmethod
    def plan(cls, sizes: Sizes, options: MethodOptions, budget: Budget) -> Self:
        if sizes.ready_made:
            return cls(1, sizes.units)
        return cls(1, tuple(_validating(units, options, budget) for units in sizes.units))

    def level(self, budget: Budget, segment: int) -> Fraction:
        size = self.fold_sizes[segment]
        if not self.confidence:
            return budget.paper_level(size)
        mean = highest_safe_mean(float(budget.share), size, self.binary, self._tail(budget))
        return budget.least + (budget.most - budget.least) * (-1 if mean is None else mean)

    def _tail(self, budget: Budget) -> float:
        """The sides share the chance of failing too."""
        assert self.confidence
        return float(1 - self.confidence) / budget.sides

    def refusal(self, sizes: Sizes, budget: Budget, goal: str) -> str:
        if not self.confidence:
            return super().refusal(sizes, budget, goal)
        needed = fewest_for_confidence(float(budget.share), self._tail(budget))
        held_out = counted(min(self.fold_sizes), sizes.noun)
        return (
            f"{sizes.holder(self.smallest_segment)} has {held_out} held out, and {goal} "
            f"with confidence {float(self.confidence):.10g} needs at least {needed:,}."
        )

    def guarantee(self, budget: Budget, noun: str, each: str, meaning: str) -> str:
        if not self.confidence:
            return super().guarantee(budget, noun, each, meaning)
        return (
            f"With {float(100 * self.confidence):.10g}% confidence, for this very artifact and new "
            f"{noun}s like these{each}, the {meaning} is at most {float(budget.alpha):.4g}."
        )

    def conditions(self, noun: str) -> list[str]:
        return [f"That needs the {noun}s to be independent."] if self.confidence else []


def _validating(units: int, options: MethodOptions, budget: Budget) -> int:
    if options.validation_share == "auto" and options.confidence is not None:
        return units // 2  # Its margin shrinks only as the root of their number.
    if options.validation_share == "auto":
        return max(min(validation_units(units, budget), units - 1), 0)
    return math.floor(exact(options.validation_share, "--validation-share") * units)
