"""An estimate of the range in which one artifact's own risk lies. Nothing here is proved."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from cvcrc_cli.basics.arrays import Floats, Ints
from cvcrc_cli.basics.predictions import RawPredictions
from cvcrc_cli.basics.schema import Features
from cvcrc_cli.basics.threads import one_thread_each
from cvcrc_cli.calibration.fitting.fold_models import Trained
from cvcrc_cli.conformal.losses.base import HeldOutRows
from cvcrc_cli.models.bagging import ROWS_AS_IF_NEW

SHARE = 0.9
"""Of artifacts, for which the range should hold."""
_PREDICTED_CELLS = 2**20


def risk_range(
    trained: Trained,
    sample: Ints,
    features: Features | None,
    sets_of: Callable[[RawPredictions, Ints], Any],
) -> dict[str, float]:
    """From a sample of the held-out rows. Their `features` are needed where sets are unions."""
    rows, loss = trained.held_out.take(sample), trained.loss
    step = max(_PREDICTED_CELLS // (trained.models.count * len(rows.task.outputs)), 1)
    count = len(sample) if features is None else min(len(sample), ROWS_AS_IF_NEW)
    parts = []
    for block in np.array_split(np.arange(count), 1 if features is None else -(-count // step)):
        part, predicted = rows.take(block), rows.predicted.take(block)
        if features is not None:
            with one_thread_each(), np.errstate(all="ignore"):
                predicted = _by_all_folds(trained, part, features.take(block), sample[block])
        sets = sets_of(predicted, trained.segments[sample[block]])
        parts.append(loss.of(rows.task, part.truth, sets, part.locate))
    least, span = float(loss.least), float(loss.most - loss.least)
    low, high = _likely_range((np.concatenate(parts) - least) / span, rows.unit_sizes[:count])
    return {"low": least + span * low, "high": least + span * high, "share": SHARE}


def _by_all_folds(
    trained: Trained, rows: HeldOutRows, features: Features, places: Ints
) -> RawPredictions:
    if trained.as_if_new is not None:
        return trained.models.from_models(features, trained.as_if_new[:, places])
    return _as_if_new(rows, trained.models.predict(features), trained.folds[places])


def _as_if_new(rows: HeldOutRows, by_all: RawPredictions, folds: Ints) -> RawPredictions:
    """What the K models might have said of rows that none had seen.

    All but one have seen each row. They still show how far the models disagree there, so that
    disagreement is placed around the prediction of the one that has not.
    """
    is_own = (np.arange(len(by_all.centres))[:, None] == folds)[..., None]

    def usual(values: Floats) -> Floats:
        return np.asarray(np.where(is_own, 0.0, values).sum(axis=0) / (len(is_own) - 1))

    def relative(own: Floats, every: Floats) -> Floats:
        return np.asarray(own * np.where(is_own | (usual(every) == 0), 1.0, every / usual(every)))

    own = rows.predicted
    if not rows.task.target_type.numeric:
        return replace(own, centres=np.minimum(relative(own.centres, by_all.centres), 1.0))
    return RawPredictions(
        own.centres + np.where(is_own, 0.0, by_all.centres - usual(by_all.centres)),
        relative(own.scales, by_all.scales),
        lower_scales=relative(own.scales_below, by_all.scales_below),
    )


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
