"""CV-CRC: the union of the sets of K models, each trained without one fold."""

from dataclasses import replace
from fractions import Fraction
from typing import Self

from cvcrc_cli.basics.errors import OptionError, counted
from cvcrc_cli.basics.limits import MOST_FOLDS
from cvcrc_cli.basics.options import MethodOptions
from cvcrc_cli.conformal.folds import automatic_folds, shared_folds
from cvcrc_cli.conformal.levels import Budget
from cvcrc_cli.conformal.methods.base import Method, Sizes


class CrossValidation(Method):
    name = "cv"

    @classmethod
    def plan(cls, sizes: Sizes, options: MethodOptions, budget: Budget) -> Self:
        wanted = sizes.design.trunk and options.folds == "auto"
        shared = shared_folds(sizes.units, budget) if wanted else None
        if shared and shared[0] <= MOST_FOLDS:
            method = cls(shared[0], tuple(shared[1]), shared=True)
        else:
            method = cls(*equal_folds(sizes, options, budget))
        is_ours_to_choose = options.folds == "auto" and not options.names_a_bound
        return method.with_the_better_bound(budget) if is_ours_to_choose else method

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


def equal_folds(
    sizes: Sizes, options: MethodOptions, budget: Budget
) -> tuple[int, tuple[int, ...]]:
    """K, and each segment's units in a fold, where every fold's model is a whole refit."""
    smallest = min(sizes.units)
    if options.folds == "auto":
        count = max(automatic_folds(sizes.design.refits, sizes.units, budget), 2)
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
