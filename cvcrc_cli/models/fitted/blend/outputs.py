"""From the members' outputs to a prediction.

Every field is an array that ends in outputs by 1, so the fields of many models can be stacked.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any, TypeVar

import numpy as np

from cvcrc_cli.basics.arrays import Floats

Part = TypeVar("Part")

_KNOTS, _BEND_WIDTH = (-1.5, -0.5, 0.5, 1.5), 0.5
_SOFTNESS = 0.1
"""Within about this of 0, a least-squares fit is bent to stay positive."""


def stacked(parts: Sequence[Part]) -> Part:
    first: Any = parts[0]
    arrays = (np.array([getattr(part, field.name) for part in parts]) for field in fields(first))
    return type(parts[0])(*arrays)


@dataclass(frozen=True)
class Mixture(ABC):
    shares: Floats
    """Members by outputs by 1."""
    lowest: Floats
    highest: Floats

    @abstractmethod
    def members(self, sums: Sequence[Floats]) -> list[Floats]:
        """Each member's own prediction."""

    @abstractmethod
    def finished(self, mixed: Floats) -> Floats: ...

    def mixed(self, members: Sequence[Floats]) -> Floats:
        return _weighted(members, self.shares)


@dataclass(frozen=True)
class Numbers(Mixture):
    """Members work in deviations from the mean. A sum fits the targets and their logarithms."""

    origin: Floats
    """Where the logarithm's argument is 0."""
    bends: Floats
    """The weights of `bend_basis`. They mend what all members get wrong, such as a floor at 0."""
    mean: Floats
    deviation: Floats
    steps: Floats
    """Predictions are rounded to these, since their last digits depend on the size of a batch."""

    def members(self, sums: Sequence[Floats]) -> list[Floats]:
        members = []
        for both in sums:
            targets = both.shape[-2] // 2
            plain, logged = both[..., :targets, :], np.minimum(both[..., targets:, :], 400.0)
            members += [plain, np.add(np.exp(logged, out=logged), self.origin, out=logged)]
        return [within(member, self.lowest, self.highest) for member in members]

    def mixed(self, members: Sequence[Floats]) -> Floats:
        mixed = super().mixed(members)
        bent = mixed + _weighted([np.ones(1), *bend_basis(mixed)], self.bends)
        return within(bent, self.lowest, self.highest)

    def finished(self, mixed: Floats) -> Floats:
        return np.asarray(np.round((self.mean + self.deviation * mixed) / self.steps) * self.steps)


def bend_basis(predictions: Floats) -> list[Floats]:
    return [predictions, *(np.sqrt((predictions - knot) ** 2 + _BEND_WIDTH**2) for knot in _KNOTS)]


@dataclass(frozen=True)
class Labels(Mixture):
    """Members fit 0 and 1 by least squares, and a power of the fit gives their odds."""

    powers: Floats
    """Members by 1 by 1."""

    def members(self, sums: Sequence[Floats]) -> list[Floats]:
        powers = np.moveaxis(self.powers, -3, 0)
        return [self.probabilities(*pair) for pair in zip(sums, powers, strict=True)]

    def probabilities(self, fitted: Floats, power: Floats) -> Floats:
        return np.asarray(1 / (1 + np.exp(power * (_log_odds(1 - fitted) - _log_odds(fitted)))))

    def finished(self, mixed: Floats) -> Floats:
        # Rounding drops the last digits, which depend on the size of a batch, so ties stay ties.
        return within(mixed.astype(np.float32), self.lowest, self.highest)


@dataclass(frozen=True)
class Classes(Labels):
    def probabilities(self, fitted: Floats, power: Floats) -> Floats:
        odds = np.exp(power * _log_odds(fitted)) * self.highest
        return np.asarray(odds / odds.sum(axis=-2, keepdims=True))


def _log_odds(fitted: Floats) -> Floats:
    fitted = np.clip(fitted, -2.0, 3.0)
    return np.asarray(np.log(fitted + np.sqrt(fitted**2 + _SOFTNESS**2)))


def _weighted(parts: Sequence[Floats], weights: Floats) -> Floats:
    """The last part must have the result's shape."""
    total = parts[-1] * weights[..., -1, :, :]
    product = np.empty_like(total)
    for index, part in enumerate(parts[:-1]):
        total += np.multiply(part, weights[..., index, :, :], out=product)
    return np.asarray(total)


def within(values: Floats, lowest: Floats, highest: Floats) -> Floats:
    """Like `np.clip`, which is slow with arrays as its ends."""
    raised = np.maximum(values, lowest)
    return np.asarray(np.minimum(raised, highest, out=raised))
