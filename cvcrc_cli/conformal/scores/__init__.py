"""The scores, by the names that `--score` takes."""

from typing import Any

from cvcrc_cli.conformal.scores.adaptive import Adaptive
from cvcrc_cli.conformal.scores.base import Score
from cvcrc_cli.conformal.scores.probability import Cumulative, Probability
from cvcrc_cli.conformal.scores.residual import Residual, Scaled

SCORES: dict[str, type[Score[Any]]] = {
    "adaptive": Adaptive,
    "scaled": Scaled,
    "residual": Residual,
    "probability": Probability,
    "cumulative": Cumulative,
}
