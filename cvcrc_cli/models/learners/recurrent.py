"""The recurrent network as a learner. JAX is imported only when it trains."""

from collections.abc import Mapping
from importlib.util import find_spec
from typing import Any, ClassVar

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from cvcrc_cli.basics.arrays import Floats
from cvcrc_cli.basics.errors import OptionError
from cvcrc_cli.basics.schema import TargetType
from cvcrc_cli.models.fitted.recurrent import Recurrent
from cvcrc_cli.models.learners.base import Fit, Learner, TrainingSet

_MOST_WINDOWS = 20_000
"""A few hundred weights learn no more from further sequences."""


class RecurrentNetwork(Learner):
    target_types = frozenset({TargetType.EVENTS})
    defaults: ClassVar[Mapping[str, Any]] = {"units": 8, "window": 12, "steps": 200, "rate": 0.05}
    refits_whole = True

    def __init__(self, name: str, params: Mapping[str, Any], seed: int) -> None:
        super().__init__(name, params, seed)
        if not (find_spec("jax") and find_spec("optax")):
            raise OptionError(
                "--model rnn needs JAX: run pip install '.[events]' in cvcrc's source folder, "
                "or use --model ridge."
            )

    def learn(self, training: TrainingSet) -> Fit:
        from cvcrc_cli.models.learners.recurrent_training import train

        history = training.features.values
        gaps = np.hstack([history, np.diff(training.targets, axis=1, prepend=0.0)])
        unit = float(gaps.mean()) or 1.0
        window = min(self.params["window"], history.shape[1])
        sequences = max(_MOST_WINDOWS // (gaps.shape[1] - window), 1)
        windows = sliding_window_view(gaps[:sequences] / unit, window + 1, axis=1)
        weights = train(
            self._first_weights(),
            windows.reshape(-1, window + 1),
            self.params["steps"],
            self.params["rate"],
        )
        return Fit(Recurrent(weights, unit, window, training.targets.shape[1]))

    def _first_weights(self) -> dict[str, Floats]:
        random, units = np.random.default_rng(self.seed), self.params["units"]
        return {
            "input": random.normal(0, 0.5, units),
            "recurrent": random.normal(0, 0.5 / np.sqrt(units), (units, units)),
            "state_bias": np.zeros(units),
            "history": random.normal(0, 0.5 / np.sqrt(units), (units, units)),
            "elapsed": random.normal(0, 0.3, units),
            "first_bias": np.linspace(-1, 1, units),
            "second": random.normal(-np.log(units), 0.3, (units, units)),
            "second_bias": np.zeros(units),
            "output": random.normal(-1, 0.3, units),
            "output_bias": np.zeros(1),
            "rate": np.full(1, -1.5),
        }
