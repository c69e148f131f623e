"""Carrying a tracked artifact's stretch and record over to the one that replaces it."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from cvcrc_cli.artifact.contents import Artifact
from cvcrc_cli.artifact.tracker import Sums, Tracker
from cvcrc_cli.errors import OptionError, quoted
from cvcrc_cli.monitoring.ledger import carried_over
from cvcrc_cli.monitoring.tracking import with_tracker
from cvcrc_cli.options import Settings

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


def require_resumable(settings: Settings, tracker: Tracker | None) -> Tracker:
    if not settings.columns.time:
        raise OptionError("--resume is for rows in time order.", "Add --time COL, or drop it.")
    if tracker is None:
        raise OptionError(
            "--resume has nothing to carry over: that artifact was calibrated without --time.",
            "Drop --resume.",
        )
    return tracker


def resumed(artifact: Artifact, old_report: Mapping[str, Any], old: Tracker) -> Artifact:
    report, tracker = artifact.report, artifact.tracker
    assert tracker
    for key, option in _MUST_STAY.items():
        if report[key] != old_report[key]:
            raise OptionError(
                f"--resume needs the same {option} as before: {quoted(old_report[key])}, "
                f"not {quoted(report[key])}.",
                "Set it as it was, or drop --resume to start a new record.",
            )
    places = {name: place for place, name in enumerate(artifact.inputs.segments or [""])}
    stretches, totals = tracker.stretches.copy(), tracker.record.by_segment.table
    # A segment that has gone stays in the overall record, beside the unseen ones.
    old_places = [places.get(name, len(places)) for name in old_report["segments"] or [""]]
    np.add.at(totals.T, [*old_places, len(places)], old.record.by_segment.table.T)
    for place, stretch in zip(old_places, old.stretches, strict=True):
        if place < len(places):
            stretches[place] = stretch
    same_columns = all(report[key] == old_report[key] for key in ("types", "ids"))
    record = replace(old.record, by_segment=Sums(*totals), batches_since_calibration=0)
    ledger = carried_over(old.ledger, tracker.ledger, same_columns)
    return with_tracker(
        artifact, replace(tracker, stretches=stretches, record=record, ledger=ledger)
    )
