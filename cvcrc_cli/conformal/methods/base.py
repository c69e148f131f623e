"""What a method decides: its folds, the level that they must reach, and what that proves."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, ClassVar, Self

from cvcrc_cli.basics.errors import counted, quoted
from cvcrc_cli.basics.options import MethodOptions
from cvcrc_cli.conformal.levels import Budget
from cvcrc_cli.conformal.losses.base import Loss
from cvcrc_cli.conformal.tasks.base import Task
from cvcrc_cli.conformal.threshold import RiskCurve, smallest_threshold
from cvcrc_cli.models.learners.base import Design


@dataclass(frozen=True)
class Sizes:
    """All that a method may know when it plans. A choice that saw losses would void the proof."""

    units: tuple[int, ...]
    """In each segment. A unit is a row, or a whole group."""
    segments: tuple[str, ...]
    noun: str
    ready_made: bool
    """The model was trained elsewhere, so every row validates."""
    design: Design

    def holder(self, segment: int) -> str:
        return f"Segment {quoted(self.segments[segment])}" if self.segments else "The table"


@dataclass(frozen=True)
class Method(ABC):
    name: ClassVar[str]
    has_folds: ClassVar[bool] = True
    """False where one model trains, and one part of the rows validates it."""
    fixed_threshold: ClassVar[bool] = True
    """Its sets rest on one threshold for each segment, found from the held-out rows."""

    folds: int
    fold_sizes: tuple[int, ...]
    """For each segment, its units in one fold. Empty where format 1 did not save them."""
    shared: bool = False
    """Most rows are in no fold, and train a trunk that all folds' models share."""
    bagged: bool = False
    """The folds share the fits of about 60 bags, and have no fit of their own."""
    bound: str | None = None
    confidence: Fraction | None = None
    binary: bool = False
    """A unit's loss is either the least or the most."""

    @classmethod
    @abstractmethod
    def plan(cls, sizes: Sizes, options: MethodOptions, budget: Budget) -> Self: ...

    @classmethod  # noqa: B027 (most are proved for every loss)
    def require_proved(cls, task: Task[Any], loss: Loss, grouped: bool) -> None:
        """Refuse what the method's proof does not cover."""

    @abstractmethod
    def level(self, budget: Budget, segment: int) -> Fraction:
        """What the mean held-out loss may be. Below the least loss where no threshold will do."""

    def risk_bound(self, budget: Budget) -> Fraction:
        return budget.alpha

    def solve(
        self, curves: Sequence[RiskCurve], budget: Budget, floors: Sequence[RiskCurve] = ()
    ) -> tuple[float, ...] | None:
        """Each segment's threshold. With two sides, those of the lower come first.

        Each is raised to where its floor, if any, reaches alpha. That never raises a loss, so the
        guarantee stands whatever the floors are.
        """
        if not self.fixed_threshold:
            return None
        levels = [self.level(budget, segment) for segment in range(len(self.fold_sizes))]
        thresholds = list(map(smallest_threshold, curves, levels * budget.sides))
        for index, floor in enumerate(floors):
            thresholds[index] = max(thresholds[index], smallest_threshold(floor, budget.side_alpha))
        return tuple(thresholds)

    @property
    def design(self) -> tuple[object, ...]:
        """Methods that agree in this train the same models."""
        return self.has_folds, self.folds, self.shared, self.bagged

    @property
    def smallest_segment(self) -> int:
        return self.fold_sizes.index(min(self.fold_sizes))

    def reaches(self, budget: Budget) -> bool:
        return (
            min(self.fold_sizes) > 0 and self.level(budget, self.smallest_segment) >= budget.least
        )

    def refusal(self, sizes: Sizes, budget: Budget, goal: str) -> str:
        """Why it does not reach its budget."""
        segment, fewest = self.smallest_segment, budget.fewest_blocks()
        holder, units = sizes.holder(segment), sizes.units[segment]
        if units < fewest + (0 if self.has_folds or sizes.ready_made else 1):
            has = counted(units, sizes.noun)
            return f"{holder} has {has}, and {goal} needs at least {fewest:,} held out."
        held_out = counted(self.folds * self.fold_sizes[segment], sizes.noun)
        return f"{holder} has {held_out} held out, and {goal} needs at least {fewest:,}."

    def guarantee(self, budget: Budget, noun: str, each: str, meaning: str) -> str:
        """`each` names the segments, if there are any, and `meaning` the loss."""
        return (
            f"On average over calibrations and new {noun}s like these{each}, "
            f"the {meaning} is at most {float(self.risk_bound(budget)):.4g}."
        )

    def conditions(self, noun: str) -> list[str]:
        """What the guarantee needs beyond exchangeable rows."""
        return []
