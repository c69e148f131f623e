"""What every fitted model has in common: it is plain arrays, and it predicts."""

from abc import ABC, abstractmethod

from cvcrc_cli.basics.arrays import Floats
from cvcrc_cli.basics.schema import Features


class Model(ABC):
    """Predicts from typed features."""

    @abstractmethod
    def predict(self, features: Features) -> Floats:
        """Rows by outputs."""


class Stage(ABC):
    """Predicts from a complete, standardised matrix. Stages nest to make larger ones."""

    @abstractmethod
    def apply(self, matrix: Floats) -> Floats:
        """Rows by outputs."""
