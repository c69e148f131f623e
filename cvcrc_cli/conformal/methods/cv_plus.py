"""CV+ for risk control. It takes no union, so it gains from every fold and has no trunk."""

from fractions import Fraction
from typing import Any, Self

from cvcrc_cli.basics.errors import OptionError
from cvcrc_cli.basics.options import MethodOptions
from cvcrc_cli.conformal.levels import Budget
from cvcrc_cli.conformal.losses.base import Loss
from cvcrc_cli.conformal.methods.base import Method, Sizes
from cvcrc_cli.conformal.methods.cv import equal_folds, with_bags_if_better
from cvcrc_cli.conformal.tasks.base import Task


class CvPlus(Method):
    name = "cv-plus"
    fixed_threshold = False

    @classmethod
    def plan(cls, sizes: Sizes, options: MethodOptions, budget: Budget) -> Self:
        return with_bags_if_better(cls(*equal_folds(sizes, options, budget)), sizes, options)

    @classmethod
    def require_proved(cls, task: Task[Any], loss: Loss, grouped: bool) -> None:
        if grouped:
            raise OptionError("--method cv-plus is not proved with --group.", "Use --method cv.")
        if not loss.is_missed_share(task):
            of_several = " of several targets" if loss.name == "miscoverage" else ""
            raise OptionError(
                f"--method cv-plus is not proved for --loss {loss.name}{of_several}.",
                "Use --method cv, which is proved for every loss.",
            )

    def level(self, budget: Budget, segment: int) -> Fraction:
        return budget.paper_level(self.folds * self.fold_sizes[segment])

    def risk_bound(self, budget: Budget) -> Fraction:
        return min(budget.cv_plus_bound(self.folds, max(self.fold_sizes)), budget.most)

    def guarantee(self, budget: Budget, noun: str, each: str, meaning: str) -> str:
        proved = super().guarantee(budget, noun, each, meaning).removesuffix(".")
        return f"{proved}, which is all that cv-plus proves for alpha = {float(budget.alpha):.4g}."
