"""Wider sets for rows that lack what calibration nearly always had, or that lie past its range.

Such a row is predicted again with plausible values in its place. The more the predictions differ,
the more the feature mattered to this row, and the more its set grows. It never shrinks, so no
guarantee is touched.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from cvcrc_cli.basics.arrays import Floats, Ints, in_blocks
from cvcrc_cli.basics.errors import CvcrcError
from cvcrc_cli.calibration.artifact import Artifact
from cvcrc_cli.calibration.chunk import Chunk, Predicted
from cvcrc_cli.calibration.donors import FILLINGS, Donors
from cvcrc_cli.calibration.prediction.chunks import rows_in_a_chunk
from cvcrc_cli.calibration.prediction.trends import shifts, stepped_back
from cvcrc_cli.conformal.predictions import RawPredictions

_QUANTILE, _DEVIATIONS = 0.9, 1.645
"""This share of normal errors lies within so many standard deviations."""
_USUAL_LEVELS = np.array([1 - _QUANTILE, 1 + _QUANTILE]) / 2
_SPREAD = 1.1
"""A few fillings at even steps leave out the tails, so their deviation is too small by this."""


@dataclass(frozen=True)
class Filled:
    """Some rows of a chunk, with predictions whose sets their own must hold."""

    rows: Ints
    predictions: list[RawPredictions]


def filled_rows(artifact: Artifact, predicted: Predicted) -> Filled | None:
    """None if no row needs a wider set, or if the artifact is of a kind that gives none."""
    if artifact.donors is None:
        return None
    filled = None
    with suppress(CvcrcError):  # A user's estimator may refuse rows that were made up.
        filled = _with_gaps_filled(artifact, artifact.donors, predicted.chunk)
    with suppress(CvcrcError):
        filled = _with_trends(artifact, predicted, filled)
    return filled


def _with_gaps_filled(artifact: Artifact, donors: Donors, chunk: Chunk) -> Filled | None:
    values, extents = chunk.features.values, artifact.drift.extents
    wanted = np.isnan(values) & [each.is_seldom_empty for each in extents]
    wanted |= (values >= donors.level_counts) & [each.is_seldom_unseen for each in extents]
    if not len(rows := np.flatnonzero(wanted.any(axis=1))):
        return None
    each = _of_copies(
        artifact, chunk, rows, lambda some: donors.fillings(values[some], wanted[some])
    )
    return Filled(rows, _summed_up(artifact, each, chunk.segments[rows]))


def _with_trends(artifact: Artifact, predicted: Predicted, filled: Filled | None) -> Filled | None:
    """With the rows that lie past the range. One that was filled too is moved as it was filled."""
    chunk, raw = predicted.chunk, predicted.raw
    values, beyond = chunk.features.values, artifact.ranges_beyond(chunk.features.values)
    if not len(rows := np.flatnonzero(beyond.any(axis=1))):
        return filled
    each = _of_copies(
        artifact, chunk, rows, lambda some: stepped_back(artifact, values[some], beyond[some])
    )
    own, stepped = raw.centres[:, rows].mean(axis=0), np.mean([e.centres for e in each], axis=1)
    moves = np.zeros((2, *raw.centres.shape[1:]))
    moves[:, rows] = np.nan_to_num(shifts(own, stepped, beyond[rows], chunk.features))
    if not len(rows := np.flatnonzero(moves.any(axis=(0, 2)))):
        return filled
    if filled:
        only_beyond = np.setdiff1d(rows, filled.rows)
        rows, rest = np.append(filled.rows, only_beyond), raw.take(only_beyond)
        starts = [RawPredictions.joined([one, rest]) for one in filled.predictions]
    else:
        starts = [raw.take(rows)]
    limits = (-np.inf, np.inf) if artifact.task.target_type.numeric else (0.0, 1.0)
    moved = [
        replace(start, centres=np.clip(start.centres + move[rows], *limits))
        for start in starts
        for move in moves
    ]
    return Filled(rows, moved)


def _of_copies(
    artifact: Artifact, chunk: Chunk, rows: Ints, copies_of: Callable[[Ints], Floats]
) -> list[RawPredictions]:
    """The predictions for each copy of these rows. Copies come as copies by rows by features."""
    parts = []
    for block in in_blocks(rows, max(rows_in_a_chunk(artifact) // FILLINGS, 16)):
        values = copies_of(block)
        copies = chunk.features.with_values(values.reshape(-1, values.shape[2]))
        raw = artifact.predict_raw(copies, np.tile(chunk.segments[block], len(values)))
        starts = range(0, len(copies), len(block))
        parts.append([raw.take(slice(start, start + len(block))) for start in starts])
    return [RawPredictions.joined(blocks) for blocks in zip(*parts, strict=True)]


def _summed_up(
    artifact: Artifact, each: list[RawPredictions], segments: Ints
) -> list[RawPredictions]:
    """For numbers, one prediction whose scales hold the fillings' spread beside the usual error.

    A distribution does not stretch with its scale, so there it is two, each moved to one side.
    Probabilities have no scale, and a model with no error has none to widen. There the set takes
    in that of every filling.
    """
    if not artifact.task.target_type.numeric:
        return each
    centres = np.mean([one.centres for one in each], axis=0)
    offsets = np.array([one.centres for one in each]) - centres

    def spread(side: int) -> Floats:
        return np.asarray(
            _SPREAD * np.sqrt(2 * np.mean(np.maximum(side * offsets, 0.0) ** 2, axis=0))
        )

    def usual(scales: list[Floats]) -> Floats:
        return np.asarray(np.sqrt(np.mean(np.square(scales), axis=0)))

    if each[0].distributions and artifact.rule.thresholds:
        mean = replace(each[0], centres=centres, scales=usual([one.scales for one in each]))
        if anchors := [one.anchors for one in each if one.anchors is not None]:
            mean = replace(mean, anchors=np.mean(anchors, axis=0))
        reach = np.ptp(mean.estimates().quantiles(_USUAL_LEVELS), axis=2) / 2
        shifts = (side * (np.hypot(reach, _DEVIATIONS * spread(side)) - reach) for side in (-1, 1))
        return [replace(mean, centres=centres + shift) for shift in shifts]
    units = _errors_in_scales(artifact, segments)

    def widened(scales: list[Floats], side: int) -> Floats:
        return np.asarray(
            np.hypot(usual(scales), spread(side) / np.where(units > 0, units, np.inf))
        )

    above = widened([one.scales for one in each], 1)
    below = widened([one.scales_below for one in each], -1)
    return [
        RawPredictions(centres, above, None, below, each[0].distributions),
        *([] if units.all() else each),
    ]


def _errors_in_scales(artifact: Artifact, segments: Ints) -> Floats:
    """Rows by targets: the deviation of the held-out errors in each row's segment, in scales."""
    held = artifact.rule.held_out
    errors = np.abs(held.scores_by_side[0]) / (1 if artifact.task.signed else 2)
    present, which = np.unique(segments, return_inverse=True)
    # A segment that has turned up since calibration goes by all the rows.
    members = [own if (own := held.segments == each).any() else ~own for each in present]
    quantiles = np.array([np.quantile(errors[rows], _QUANTILE, axis=0) for rows in members])
    return np.asarray(quantiles[which] / _DEVIATIONS)
