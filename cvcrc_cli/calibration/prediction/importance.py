"""Which features narrow the sets: how much larger they must be once a feature is shuffled.

Each row is judged by one model that never saw it. The threshold is solved again for the shuffled
rows, so their sets keep the same risk, and all of the harm shows in the size.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cvcrc_cli.basics.arrays import Floats, Ints, in_blocks, take_rows
from cvcrc_cli.basics.errors import CvcrcError, OptionError
from cvcrc_cli.basics.notes import Notes
from cvcrc_cli.basics.schema import Features
from cvcrc_cli.basics.threads import one_thread_each
from cvcrc_cli.calibration.artifact import Artifact, Inputs
from cvcrc_cli.calibration.tasks.base import Task
from cvcrc_cli.conformal.losses import HeldOutRows
from cvcrc_cli.conformal.predictions import RawPredictions
from cvcrc_cli.conformal.threshold import smallest_threshold

NO_IMPORTANCE = {"importance": None, "size_without": None}
MOST_ROWS = 2_000
_FEWEST_ROWS, _MOST_SHUFFLES = 100, 8
_ROWS_FOR_A_ROW, _BESIDE_A_TRUNK = 20, 3
"""About so many shuffled rows are predicted for each that calibration had. A trunk is fitted only
once, so it affords fewer."""
_PREDICTED_CELLS = 2**18
_RISKS = (1, 2)
"""In multiples of alpha. The size at one risk turns on a few rows, so two are averaged."""


@dataclass(frozen=True)
class Judged:
    """Labelled rows in random order."""

    features: Features
    truth: Floats
    segments: Ints
    models: Ints
    """For each row, a model that never saw it."""

    take = take_rows


def require_features(inputs: Inputs, task: Task[Any]) -> None:
    if inputs.given or task.source_columns or not inputs.features:
        raise OptionError(
            "--importance is for a model that learns from a table's features, and this has none.",
            "Drop --importance.",
        )


def importance(
    artifact: Artifact, rows: Judged, notes: Notes, hurry: bool = False
) -> dict[str, Any]:
    """The report's keys: each feature's share, and how many times larger sets are without it.

    In a `hurry`, fewer rows are judged, so that it takes a fraction of the calibration's time.
    """
    features = rows.features
    random, names = np.random.default_rng(0), [column.name for column in artifact.inputs.features]
    has_a_trunk = artifact.rule.method.design == "trunk"
    affordable = (_BESIDE_A_TRUNK if has_a_trunk else _ROWS_FOR_A_ROW) * artifact.rows // len(names)
    affordable = affordable if hurry else MOST_ROWS
    count = min(len(features), max(affordable, _FEWEST_ROWS), MOST_ROWS)
    shuffles = int(np.clip(min(affordable, MOST_ROWS) // count, 1, _MOST_SHUFFLES))
    places = np.tile(np.arange(count), shuffles)
    lenders = np.concatenate([random.permutation(count) for _ in range(shuffles)])

    def size_without(feature: int | None) -> float:
        own = rows.take(places[:count] if feature is None else places)
        values = own.features.values
        if feature is not None:
            values[:, feature] = features.values[lenders, feature]
        shuffled = replace(own, features=features.with_values(values))
        return _size(artifact, _held_out(artifact, shuffled))

    try:
        with one_thread_each(), np.errstate(all="ignore"):
            usual, *sizes = map(size_without, [None, *range(len(names))])
    except CvcrcError as error:  # A user's estimator may refuse rows that were made up.
        notes.warn(f"--importance has no result, as shuffled rows failed. {error.cause}")
        return NO_IMPORTANCE
    growth = np.maximum(np.array(sizes) - usual, 0.0)
    order, shares = np.argsort(-growth, kind="stable"), growth / (growth.sum() or 1.0)
    return {
        "importance": {names[place]: float(shares[place]) for place in order},
        "size_without": {names[p]: sizes[p] / usual if usual > 0 else None for p in order},
    }


def _held_out(artifact: Artifact, rows: Judged) -> HeldOutRows:
    """The rows, each with the prediction of its own model."""
    task, parts = artifact.task, []
    step = max(_PREDICTED_CELLS // (artifact.models.count * len(task.outputs)), 16)
    for block in in_blocks(np.arange(len(rows.truth)), step):
        every = artifact.predict_raw(rows.features.take(block), rows.segments[block])
        own = rows.models[block] % len(every.centres)
        predicted = replace(every.of_models(own), owners=own, anchors=every.anchors)
        parts.append(replace(predicted, distributions=every.distributions))
    ones = np.ones(len(rows.truth), dtype=np.int64)
    return HeldOutRows(task, rows.truth, RawPredictions.joined(parts), ones, lambda _: "a row")


def _size(artifact: Artifact, rows: HeldOutRows) -> float:
    """The mean size of the sets that keep these rows to each of the risks."""
    budget, sizes = artifact.budget, []
    risks = [budget.least + times * (budget.side_alpha - budget.least) for times in _RISKS]
    risks[1:] = [risk for risk in risks[1:] if 2 * risk < budget.least + budget.most]
    for side in rows.space.sides:
        theirs = replace(rows, space=side)
        curve = artifact.loss.curve(theirs)
        for risk in risks:
            sizes.append(side.sizes(theirs.sets(smallest_threshold(curve, risk)))[0].mean())
    return float(np.mean(sizes))
