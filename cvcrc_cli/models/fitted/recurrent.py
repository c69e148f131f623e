"""The recurrent network for event times of Omi, Ueda and Aihara (2019).

Its functions take the array module as `xp`, so JAX trains the very code that numpy predicts with.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from cvcrc_cli.basics.arrays import Floats
from cvcrc_cli.basics.schema import Features
from cvcrc_cli.models.fitted.base import Model

Weights = Mapping[str, Any]

_RESOLUTION = 1e-3
"""In mean gaps. It keeps the logarithm of a tie finite."""
_LONGEST_GAP = 1e4
_BISECTIONS = 26


@dataclass(frozen=True)
class Recurrent(Model):
    """From past gaps to the times of the next events, measured from the last one."""

    weights: dict[str, Floats]
    unit: float
    """The training set's mean gap. The network sees only multiples of it."""
    window: int
    horizon: int

    def predict(self, features: Features) -> Floats:
        gaps = features.values[:, -self.window :] / self.unit
        for _ in range(self.horizon):
            gaps = np.column_stack([gaps, self._median_gap(gaps[:, -self.window :])])
        return np.cumsum(gaps[:, -self.horizon :], axis=1) * self.unit

    def _median_gap(self, windows: Floats) -> Floats:
        """Where the cumulative hazard reaches ln 2."""
        state = encode_history(np, self.weights, windows)
        start = rising_curve(np, self.weights, state, np.zeros(len(windows)))
        low = np.full(len(windows), np.log(_RESOLUTION))
        width = np.log(_LONGEST_GAP / _RESOLUTION)
        for _ in range(_BISECTIONS):
            width /= 2
            elapsed = np.exp(low + width) - _RESOLUTION
            hazard = rising_curve(np, self.weights, state, elapsed) - start
            low = np.where(hazard < np.log(2), low + width, low)
        return np.asarray(np.exp(low + width / 2) - _RESOLUTION)


def encode_history(xp: Any, weights: Weights, windows: Any) -> Any:
    """What a window of gaps, oldest first, adds to the first layer of `rising_curve`."""
    inputs = _scaled_log(xp, windows)
    state = xp.tanh(inputs[:, :1] * weights["input"] + weights["state_bias"])
    for step in range(1, windows.shape[1]):
        fed = inputs[:, step : step + 1] * weights["input"] + weights["state_bias"]
        state = xp.tanh(fed + state @ weights["recurrent"])
    return state @ weights["history"] + weights["first_bias"]


def rising_curve(xp: Any, weights: Weights, history: Any, elapsed: Any) -> Any:
    """The cumulative hazard is its rise since time 0. Every weight after `elapsed` is positive.

    The last term is a constant hazard. Without it the curve is bounded, and a median may not exist.
    """

    def positive(name: str) -> Any:
        return xp.logaddexp(0.0, weights[name])

    first = xp.tanh(_scaled_log(xp, elapsed)[:, None] * positive("elapsed") + history)
    second = xp.tanh(first @ positive("second") + weights["second_bias"])
    output = second @ positive("output") + weights["output_bias"]
    return xp.logaddexp(0.0, output) + positive("rate") * elapsed


def _scaled_log(xp: Any, gaps: Any) -> Any:
    return (xp.log(gaps + _RESOLUTION) + 1) / 2
