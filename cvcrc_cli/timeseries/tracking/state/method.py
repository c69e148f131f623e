"""Tracking as a method. Its folds are blocks of time, and its guarantee comes from feedback."""

from fractions import Fraction
from typing import Self

from cvcrc_cli.basics.errors import OptionError
from cvcrc_cli.basics.options import MethodOptions
from cvcrc_cli.conformal.levels import Budget
from cvcrc_cli.conformal.methods import Method, Sizes

_BLOCKS = 10


class Tracking(Method):
    """`fold_sizes` are whole segments."""

    name = "tracked"
    fixed_threshold = False

    @classmethod
    def plan(cls, sizes: Sizes, options: MethodOptions, budget: Budget) -> Self:
        if not min(sizes.units):
            empty = sizes.holder(sizes.units.index(0))
            raise OptionError(f"{empty} has no rows.", "Add some, or drop --segment.")
        blocks = options.folds if isinstance(options.folds, int) else _BLOCKS
        return cls(1, sizes.units, "prefit") if sizes.ready_made else cls(blocks, sizes.units)

    def level(self, budget: Budget, segment: int) -> Fraction:
        return budget.side_alpha

    def guarantee(self, budget: Budget, noun: str, each: str, meaning: str) -> str:
        return (
            f"Assuming nothing about the rows, the long-run average{each} of the {meaning} is at "
            f"most {float(budget.alpha):.4g}. Early on, the average over the labelled rows can "
            "be higher, by a margin that shrinks as batches add up. Nothing is guaranteed for the "
            "next batch."
        )
