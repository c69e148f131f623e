"""Standardised columns, each described on its own, so that models can share any of them."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from cvcrc_cli.basics.arrays import Floats, Ints
from cvcrc_cli.basics.schema import Features
from cvcrc_cli.models.fitted.preprocessing import FARTHEST, Layout


class Step(IntEnum):
    """What is done to a column, in order."""

    SOURCE = 0
    WILD_BELOW = 1
    WILD_ABOVE = 2
    """A value beyond these two counts as missing."""
    TERM = 3
    LOWEST = 4
    HIGHEST = 5
    """A value beyond these two is moved to them."""
    LOG_OFFSET = 6
    """If above 0, it is added, and the logarithm taken."""
    CENTRE = 7
    SPREAD = 8


@dataclass(frozen=True)
class Encoding:
    recipes: Floats
    """Columns by steps."""

    def __len__(self) -> int:
        return len(self.recipes)

    def matrix(self, features: Features) -> Floats:
        """Columns by rows. A missing value becomes the centre, which is 0."""
        steps = self.recipes.T
        values = features.values[:, steps[Step.SOURCE].astype(int)]
        values[(values < steps[Step.WILD_BELOW]) | (values > steps[Step.WILD_ABOVE])] = np.nan
        layout = Layout(np.arange(len(self)), steps[Step.TERM].astype(int))
        values = np.clip(
            layout.expand(Features(values, ())), steps[Step.LOWEST], steps[Step.HIGHEST]
        )
        logged = steps[Step.LOG_OFFSET] > 0
        values[:, logged] = np.log(values[:, logged] + steps[Step.LOG_OFFSET, logged])
        values = (values - steps[Step.CENTRE]) / steps[Step.SPREAD]
        values[np.isnan(values)] = 0.0
        return np.ascontiguousarray(np.clip(values, -FARTHEST, FARTHEST).T)


def united(encodings: Sequence[Encoding]) -> tuple[Encoding, list[Ints]]:
    """Every distinct column once, and where each encoding's columns are among them."""
    columns: dict[bytes, int] = {}
    places: dict[bytes, Ints] = {}
    keys = [encoding.recipes.tobytes() for encoding in encodings]
    for key, encoding in dict(zip(keys, encodings, strict=True)).items():
        found = [columns.setdefault(row.tobytes(), len(columns)) for row in encoding.recipes]
        places[key] = np.array(found, dtype=np.int64)
    recipes = np.frombuffer(b"".join(columns)).reshape(len(columns), len(Step))
    return Encoding(recipes), [places[key] for key in keys]
