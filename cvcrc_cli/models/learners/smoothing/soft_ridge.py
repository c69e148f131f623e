"""Ridge regression, averaged softly over its penalties by their leave-one-out errors."""

from dataclasses import dataclass

import numpy as np

from cvcrc_cli.basics.arrays import Floats
from cvcrc_cli.models.learners.base import soft_weights
from cvcrc_cli.models.learners.smoothing.leave_one_out import LeaveOneOut


@dataclass(frozen=True)
class Penalties:
    """The penalties that are tried, and how they are weighed."""

    values: Floats
    """For a design, in units of a row's mean squared length."""
    sharpness: float = 20.0
    """A penalty's weight is its error to the power of minus this. Neighbouring penalties have
    nearly equal errors, so it takes a high power to tell them apart."""
    charge: float = 0.0
    """What a union pays for leverage: the error counts as larger by this times the mean leverage,
    over the root of the number of rows."""

    def shares(self, errors: Floats, freedoms: Floats, rows: int) -> Floats:
        """Penalties by 1 by outputs, from each one's errors and degrees of freedom."""
        charged = errors * (1 + self.charge * freedoms[:, None] / rows**1.5)
        return soft_weights(charged, self.sharpness)[:, None]


class SoftRidge:
    """One design, rows by columns, decomposed once for any targets and penalties."""

    def __init__(self, design: Floats, leave_one_out: LeaveOneOut) -> None:
        self.means, self._leave_one_out = design.mean(axis=0), leave_one_out
        design = design - self.means
        if design.shape[1] < len(design):
            eigenvalues, self._axes = np.linalg.eigh(design.T @ design)
            self._components = design @ self._axes
        else:
            eigenvalues, directions = np.linalg.eigh(design @ design.T)
            real = eigenvalues > 1e-12 * eigenvalues.max()
            eigenvalues, directions = eigenvalues[real], directions[:, real]
            self._axes = design.T @ directions / eigenvalues**0.5
            self._components = directions * eigenvalues**0.5
        self._eigenvalues = np.maximum(eigenvalues, 0.0)
        self.squared_length = float(self._eigenvalues.sum() / len(design) + 1e-12)

    def fit(self, centred: Floats, penalties: Penalties) -> tuple[Floats, Floats]:
        """The weights, as columns by outputs, and the leave-one-out residuals."""
        components, leave_one_out = self._components, self._leave_one_out
        inverses = 1 / (self._eigenvalues + penalties.values[:, None] * self.squared_length)
        # Rows come last in memory, since numpy is slow to step through a few outputs at a time.
        targets = np.ascontiguousarray(centred.T)
        solutions = inverses[:, None] * (targets @ components)
        fitted = solutions.reshape(len(inverses) * len(targets), -1) @ components.T
        in_sample = (targets - fitted.reshape(len(inverses), *targets.shape)).swapaxes(1, 2)
        residuals = leave_one_out.residuals(in_sample, components, inverses)
        shares = penalties.shares(
            leave_one_out.errors(residuals), inverses @ self._eigenvalues, len(centred)
        )
        weights = self._axes @ (shares * solutions.swapaxes(1, 2)).sum(axis=0)
        return weights, (shares * residuals).sum(axis=0)


def relevance_of(weights: Floats, floor: float, power: float) -> Floats:
    """How much each column should count: a power of its squared weight in a first fit.

    The floor and the power soften that fit, which may have missed a column that matters otherwise.
    """
    # An output that never varies, such as a class that the rows lack, must change nothing.
    squares = weights[:, weights.any(axis=0)].astype(float) ** 2
    if not squares.size:
        return np.ones(len(weights))
    importance = (squares / (squares.mean(axis=0) + 1e-300)).mean(axis=1)
    relevance = (importance + floor) ** power
    return np.asarray(relevance / np.sqrt(np.mean(relevance**2)))
