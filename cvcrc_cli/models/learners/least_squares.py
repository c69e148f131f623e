"""Ordinary least squares: unscaled, and of minimum norm where it is not unique."""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from cvcrc_cli.basics.schema import TargetType
from cvcrc_cli.models.fitted.preprocessing import Pipeline, Preprocessor
from cvcrc_cli.models.fitted.stages import Affine
from cvcrc_cli.models.learners.base import Fit, TrainingSet
from cvcrc_cli.models.learners.effects.backfitting import OnEffects


class LeastSquares(OnEffects):
    target_types = frozenset({TargetType.VALUES, TargetType.EVENTS})
    defaults: ClassVar[Mapping[str, Any]] = {"intercept": True}
    # With a few more rows than columns, a bag has about as many, and its fit is then wild.
    refits_whole = True

    def learn(self, training: TrainingSet) -> Fit:
        preprocessor = Preprocessor.fit(training.features)
        centred = preprocessor.transform(training.features) * preprocessor.spread
        if self.params["intercept"]:
            intercept = training.targets.mean(axis=0)
            weights = np.linalg.lstsq(centred, training.targets - intercept, rcond=_NOISE)[0]
        else:
            weights = np.linalg.lstsq(
                centred + preprocessor.centre, training.targets, rcond=_NOISE
            )[0]
            intercept = preprocessor.centre @ weights
        return Fit(
            Pipeline(preprocessor, Affine(weights * preprocessor.spread[:, None], intercept))
        )


_NOISE = 1e-13
"""Directions this much weaker than the strongest are rounding, as in exactly collinear columns."""
