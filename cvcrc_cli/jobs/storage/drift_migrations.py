"""Estimating what an older artifact did not save of its features, from its quantiles and counts."""

import math
from itertools import islice
from typing import Any

import numpy as np

_NO_RANGE = {"median": 0.0, "below": "inf", "above": "inf", "tail": 0.0}
_LEAST_TAIL = 0.25
"""Quantiles show nothing of the outer twentieths, so even a light tail is given some weight."""
_HEAVIEST_TAIL = 1.5


def extents_from_format_3(drift: dict[str, Any], columns: list[dict[str, Any]]) -> None:
    """Add each feature's extent. It decides only which rows are called unusual."""
    rows, counts = drift["of_rows"]["rows"], iter(drift["of_rows"]["counts"])
    drift["extents"] = []
    for column, cuts in zip(columns, drift["cut_points"], strict=True):
        missing, *answers = islice(counts, 1 + len(cuts["values"]))
        extent = {"gaps": missing / rows, "lone": 0.0, "paired": 0.0, **_NO_RANGE}
        if column["kind"] == "category":
            # At most, every level that was not counted had one row.
            extent["lone"] = min(next(counts), len(column["levels"]) - len(answers)) / rows
        elif column["kind"] == "number" and len(answers) > 1:
            extent |= _range(cuts["values"], np.array(answers) / (rows - missing), rows)
        list(islice(counts, len(cuts["spikes"])))
        drift["extents"].append(extent)


def _range(points: list[float], shares: np.ndarray, rows: int) -> dict[str, float]:
    """The ends that so many rows would reach, if the tails go on as the quantiles suggest."""
    places = np.searchsorted(shares, [0.0, 0.2, 0.5, 0.8, 0.95]).clip(max=len(points) - 1)
    lowest, low, median, high, highest = (points[place] for place in places)
    outer, inner = max(
        (median - lowest, median - low), (highest - median, high - median), key=lambda side: side[0]
    )
    # From the inner quantile to the outer, the rows beyond become four times as few.
    tail = math.log(outer / inner, 4) if inner else _HEAVIEST_TAIL
    tail = min(max(tail, _LEAST_TAIL), _HEAVIEST_TAIL)
    reach = outer * max(rows / 20, 1.0) ** tail
    return {"median": median, "below": reach, "above": reach, "tail": tail}
