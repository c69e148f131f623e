"""Judging sets by their labels, and what a batch of such judgements does to each band."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from cvcrc_cli.basics.arrays import Bools, Floats, Ints
from cvcrc_cli.calibration.chunk import Predicted
from cvcrc_cli.calibration.prediction.issuing import Issued, issue_sets
from cvcrc_cli.calibration.prediction.tally import LOSS, SIZE
from cvcrc_cli.calibration.tasks.base import Task
from cvcrc_cli.conformal.losses import Locate, Loss
from cvcrc_cli.timeseries.tracking.artifact import TrackedArtifact
from cvcrc_cli.timeseries.tracking.state.band import Band
from cvcrc_cli.timeseries.tracking.state.record import Sums, add_up
from cvcrc_cli.timeseries.tracking.state.waiting import Issue

_SIDES = slice(2, None)


def judge(
    task: Task[Any], loss: Loss, truth: Floats, bands: Sequence[Any], locate: Locate
) -> Floats:
    """Rows by bands by the loss, the size, and then each side's loss."""

    def columns(sets: Any) -> list[Floats]:
        losses, sides = loss.of(task, truth, sets, locate), task.by_side(sets)
        by_side = [losses if part is sets else loss.of(task, truth, part, locate) for part in sides]
        return [losses, task.sizes(sets)[0], *by_side]

    return np.array(list(map(columns, bands)), dtype=float).transpose(2, 0, 1)


def unjudged(artifact: TrackedArtifact, rows: int) -> Floats:
    """NaN in the shape that `judge` gives, for rows whose sets are not known yet."""
    return np.full((rows, len(artifact.tracker.bands), 2 + len(artifact.task.sides)), np.nan)


def judge_issued(artifact: TrackedArtifact, issued: Issued) -> Floats:
    """The judgement of sets at every tracked alpha. It is NaN for a row with no label."""
    rows = issued.predicted.chunk.rows
    judged = unjudged(artifact, len(rows.truth))
    if len(known := np.flatnonzero(rows.labelled)):
        rows, theirs = rows.take(known), [sets.take(known) for sets in issued.by_alpha]
        judged[known] = judge(artifact.task, artifact.loss, rows.truth, theirs, rows.batch.locate)
    return judged


def judge_waiting(
    artifact: TrackedArtifact, issue: Issue, places: Ints, truth: Floats, locate: Locate
) -> Floats:
    """The judgement of remembered sets. It is NaN for an alpha that was not tracked then."""
    judged, sets = unjudged(artifact, len(places)), issue.sets(places)
    bands = {
        band: sets[alpha] for band, alpha in enumerate(artifact.tracker.alphas) if alpha in sets
    }
    judged[:, list(bands)] = judge(issue.task, issue.loss, truth, list(bands.values()), locate)
    return judged


def with_present_sets(artifact: TrackedArtifact, judged: Floats, predicted: Predicted) -> Floats:
    """Where a band's set as issued is not known, the judgement of the present one stands in."""
    present = judge_issued(artifact, issue_sets(artifact, predicted, artifact.rules))
    return np.where(np.isnan(judged[..., [LOSS]]), present, judged)


class Feedback:
    """The losses of one batch of labels, added up by band and cell as its chunks arrive."""

    def __init__(self, artifact: TrackedArtifact) -> None:
        self._artifact, self.impossible_rows = artifact, 0
        _, bands, width = unjudged(artifact, 0).shape
        # For each band and cell: the record's five sums, the rows that steer, and each side's
        # losses of those. Rows of no cell come first, since cells are added as they turn up.
        self._totals = np.zeros((bands, 4 + width, 1))

    @property
    def figures(self) -> dict[str, Any]:
        return Sums.of_batch(self._totals[0, :5]).figures()

    def add(self, cells: Ints, judged: Floats, truth: Floats, too_new: Bools) -> None:
        """Sets that are `too_new` held everything because their segment had no threshold yet."""
        count = max(int(cells.max(initial=0)) + 2, self._totals.shape[2])
        self._totals = np.pad(self._totals, [(0, 0), (0, 0), (0, count - self._totals.shape[2])])
        # No set can hold a truth outside the declared range, so it would stretch them for ever.
        impossible = self._artifact.task.impossible(truth).any(axis=1)
        self.impossible_rows += int(impossible.sum())
        for totals, band in zip(self._totals, judged.swapaxes(0, 1), strict=True):
            known = ~np.isnan(band[:, LOSS])
            losses, sizes = band[known, LOSS], band[known, SIZE]
            totals[:5] += add_up(losses, sizes, too_new[known], cells[known] + 1, count)
            steering = known & ~too_new & ~impossible
            for total, values in zip(totals[5:], (None, *band[steering, _SIDES].T), strict=True):
                total += np.bincount(cells[steering] + 1, values, count)

    def applied(self, bands: Sequence[Band]) -> tuple[Band, ...]:
        """The bands, with their stretch moved and their record extended by this batch."""
        missing = len(bands[0].thresholds) + 1 - self._totals.shape[2]
        padded = np.pad(self._totals, [(0, 0), (0, 0), (0, missing)])
        return tuple(self._moved(b, t) for b, t in zip(bands, padded, strict=True))

    def _moved(self, band: Band, totals: Floats) -> Band:
        if not totals[0].any():
            return band
        budget = self._artifact.loss.budget(band.alpha, self._artifact.task)
        stretch = band.stretch.after(
            totals[5:6, 1:].T, totals[6:, 1:].T, budget, self._artifact.stretch_floor
        )
        sums, largest = np.roll(totals[:5], -1, axis=1), float(stretch.values.max())
        record = band.record.with_batch(sums, largest, self.impossible_rows)
        return replace(band, stretch=stretch, record=record)
