"""Rolling risk control: feedback on the sets' size, which assumes nothing about the rows."""

import math
from dataclasses import dataclass, replace

import numpy as np

from cvcrc_cli.basics.arrays import Floats, Ints
from cvcrc_cli.conformal.levels import Budget

RATE = 0.05
MOST_WEIGHT = 10
"""A batch counts as its rows, up to this many, so that one huge batch cannot throw the stretch."""
WHOLE_RANGE = math.log(1000)
"""From this stretch on a set holds everything, which is what bounds the risk."""
FLOOR = -3.0


def batch_weights(rows: Ints | Floats) -> Floats:
    return np.minimum(rows, MOST_WEIGHT).astype(float)


@dataclass(frozen=True)
class Stretch:
    """The logarithm of the factor by which feedback widens the sets. Arrays go by cell and side.

    Two controls run side by side, and the larger counts. One weighs batches about equally, so it
    answers quickly. The other weighs rows, so large hard batches cannot hide among small ones.
    """

    by_batches: Floats
    debts: Floats
    """The rows' losses beyond alpha, added up, with the loss rescaled to [0, 1]."""
    largest_batches: Floats
    rows: Floats
    first_debts: Floats
    """Not 0 in an artifact that was tracked before debts were kept."""
    rates: Floats

    @classmethod
    def start(cls, rates: Floats) -> "Stretch":
        zeros = np.zeros(rates.shape)
        return cls(zeros, zeros, zeros + MOST_WEIGHT, zeros, zeros, rates)

    @property
    def values(self) -> Floats:
        return np.maximum(self.by_batches, self.debts / self._debt_of_a_unit)

    def after(
        self, rows: Floats, loss_sums: Floats, budget: Budget, floor: float = FLOOR
    ) -> "Stretch":
        """After one batch. The losses are those of the sets as they were issued."""
        excess = (loss_sums - rows * float(budget.side_alpha)) / float(budget.most - budget.least)
        step = self.rates * batch_weights(rows) * excess / np.maximum(rows, 1)
        grown = replace(self, largest_batches=np.maximum(self.largest_batches, rows))
        return replace(
            grown,
            by_batches=np.maximum(self.by_batches + step, floor),
            debts=np.maximum(self.debts + excess, floor * grown._debt_of_a_unit),
            rows=self.rows + rows,
        )

    def most_excess(self, waiting_rows: float) -> Floats:
        """What the losses beyond alpha cannot add up to, if no more rows ever waited at once."""
        waiting = np.maximum(waiting_rows, self.largest_batches)
        return np.asarray(WHOLE_RANGE * self._debt_of_a_unit - self.first_debts + waiting)

    @property
    def _debt_of_a_unit(self) -> Floats:
        """The debt that stretches the sets by 1."""
        return self.largest_batches / (MOST_WEIGHT * self.rates)


def stretched(
    thresholds: Floats, stretches: Floats, numeric: bool, units: Floats | None = None
) -> Floats:
    """Intervals grow by e to the stretch. For classes, the least probability shrinks by as much.

    A threshold that can be 0 or negative moves as one of at least its unit would.
    """
    factors = np.exp(np.minimum(stretches, WHOLE_RANGE))
    moved = thresholds * factors if numeric else 1 - (1 - thresholds) / factors
    if units is not None:
        finite = np.nan_to_num(thresholds, posinf=0.0)
        moved = thresholds + (factors - 1) * np.maximum(np.abs(finite), units)
    return np.where(stretches < WHOLE_RANGE, moved, np.inf)


def step_edges(times: Floats, least_rows: int) -> list[int]:
    """Cut ascending times into steps of at least this many rows. No time is split."""
    edges = [0]
    while len(times) - edges[-1] >= 2 * least_rows:
        end = int(np.searchsorted(times, times[edges[-1] + least_rows - 1], side="right"))
        if end == len(times):
            break
        edges.append(end)
    return [*edges, len(times)]
