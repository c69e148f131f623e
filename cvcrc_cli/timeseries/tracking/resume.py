"""Carrying a tracked artifact's stretch and record over to the one that replaces it."""

from dataclasses import astuple, replace
from typing import Any

import numpy as np

from cvcrc_cli.basics.arrays import Ints
from cvcrc_cli.basics.errors import OptionError, quoted
from cvcrc_cli.basics.options import Settings
from cvcrc_cli.calibration.artifact import Artifact
from cvcrc_cli.tables.cells.words import match_words
from cvcrc_cli.timeseries.tracking.artifact import Tracked, TrackedArtifact
from cvcrc_cli.timeseries.tracking.state.band import Band
from cvcrc_cli.timeseries.tracking.state.record import Sums
from cvcrc_cli.timeseries.tracking.state.stretch import Stretch

_MUST_STAY = {
    "targets": "--target",
    "task": "--task",
    "alpha": "--alpha",
    "loss": "--loss",
    "loss_range": "--loss-min and --loss-max",
    "weights": "--weight",
    "side": "--side",
    "time": "--time",
    "segment": "--segment",
}
"""A record means nothing across a change in one of these."""


def require_time(settings: Settings) -> None:
    if not settings.columns.time:
        raise OptionError("--resume is for rows in time order.", "Add --time COL, or drop it.")


def resumable(old: Artifact) -> TrackedArtifact:
    """The old artifact, if it has a record to carry over."""
    if not isinstance(old, TrackedArtifact):
        raise OptionError(
            "--resume has nothing to carry over: that artifact was calibrated without --time.",
            "Drop --resume.",
        )
    return old


def _terms(artifact: Artifact) -> dict[str, Any]:
    values = artifact.terms(" ".join(_MUST_STAY)).values()
    own = artifact.fixed_terms() if isinstance(artifact, TrackedArtifact) else {}
    return dict(zip(_MUST_STAY.values(), values, strict=True)) | own


def require_same_terms(old: Artifact, new: Artifact, who: str) -> None:
    """Refuse a change across which the old record would mean nothing."""
    now = _terms(new)
    for key, before in _terms(old).items():
        if now[key] != before:
            raise OptionError(
                f"{who} needs the same {key} as before: {quoted(before)}, not {quoted(now[key])}.",
                "Set it as it was, or drop that option to start a new record.",
            )


def resumed(artifact: Tracked, before: TrackedArtifact) -> Tracked:
    """The new artifact with the old one's stretch, record, counted rows and waiting sets."""
    require_same_terms(before, artifact, "--resume")
    tracker, old, names = artifact.tracker, before.tracker, before.inputs.segments
    segments = (
        match_words(names, artifact.inputs.segments, loosely=True) if names else np.zeros(1, int)
    )
    steps = np.tile(np.arange(before.steps), len(segments))
    cells = np.repeat(segments, before.steps) * artifact.steps + steps
    places = np.where(steps < artifact.steps, np.minimum(cells, tracker.cells), tracker.cells)
    earlier = dict(zip(old.alphas, old.bands, strict=True))
    tracker = replace(
        tracker,
        bands=tuple(_carried_over(band, earlier.get(band.alpha), places) for band in tracker.bands),
        ledger=replace(
            tracker.ledger.carried_over(old.ledger), usual_advance=old.ledger.usual_advance
        ),
        waiting=old.waiting.with_segments(np.append(segments, artifact.inputs.unseen_segment)),
    )
    artifact = replace(artifact, tracker=tracker).continuing(before)
    return replace(artifact, rule=artifact.rules[0])


def _carried_over(band: Band, old: Band | None, places: Ints) -> Band:
    """The band with the old one's stretch and record. `places` are the old cells' among its own."""
    if old is None:
        return band
    kept = places < len(band.thresholds)
    stretches, totals = np.array(astuple(band.stretch)), band.record.by_cell.table
    stretches[:, places[kept]] = np.array(astuple(old.stretch))[:, kept]
    # A segment that has gone stays in the overall record, beside the unseen ones.
    np.add.at(totals.T, [*places, -1], old.record.by_cell.table.T)
    record = replace(old.record, by_cell=Sums(*totals), batches_since_calibration=0)
    return replace(band, stretch=Stretch(*stretches), record=record)
