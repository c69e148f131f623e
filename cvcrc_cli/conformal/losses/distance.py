"""The distance from the truth to the set, in the target's own units."""

from typing import Any

import numpy as np

from cvcrc_cli.basics.arrays import Floats
from cvcrc_cli.conformal.intervals import Unions
from cvcrc_cli.conformal.losses.base import Locate, Loss
from cvcrc_cli.conformal.tasks.base import Task


class Distance(Loss):
    """Capped target by target, then averaged with the weights."""

    def of(self, task: Task[Any], truth: Floats, sets: Unions, locate: Locate) -> Floats:
        distances = self.by_entry(task, truth, sets)
        return np.asarray(np.average(distances, axis=1, weights=self.weights))

    def by_entry(self, task: Task[Any], truth: Floats, sets: Unions) -> Floats:
        return np.minimum(sets.distances(truth), float(self.most))

    def meaning(self, task: Task[Any]) -> str:
        return f"distance from the truth to the set, capped at {float(self.most):g},"
