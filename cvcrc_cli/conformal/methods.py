"""The methods: the level that the held-out loss must reach under each, and what that proves."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any, ClassVar, Self

from cvcrc_cli.basics.errors import OptionError, counted, quoted
from cvcrc_cli.conformal.confidence import fewest_for_confidence, highest_safe_mean
from cvcrc_cli.conformal.levels import Budget
from cvcrc_cli.conformal.losses import Loss
from cvcrc_cli.conformal.spaces import Space
from cvcrc_cli.conformal.threshold import RiskCurve, smallest_threshold


@dataclass(frozen=True)
class Sizes:
    """All that a choice of folds may know. One that saw losses would void the proof."""

    units: tuple[int, ...]
    """In each segment. A unit is a row, or a whole group."""
    segments: tuple[str, ...]
    noun: str
    designs: tuple[str, ...]
    """The fold designs that suit the learner, by their names and with the best first."""
    affordable_folds: int
    """About as many folds as time and the artifact's size allow."""
    pool: str = "The table"
    """What holds these units."""

    @property
    def ready_made(self) -> bool:
        """Whether nothing is left to learn, so that every row validates."""
        return self.designs == ("prefit",)

    def holder(self, segment: int) -> str:
        return f"Segment {quoted(self.segments[segment])}" if self.segments else self.pool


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
    design: str = "refits"
    """How the folds' models are made."""
    bound: str | None = None
    confidence: Fraction | None = None
    binary: bool = False
    """A unit's loss is either the least or the most."""
    capped: bool = False
    """No model's threshold is higher than its own fold needs, which narrows the union."""
    counts_misses: bool = False
    """Alpha is a share of misses, and so says how far into its tails a distribution reaches."""

    @classmethod  # noqa: B027 (most are proved for every loss)
    def require_proved(cls, space: Space[Any], loss: Loss, grouped: bool) -> None:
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


class CrossValidation(Method):
    """CV-CRC: the union of the sets of K models, each trained without one fold."""

    name = "cv"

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


class Split(Method):
    """Split conformal risk control: one model, and a threshold from rows that it never saw."""

    name = "split"
    has_folds = False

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


class CvPlus(Method):
    """CV+ for risk control, which ranks each value among the held-out scores."""

    name = "cv-plus"
    fixed_threshold = False

    @classmethod
    def require_proved(cls, space: Space[Any], loss: Loss, grouped: bool) -> None:
        if grouped:
            raise OptionError("--method cv-plus is not proved with --group.", "Use --method cv.")
        if not loss.is_missed_share(space):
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


METHODS: dict[str, type[Method]] = {kind.name: kind for kind in (CrossValidation, Split, CvPlus)}
"""By the names that `--method` takes and that artifacts record."""
