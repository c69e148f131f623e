"""Wild values, such as 999999999 for "unknown", and far ones.

A long tail has no gap, and so is not wild. Its end is far, though, and would sway a mean as much.
"""

import numpy as np

from cvcrc_cli.basics.arrays import Floats

_BODY_SHARE = 0.75
"""The body starts as the shortest stretch with this share of the distinct values."""
_WILD_GAP = 20.0
"""Values are wild beyond a gap this many times as wide as all that lies within it."""
_TAIL, _MOST_TAIL_SHARE = 0.85, 0.1
"""The tail has this many values for each root of their number, and at most this share of them."""
FAR = 3.0
"""A value is far beyond this many times the usual reach."""


def median(values: Floats) -> float:
    """Of values without gaps. On a fold's few rows `np.median` takes ten times as long."""
    ordered = np.sort(values)
    return float(ordered[(len(values) - 1) // 2] + ordered[len(values) // 2]) / 2


def usual_reach(distances: Floats) -> float:
    """Where the tail of these distances begins. Zeros do not count, since they may be most."""
    distances = np.abs(distances[distances != 0])
    if not len(distances):
        return 0.0
    share = min(_TAIL / len(distances) ** 0.5, _MOST_TAIL_SHARE)
    rank = int((1 - share) * (len(distances) - 1))
    return float(np.partition(distances, rank)[rank])


def drawn_in(distances: Floats) -> Floats:
    """Rows by columns of distances from some middle, with the far ones cut short."""
    limits = FAR * np.array([usual_reach(column) for column in distances.T])
    return distances.clip(-limits, limits)


def tame_range(values: Floats) -> tuple[float, float]:
    """The limits beyond which a value is wild. A side with no wild value has none."""
    ordered = np.sort(values)  # Gaps come last, and are never greater than what they follow.
    distinct = np.concatenate([ordered[:1], ordered[1:][ordered[1:] > ordered[:-1]]])
    if len(distinct) < 3:
        return -np.inf, np.inf
    steps = int(_BODY_SHARE * len(distinct)) - 1
    spans = distinct[steps:] - distinct[:-steps]
    first = int(spans.argmin())
    if distinct[-1] - distinct[0] <= _WILD_GAP * spans[first]:
        return -np.inf, np.inf  # As in most columns, there is no room for so wide a gap.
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
