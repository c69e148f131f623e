"""What every loss has in common: it is bounded, and never rises as the set grows."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, ClassVar

import numpy as np

from cvcrc_cli.basics.arrays import Floats, Ints
from cvcrc_cli.basics.errors import OptionError
from cvcrc_cli.basics.options import Number, exact
from cvcrc_cli.basics.predictions import RawPredictions
from cvcrc_cli.conformal.confidence import TAIL, lowest_mean, mean_interval
from cvcrc_cli.conformal.levels import Budget
from cvcrc_cli.conformal.tasks.base import Task
from cvcrc_cli.conformal.threshold import LossWeights, RiskCurve, exact_mean

Locate = Callable[[int], str]


def count_units(unit_sizes: Ints) -> int:
    """From the size of each row's group."""
    return round(float(np.sum(1 / unit_sizes)))


@dataclass(frozen=True)
class HeldOutRows:
    """Rows with the prediction of the model that never saw them."""

    task: Task[Any]
    truth: Floats
    predicted: RawPredictions
    unit_sizes: Ints
    """The rows in each row's group, or 1."""
    locate: Locate

    @property
    def units(self) -> int:
        return count_units(self.unit_sizes)

    def take(self, rows: Ints) -> "HeldOutRows":
        taken = self.truth[rows], self.predicted.take(rows), self.unit_sizes[rows]
        return HeldOutRows(self.task, *taken, lambda row: self.locate(int(rows[row])))

    def sets(self, threshold: float) -> Any:
        return self.task.sets(self.predicted, np.array(threshold))


@dataclass(frozen=True)
class Loss(ABC):
    applies_by_entry: ClassVar[bool] = True
    """Whether `by_entry` is in the loss's own units."""
    counts_misses: ClassVar[bool] = False
    """Whether those are all 0 or 1."""

    name: str
    least: Fraction
    most: Fraction
    weights: tuple[int, ...]
    """One for each of the task's outputs."""
    unseen_weight: int
    """That of a class that calibration never saw. It must equal that of a class which `--weight`
    does not name, since held-out rows of rare classes are all that stands for it."""

    @abstractmethod
    def of(self, task: Task[Any], truth: Floats, sets: Any, locate: Locate) -> Floats:
        """Each row's loss."""

    @abstractmethod
    def meaning(self, task: Task[Any]) -> str:
        """What the risk is, in words that follow `the`."""

    def budget(self, alpha: Number, task: Task[Any]) -> Budget:
        budget = Budget(exact(alpha, "--alpha"), self.least, self.most, len(task.sides))
        if not budget.least < budget.alpha < budget.most:
            raise OptionError(
                f"--alpha must lie strictly between the loss's bounds, {float(self.least):g} and "
                f"{float(self.most):g}, and got {alpha}.",
                "It is the share that sets may miss, so for 90% coverage use --alpha 0.1."
                if self.counts_misses
                else "It is the mean loss to stay under. Change it, or set the largest loss with "
                "--loss-max.",
            )
        return budget

    def lowest_risk(self, mean: float, units: int, binary: bool, tail: float = TAIL) -> float:
        """The true risk is below this with a chance of at most `tail`."""
        least, span = float(self.least), float(self.most - self.least)
        return least + span * lowest_mean((mean - least) / span, units, binary, tail)

    def risk_interval(self, mean: float, units: int, binary: bool) -> tuple[float, float]:
        least, span = float(self.least), float(self.most - self.least)
        low, high = mean_interval((mean - least) / span, units, binary)
        return least + span * low, least + span * high

    def named_weights(self, task: Task[Any]) -> dict[str, float]:
        """Those that differ from an unnamed output's."""
        pairs, usual = zip(task.outputs, self.weights, strict=True), self.unseen_weight
        return {name: weight / usual for name, weight in pairs if weight != usual}

    def by_entry(self, task: Task[Any], truth: Floats, sets: Any) -> Floats:
        return task.missed(truth, sets)

    def is_missed_share(self, task: Task[Any]) -> bool:
        """Whether it is a weighted share of missed entries, which is what CV+ needs."""
        return False

    def is_binary(self, task: Task[Any]) -> bool:
        return False

    def loss_weights(self, task: Task[Any], truth: Floats) -> LossWeights:
        return task.loss_weights(truth, np.array(self.weights), self.unseen_weight)

    def check(self, held_out: HeldOutRows) -> None:  # noqa: B027 (built-in losses need no check)
        """Refuse a loss that the proof does not cover."""

    def curve(self, held_out: HeldOutRows) -> RiskCurve:
        mean = exact_mean(held_out.unit_sizes, held_out.units)
        return RiskCurve(
            lambda threshold: mean(self.at(held_out, threshold)), signed=held_out.task.signed
        )

    def at(self, held_out: HeldOutRows, threshold: float) -> Floats:
        return self.of(held_out.task, held_out.truth, held_out.sets(threshold), held_out.locate)
