"""Out-of-sample errors inside one training set, by which `auto` weighs its candidates."""

from dataclasses import dataclass

import numpy as np

from cvcrc_cli.basics.arrays import Floats, Ints

_MOSTLY_SINGLE = 0.8
"""With more groups than this share of the rows, leaving out rows is near enough, and quicker."""
_LARGEST_GROUP = 64
"""Leaving out a group solves a system of its size, so a larger one goes piece by piece."""


@dataclass(frozen=True)
class LeaveOneOut:
    """Leaves out one row at a time, or one group where rows have groups."""

    numeric: bool
    blocks: list[Ints]
    """Rows that are left out together, as one array of groups by rows for each size."""

    @classmethod
    def of(cls, numeric: bool, groups: Ints) -> "LeaveOneOut":
        """A row's own group would give it away, and make memorising look good."""
        starts = np.flatnonzero(np.append(True, groups[1:] != groups[:-1]))
        if len(starts) > _MOSTLY_SINGLE * len(groups):
            return cls(numeric, [])
        runs = np.split(np.arange(len(groups)), starts[1:])
        pieces = [p for run in runs for p in np.array_split(run, -(-len(run) // _LARGEST_GROUP))]
        sizes = sorted({len(piece) for piece in pieces})
        return cls(numeric, [np.array([p for p in pieces if len(p) == size]) for size in sizes])

    def errors(self, residuals: Floats) -> Floats:
        """From candidates by rows by outputs, to candidates by outputs."""
        if self.numeric:
            return np.asarray(np.abs(residuals).mean(axis=1))
        # One Brier score for all classes, since a rare one has too few rows to choose for itself.
        return np.asarray((residuals**2).mean(axis=(1, 2))[:, None])

    def residuals(self, in_sample: Floats, components: Floats, inverses: Floats) -> Floats:
        """From ridge regression's residuals, for each penalty, to its out-of-sample ones."""
        intercept = 1 / len(components)
        if not self.blocks:
            leverages = np.minimum(inverses @ (components**2).T + intercept, 1 - 1e-9)
            return np.asarray(in_sample / (1 - leverages[:, :, None]))
        left_out = np.empty_like(in_sample)
        for rows in self.blocks:
            of_group, identity = components[rows], (1 + 1e-9) * np.eye(rows.shape[1])
            for penalty, inverse in enumerate(inverses):
                hat = (of_group * inverse) @ of_group.transpose(0, 2, 1) + intercept
                left_out[penalty, rows] = np.linalg.solve(identity - hat, in_sample[penalty, rows])
        return left_out
