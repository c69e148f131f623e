"""An estimate of the range in which one artifact's own risk lies. Nothing here is proved."""

from collections.abc import Callable
from typing import Any

import numpy as np

from cvcrc_cli.basics.arrays import Floats, Ints
from cvcrc_cli.basics.threads import one_thread_each
from cvcrc_cli.calibration.core import Trained
from cvcrc_cli.conformal.predictions import RawPredictions
from cvcrc_cli.models.designs.bags import ROWS_AS_IF_NEW

SHARE = 0.9
"""Of artifacts, for which the range should hold."""
_PREDICTED_CELLS = 2**20


def risk_range(
    trained: Trained,
    sample: Ints,
    is_union: bool,
    sets_of: Callable[[RawPredictions, Ints], Any],
) -> dict[str, float]:
    """From a sample of the held-out rows."""
    rows, loss = trained.held_out.take(sample), trained.loss
    step = max(_PREDICTED_CELLS // (trained.models.count * len(rows.space.outputs)), 1)
    count = min(len(sample), ROWS_AS_IF_NEW) if is_union else len(sample)
    parts = []
    for block in np.array_split(np.arange(count), -(-count // step) if is_union else 1):
        part, predicted = rows.take(block), rows.predicted.take(block)
        if is_union and trained.as_if_new:
            with one_thread_each(), np.errstate(all="ignore"):
                predicted = trained.as_if_new(sample[block])
        sets = sets_of(predicted, trained.segments[sample[block]])
        parts.append(loss.of(rows.space, part.truth, sets, part.locate))
    least, span = float(loss.least), float(loss.most - loss.least)
    low, high = _likely_range((np.concatenate(parts) - least) / span, rows.unit_sizes[:count])
    return {"low": least + span * low, "high": least + span * high, "share": SHARE}


def _likely_range(losses: Floats, unit_sizes: Ints) -> tuple[float, float]:
    """Of the true mean of losses in [0, 1], by a beta distribution with their mean and variance."""
    from scipy.special import betaincinv

    units = np.floor(np.cumsum(1 / unit_sizes) - 0.5 / unit_sizes).astype(int)
    by_unit = np.bincount(units, losses) / np.bincount(units)
    # Half a unit with each extreme loss stands for what so few rows may not have shown (Jeffreys).
    count = len(by_unit) + 1.0
    mean, square = ((np.sum(np.clip(by_unit, 0, 1) ** power) + 0.5) / count for power in (1, 2))
    # Fractional losses vary less than 0 and 1 would, and so count as more of them.
    count *= mean * (1 - mean) / (square - mean**2)
    low, high = betaincinv(count * mean, count * (1 - mean), [(1 - SHARE) / 2, (1 + SHARE) / 2])
    return float(low), float(high)
