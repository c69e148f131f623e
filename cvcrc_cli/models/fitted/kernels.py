"""Smooth functions of the features: linear, additive and radial terms, on a warped view."""

from dataclasses import dataclass

import numpy as np

from cvcrc_cli.basics.arrays import Floats, Ints, in_blocks
from cvcrc_cli.models.fitted.base import Stage

_CACHED_ROWS = 256
"""The bases of this many rows stay in the processor's cache."""


@dataclass(frozen=True)
class Warp(Stage):
    """Pulls in long tails: a logarithm for columns that are never negative, else arcsinh."""

    logged: Ints
    origins: Floats
    floors: Floats
    """A value far below the training range would otherwise have a logarithm without bound."""
    squeezed: Ints
    centre: Floats
    spread: Floats

    def apply(self, matrix: Floats) -> Floats:
        warped = matrix.copy()
        warped[:, self.logged] = np.log(
            np.maximum(matrix[:, self.logged], self.floors) - self.origins
        )
        warped[:, self.squeezed] = np.arcsinh(matrix[:, self.squeezed])
        return (warped - self.centre) / self.spread


@dataclass(frozen=True)
class StepBasis:
    """Soft steps in single columns. Sums of them are the additive models."""

    columns: Ints
    knots: Floats
    width: float

    def expand(self, matrix: Floats) -> Floats:
        steps = np.tanh((matrix[:, self.columns, None] - self.knots) / self.width)
        return steps.reshape(len(matrix), len(self.columns) * len(self.knots))


@dataclass(frozen=True)
class RadialBasis:
    """Radial basis functions, exp(-gamma * squared distance), around some training rows."""

    relevance: Floats
    """Multiplies each column before distances are taken."""
    support: Floats
    gammas: Floats

    def expand(self, matrix: Floats) -> list[Floats]:
        return self._kernels(matrix * self.relevance)

    def among_support(self) -> list[Floats]:
        return self._kernels(self.support.astype(float))

    def _kernels(self, points: Floats) -> list[Floats]:
        if not len(self.gammas):
            return []
        support = self.support.astype(float)
        squared = points @ (-2 * support.T)
        squared += np.einsum("ij,ij->i", support, support)
        squared += np.einsum("ij,ij->i", points, points)[:, None]
        np.maximum(squared, 0.0, out=squared)
        return [np.exp(-gamma * squared) for gamma in self.gammas]


@dataclass(frozen=True)
class KernelSum(Stage):
    steps: StepBasis
    radial: RadialBasis
    weights: tuple[Floats, ...]
    """For the columns themselves, then the steps, then the radial basis for each gamma."""
    intercept: Floats

    def apply(self, matrix: Floats) -> Floats:
        return np.vstack([self._of_block(block) for block in in_blocks(matrix, _CACHED_ROWS)])

    def _of_block(self, matrix: Floats) -> Floats:
        terms = [matrix, self.steps.expand(matrix), *self.radial.expand(matrix)]
        pairs = zip(terms, self.weights, strict=True)
        return self.intercept + sum(term @ weights for term, weights in pairs)
