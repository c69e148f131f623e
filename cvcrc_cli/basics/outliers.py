"""Wild values, such as 999999999 for "unknown". A long tail has no gap, and so is not wild."""

import numpy as np

from cvcrc_cli.basics.arrays import Floats

_BODY_SHARE = 0.75
"""The body starts as the shortest stretch with this share of the distinct values."""
_WILD_GAP = 20.0
"""Values are wild beyond a gap this many times as wide as all that lies within it."""


def tame_range(values: Floats) -> tuple[float, float]:
    """The limits beyond which a value is wild. A side with no wild value has none."""
    distinct = np.unique(values)
    distinct = distinct[~np.isnan(distinct)]
    if len(distinct) < 3:
        return -np.inf, np.inf
    steps = int(_BODY_SHARE * len(distinct)) - 1
    first = int(np.argmin(distinct[steps:] - distinct[:-steps]))
    last = first + steps + _reach(distinct[first + steps :] - distinct[first])
    first -= _reach(distinct[last] - distinct[first::-1])
    margin = _WILD_GAP / 2 * (distinct[last] - distinct[first])
    lowest = distinct[first] - margin if first else -np.inf
    highest = distinct[last] + margin if last < len(distinct) - 1 else np.inf
    if 2 * np.sum((values < lowest) | (values > highest)) > np.sum(~np.isnan(values)):
        return -np.inf, np.inf  # What most rows hold is not wild.
    return float(lowest), float(highest)


def _reach(spans: Floats) -> int:
    """How many further values the body takes in. `spans` are its width with each of them."""
    wild = np.diff(spans) > _WILD_GAP * spans[:-1]
    return int(wild.argmax()) if wild.any() else len(wild)
