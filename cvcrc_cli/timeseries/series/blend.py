"""Correcting forecasts towards simple ones and by their recent errors, as far as that has helped.

Each step has one ridge regression for all series. It works in each series' own scale, so a large
series cannot move a small one.
"""

from dataclasses import dataclass

import numpy as np

from cvcrc_cli.basics.arrays import Floats, Ints, rows_by_value
from cvcrc_cli.timeseries.series.forecasts import Forecasts

REGRESSORS = 6
"""There are four pulls towards simple forecasts, and two recent biases."""
_MEMORY = 100.0
"""A regression remembers about this many periods."""
_MOST_WEIGHT = 5.0
"""One period counts as at most this many rows, since series tend to err together."""
_FARTHEST = 4.0
"""A row with a regressor beyond this many scales weighs less."""


@dataclass(frozen=True)
class Blend:
    """The regressions' fading sums, by step and target."""

    grams: Floats
    products: Floats

    @classmethod
    def start(cls, steps: int, targets: int) -> "Blend":
        shape = steps, targets, REGRESSORS
        return cls(np.zeros((*shape, REGRESSORS)), np.zeros(shape))

    def corrections(self, regressors: Floats, steps: Ints, penalty: float) -> Floats:
        """Each forecast's correction, in scales. `steps` count from 0."""
        weights = np.linalg.solve(
            self.grams + penalty * np.eye(REGRESSORS), self.products[..., None]
        )
        return np.asarray((regressors * weights[steps, :, :, 0]).sum(axis=-1))

    def learned(self, issued: Forecasts, truth: Floats) -> "Blend":
        """The regressions after the forecasts of one period."""
        errors = (truth - issued.centres) / issued.scales
        regressors = issued.regressors.astype(float)
        # These make least squares act as least absolute errors would.
        weights = (
            1
            / np.maximum(np.abs(errors), 1)
            / np.maximum(np.abs(regressors).max(axis=-1) / _FARTHEST, 1) ** 2
        )
        weighted = regressors * weights[..., None]
        targets = errors + issued.corrections / issued.scales
        grams, products = self.grams.copy(), self.products.copy()
        for step, rows in rows_by_value(issued.wanted.steps - 1):
            kept, share = np.exp(-1 / _MEMORY), min(_MOST_WEIGHT / len(rows), 1)
            grams[step] = kept * grams[step] + share * np.einsum(
                "ntk,ntl->tkl", weighted[rows], regressors[rows]
            )
            products[step] = kept * products[step] + share * np.einsum(
                "ntk,nt->tk", weighted[rows], targets[rows]
            )
        return Blend(grams, products)
