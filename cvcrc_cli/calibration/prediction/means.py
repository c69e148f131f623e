"""Running means over rows or over groups, which add up from batch to batch."""

from dataclasses import dataclass, field

import numpy as np

from cvcrc_cli.basics.arrays import Floats
from cvcrc_cli.tables.cells.words import Categorical


@dataclass
class Means:
    """Of several measures at once. NaN marks a measure that does not apply to a row."""

    rows: int = 0
    totals: dict[str | None, Floats] = field(default_factory=dict)
    """Sums above counts, for each group or, under None, for all rows."""

    @classmethod
    def of(cls, measures: Floats, groups: Categorical | None) -> "Means":
        applies = ~np.isnan(measures)
        values = np.where(applies, measures, 0.0)
        if groups is None:
            return cls(len(measures), {None: np.array([values.sum(axis=0), applies.sum(axis=0)])})
        present, which = np.unique(groups.codes, return_inverse=True)
        totals = np.zeros((len(present), 2, measures.shape[1]))
        np.add.at(totals, which, np.stack([values, applies], axis=1))
        return cls(
            len(measures), dict(zip([groups.distinct[c] for c in present], totals, strict=True))
        )

    def add(self, other: "Means") -> None:
        self.rows += other.rows
        for group, totals in other.totals.items():
            self.totals[group] = self.totals.get(group, 0.0) + totals

    def result(self, width: int) -> tuple[Floats, Floats]:
        """Each measure's mean over units, or NaN, and the number of units behind it."""
        sums, counts = np.reshape(list(self.totals.values()), (-1, 2, width)).transpose(1, 0, 2)
        groups = (counts > 0).sum(axis=0)
        with np.errstate(invalid="ignore"):
            means = (sums / np.maximum(counts, 1)).sum(axis=0) / groups
        return means, counts[0] if None in self.totals else groups
