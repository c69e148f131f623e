"""What every fitted model has in common: it is plain arrays, and it predicts."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import partial
from typing import Self

import numpy as np

from cvcrc_cli.basics.arrays import Floats
from cvcrc_cli.basics.schema import Features

Together = Callable[[Features], Floats]
"""Predicts with several models at once: models by rows by outputs."""


class Model(ABC):
    """Predicts from typed features."""

    @abstractmethod
    def predict(self, features: Features) -> Floats:
        """Rows by outputs."""

    @classmethod
    def together(cls, models: Sequence[Self]) -> Together:
        """The folds' models as one function. A kind whose models can share work says so here."""
        return one_by_one(models)


def one_by_one(models: Sequence[Model]) -> Together:
    return partial(_stacked, models)  # Unlike a lambda, this can come back from a worker.


def _stacked(models: Sequence[Model], features: Features) -> Floats:
    return np.stack([model.predict(features) for model in models])


class Stage(ABC):
    """Predicts from a complete, standardised matrix. Stages nest to make larger ones."""

    @abstractmethod
    def apply(self, matrix: Floats) -> Floats:
        """Rows by outputs."""
