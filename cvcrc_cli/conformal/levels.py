"""The level that the mean held-out loss must reach, and what each method then proves."""

import math
from dataclasses import dataclass
from fractions import Fraction

from cvcrc_cli.conformal.worst_fold import STEEPEST, worst_fold_charge


@dataclass(frozen=True)
class Budget:
    """A risk target alpha for a loss that lies in [least, most]."""

    alpha: Fraction
    least: Fraction = Fraction(0)
    most: Fraction = Fraction(1)
    sides: int = 1
    """With two, each end of an interval has its own threshold, and half of the risk."""

    @property
    def share(self) -> Fraction:
        """One side's alpha, for the loss rescaled to [0, 1]."""
        return (self.alpha - self.least) / (self.most - self.least) / self.sides

    @property
    def side_alpha(self) -> Fraction:
        return self.least + (self.most - self.least) * self.share

    def paper_level(self, blocks: int) -> Fraction:
        """For K folds or V validation rows: one unseen block more is charged the worst loss."""
        return ((blocks + 1) * self.side_alpha - self.most) / blocks

    def tight_level(self, folds: int, fold_size: int) -> Fraction:
        """For K folds of several units, where the unseen fold cannot be much worse than the others.

        Each step down gives a valid level, and a step of 0 gives the paper's.
        """
        shares = (
            ((folds + 1) * self.share - worst_fold_charge(folds, fold_size, down)) / (folds + down)
            for down in range(STEEPEST + 1)
        )
        return self.least + (self.most - self.least) * max(shares)

    def independent_level(self, folds: int, fold_size: int) -> Fraction:
        """What `--bound tight` meant up to format 3. Artifacts that were made with it keep it."""
        excess = math.sqrt(math.pi / (8 * fold_size)) + math.sqrt(math.log(folds + 1) / fold_size)
        rounded_up = Fraction(excess) * (1 + Fraction(1, 2**50))
        level = self.side_alpha - (self.most - self.least) * rounded_up / (folds + 1)
        return max(self.paper_level(folds), level)

    def fewest_blocks(self) -> int:
        """The smallest K or V whose paper level can be reached."""
        return max(1, math.ceil(1 / self.share - 1))

    def without_waste(self, blocks: int) -> int:
        """The fewest single rows that allow as many misses as this many do."""
        return math.ceil(math.floor((blocks + 1) * self.share) / self.share) - 1

    def cv_plus_bound(self, folds: int, fold_size: int) -> Fraction:
        return 2 * self.alpha + self.sides * (1 - Fraction(1, fold_size)) / (folds + 1)
