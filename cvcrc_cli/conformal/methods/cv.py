"""CV-CRC: the union of the sets of K models, each trained without one fold."""

from dataclasses import replace
from fractions import Fraction
from typing import Self, TypeVar

from cvcrc_cli.basics.errors import OptionError, counted
from cvcrc_cli.basics.limits import MOST_FOLDS
from cvcrc_cli.basics.options import MethodOptions
from cvcrc_cli.conformal.folds import automatic_folds, shared_folds
from cvcrc_cli.conformal.levels import Budget
from cvcrc_cli.conformal.methods.base import Method, Sizes

_MOST_WHOLE_REFITS = 22
"""Up to this many folds, whole refits are no dearer than bags, even with their scales' fits."""
_FEW_FOLDS = 5
"""On a large table, twice as many give sets that are no narrower."""
UNITS_FOR_FEW_FOLDS = 8_000
"""From here on a few whole refits score as well as bags do, in an eighth of the time. At half this
size they are 12% wider than bags. `benchmarks/own_model.py --designs` compares the two."""
_SHARE_OF_ALPHA_FOR_FEW_FOLDS = Fraction(85, 100)
"""A few folds must be able to use this much of alpha, in every segment."""

Planned = TypeVar("Planned", bound=Method)


class CrossValidation(Method):
    name = "cv"

    @classmethod
    def plan(cls, sizes: Sizes, options: MethodOptions, budget: Budget) -> Self:
        if options.folds != "auto":
            return cls(*equal_folds(sizes, options, budget))
        shared = shared_folds(sizes.units, budget) if sizes.design.trunk else None
        may_be_tight = options.bound == "tight" or not options.names_a_bound
        if shared and shared[0] <= MOST_FOLDS:
            method = cls(shared[0], tuple(shared[1]), shared=True)
        elif sizes.design.bags and may_be_tight and _few_folds_will_do(sizes, budget):
            method = cls(_FEW_FOLDS, tuple(units // _FEW_FOLDS for units in sizes.units))
        else:
            method = with_bags_if_better(cls(*equal_folds(sizes, options, budget)), sizes, options)
        return method if options.names_a_bound else method.with_the_better_bound(budget)

    def with_the_better_bound(self, budget: Budget) -> Self:
        """With the tight bound, if that raises any segment's level."""
        paper = budget.paper_level(self.folds)
        gains = any(budget.tight_level(self.folds, size) > paper for size in set(self.fold_sizes))
        return replace(self, bound="tight" if gains else "paper")

    def level(self, budget: Budget, segment: int) -> Fraction:
        if self.bound == "tight":
            return budget.tight_level(self.folds, self.fold_sizes[segment])
        if self.bound == "independent":
            return budget.independent_level(self.folds, self.fold_sizes[segment])
        return budget.paper_level(self.folds)

    def refusal(self, sizes: Sizes, budget: Budget, goal: str) -> str:
        units, fewest = sizes.units[self.smallest_segment], budget.fewest_blocks()
        cannot = f"{self.folds} folds cannot guarantee {goal}"
        if units < fewest:
            return super().refusal(sizes, budget, goal)
        if self.bound == "tight":
            return f"{cannot} with {counted(units, sizes.noun)}, even by the tight bound."
        return f"{cannot}; the paper's bound needs at least {fewest:,}."


def _few_folds_will_do(sizes: Sizes, budget: Budget) -> bool:
    fold_size = min(sizes.units) // _FEW_FOLDS
    if sum(sizes.units) < UNITS_FOR_FEW_FOLDS or not fold_size:
        return False
    usable = budget.tight_level(_FEW_FOLDS, fold_size) - budget.least
    return usable >= _SHARE_OF_ALPHA_FOR_FEW_FOLDS * (budget.side_alpha - budget.least)


def with_bags_if_better(method: Planned, sizes: Sizes, options: MethodOptions) -> Planned:
    """Folds that the user names are always whole refits, as in the paper."""
    is_better = sizes.design.bags and method.folds > _MOST_WHOLE_REFITS
    return replace(method, bagged=is_better and options.folds == "auto")


def equal_folds(
    sizes: Sizes, options: MethodOptions, budget: Budget
) -> tuple[int, tuple[int, ...]]:
    """K, and each segment's units in a fold, where there is no trunk."""
    smallest = min(sizes.units)
    if options.folds == "auto":
        count = max(automatic_folds(sizes.design.folds, sizes.units, budget), 2)
    else:
        count = max(sum(sizes.units), 2) if options.folds == "loo" else int(options.folds)
    if count > smallest:
        enough = smallest >= max(budget.fewest_blocks(), 2)
        needed = count if enough else max(count, budget.fewest_blocks())
        raise OptionError(
            f"{sizes.holder(sizes.units.index(smallest))} has {counted(smallest, sizes.noun)}, "
            f"too few for {needed:,} folds."
        )
    if count > MOST_FOLDS:
        raise OptionError(f"{count:,} folds are more than the limit of {MOST_FOLDS:,}.")
    return count, tuple(units // count for units in sizes.units)
