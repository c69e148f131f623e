"""All that a tracked artifact keeps for one alpha."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from cvcrc_cli.basics.arrays import Floats, join_rows
from cvcrc_cli.timeseries.tracking.state.record import Record, Sums
from cvcrc_cli.timeseries.tracking.state.stretch import RATE, Stretch


@dataclass(frozen=True)
class Band:
    """A cell is what has a guarantee of its own: a segment, or one step of it.

    The thresholds and the stretch are cells by sides.
    """

    alpha: Fraction
    thresholds: Floats
    """Before stretching."""
    stretch: Stretch
    record: Record

    @classmethod
    def start(cls, alpha: Fraction, thresholds: Floats, rates: Floats | float = RATE) -> "Band":
        stretch = Stretch.start(np.zeros(thresholds.shape) + np.reshape(rates, (-1, 1)))
        return cls(alpha, thresholds, stretch, Record.empty(len(thresholds)))

    def with_more_cells(self, count: int) -> "Band":
        """They have learned nothing, and give the whole range."""
        new = Band.start(self.alpha, np.full((count, self.thresholds.shape[1]), np.inf))
        totals = np.insert(self.record.by_cell.table, [-1] * count, 0.0, axis=1)
        return Band(
            self.alpha,
            np.vstack([self.thresholds, new.thresholds]),
            join_rows([self.stretch, new.stretch]),
            replace(self.record, by_cell=Sums(*totals)),
        )

    def fits(self, cells: int, sides: int) -> bool:
        return bool(
            self.thresholds.shape == self.stretch.values.shape == (cells, sides)
            and np.isfinite(self.stretch.values).all()
            and self.record.by_cell.table.shape[1:] == (cells + 1,)
            and self.record.by_batch.table.shape[1:] == self.record.stretches.shape
        )


def nested(alphas: Sequence[Fraction], thresholds: Sequence[Floats]) -> list[Floats]:
    """Raised until each set holds those of the larger alphas. That can only lower a risk."""
    pairs = list(zip(alphas, thresholds, strict=True))
    return [np.max([t for other, t in pairs if other >= alpha], axis=0) for alpha in alphas]
