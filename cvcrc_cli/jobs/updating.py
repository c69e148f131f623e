"""The job behind `cvcrc update`."""

from dataclasses import replace
from typing import Any

from cvcrc_cli.basics.errors import counted, listed
from cvcrc_cli.basics.notes import Notes
from cvcrc_cli.basics.options import Compute, ReadOptions, UpdateOptions
from cvcrc_cli.calibration.artifact import Artifact
from cvcrc_cli.calibration.prediction.chunks import open_for
from cvcrc_cli.calibration.prediction.figures import warn_of_impossible
from cvcrc_cli.tables.sources.opening import Data
from cvcrc_cli.timeseries.labels import reader_for
from cvcrc_cli.timeseries.tracking.artifact import TrackedArtifact
from cvcrc_cli.timeseries.tracking.remember import require_tracked
from cvcrc_cli.timeseries.tracking.standing import standing
from cvcrc_cli.timeseries.tracking.update import LabelReader


def update(
    artifact: Artifact,
    data: Data,
    options: UpdateOptions = UpdateOptions(),
    *,
    read: ReadOptions = ReadOptions(),
    compute: Compute = Compute(),
) -> Artifact:
    """A tracked artifact that has learned from these rows. `report["update"]` has the figures.

    >>> import pandas as pd
    >>> import cvcrc_cli as cv
    >>> settings = cv.Settings(columns=cv.ColumnOptions(time="day"), model="ridge")
    >>> history = pd.read_csv("sample_data/sales.csv")
    >>> artifact = cv.calibrate(history[:-7], settings)
    >>> cv.update(artifact, history).report["update"]["rows"]
    7
    """
    return with_update(*run_update(artifact, data, options, read, compute))


def with_update(updated: Artifact, figures: dict[str, Any]) -> Artifact:
    """The artifact, whose report keeps the figures of its latest update."""
    return replace(updated, report=updated.report | {"update": figures})


def run_update(
    artifact: Artifact, data: Data, options: UpdateOptions, read: ReadOptions, compute: Compute
) -> tuple[Artifact, dict[str, Any]]:
    """The updated artifact, which is the same one if nothing was new, and the update's figures."""
    artifact = require_tracked(
        artifact, "it has nothing to update", "check it with `cvcrc evaluate`"
    )
    artifact.rule.limit(options.max_risk)  # Refuses a bad one before any work.
    with open_for(artifact, data, read, notes := Notes()) as table:
        reader = reader_for(artifact, table)
        updated = reader.run(compute.jobs)
    return updated, update_figures(artifact, updated, reader, options, notes)


def update_figures(
    artifact: TrackedArtifact,
    updated: TrackedArtifact,
    reader: LabelReader[Any],
    options: UpdateOptions,
    notes: Notes,
) -> dict[str, Any]:
    """The report of an update, with its notes and warnings."""
    batch, limit = reader.update, artifact.rule.limit(options.max_risk)
    totals, impossible = batch.feedback.figures, batch.feedback.impossible_rows
    now = standing(updated, limit)
    record = now["record"]
    reader.explain(notes)
    _tell_of_new_segments(artifact, updated, batch.untracked_rows, notes)
    warn_of_impossible(impossible, notes)
    for warning in filter(None, (record["advice"], record["warning"])):
        notes.warn(warning)
    return {
        **artifact.terms("task targets method loss loss_range alpha side"),
        **{key: totals[key] for key in ("rows", "risk", "inefficiency")},
        "issued_rows": reader.issued_rows,
        "repeated_rows": batch.row_filter.repeated_rows,
        "too_old_rows": batch.row_filter.too_old_rows,
        "impossible_rows": impossible,
        "unlabelled_rows": reader.unlabelled_rows,
        "merged_rows": batch.row_filter.merged_rows,
        **now,
        "max_risk": float(limit),
        "passed": record["recent_risk_low"] is None or record["recent_risk_low"] <= limit,
        **notes.as_report(),
    }


def _tell_of_new_segments(before: Artifact, after: Artifact, untracked: int, notes: Notes) -> None:
    if new := after.inputs.segments[len(before.inputs.segments) :]:
        notes.assume(
            f"Started to track {counted(len(new), 'new segment')}: {listed(new)}. Each gets the "
            f"whole range until {before.budget.fewest_blocks():,} of its rows have labels."
        )
    if untracked:
        by_class = before.inputs.segments_by_class(before.task)
        what = (
            "a class that the models do not know"
            if by_class
            else "no segment or step that is tracked"
        )
        notes.warn(
            f"Nothing was learned from {counted(untracked, 'row')} of {what}. "
            "Calibrate again on rows that include them, with --resume."
        )
