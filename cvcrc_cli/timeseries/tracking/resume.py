"""Carrying a tracked artifact's stretch and record over to the one that replaces it."""

from collections.abc import Callable
from dataclasses import astuple, replace
from typing import Any

import numpy as np

from cvcrc_cli.basics.arrays import Ints
from cvcrc_cli.basics.errors import DataError, OptionError, counted, quoted
from cvcrc_cli.basics.notes import Notes
from cvcrc_cli.basics.options import Compute, Settings
from cvcrc_cli.basics.usercode import holds_user_code
from cvcrc_cli.calibration.artifact import Artifact
from cvcrc_cli.tables.cells.words import match_words
from cvcrc_cli.tables.sources.columnar import MemoryTable
from cvcrc_cli.tables.table import Batch, Table
from cvcrc_cli.timeseries.tracking.standing import with_tracker
from cvcrc_cli.timeseries.tracking.state.band import Band
from cvcrc_cli.timeseries.tracking.state.panel import describe_panel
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
_UPDATE_FIRST = "Next time, run `cvcrc update` before --resume, or predict with --remember."


def require_resumable(settings: Settings, old: Artifact | None) -> None:
    if not settings.columns.time:
        raise OptionError("--resume is for rows in time order.", "Add --time COL, or drop it.")
    if old and old.tracker is None:
        raise OptionError(
            "--resume has nothing to carry over: that artifact was calibrated without --time.",
            "Drop --resume.",
        )


def _terms(artifact: Artifact) -> dict[str, Any]:
    terms = dict(
        zip(_MUST_STAY.values(), artifact.terms(" ".join(_MUST_STAY)).values(), strict=True)
    )
    panel = describe_panel(artifact.panel) if artifact.panel else {}
    return terms | {
        "--series": panel.get("series", []),
        "--origin": panel.get("origin"),
        "use of --horizon": bool(panel.get("horizon")),
        "spacing of the times": panel.get("spacing"),
    }


def require_same_terms(old: Artifact, new: Artifact, who: str) -> None:
    before, now = _terms(old), _terms(new)
    if old.panel and new.panel:  # Weeks that start on another day have the same name.
        before["first period"], now["first period"] = (
            p.layout.text(0) for p in (old.panel, new.panel)
        )
    for key in before:
        if now[key] != before[key]:
            raise OptionError(
                f"{who} needs the same {key} as before: {quoted(before[key])}, "
                f"not {quoted(now[key])}.",
                "Set it as it was, or drop that option to start a new record.",
            )


def resumed(artifact: Artifact, before: Artifact) -> Artifact:
    require_same_terms(before, artifact, "--resume")
    tracker, old = artifact.tracker, before.tracker
    assert tracker and old
    names = before.inputs.segments
    places = (
        match_words(names, artifact.inputs.segments, loosely=True) if names else np.zeros(1, int)
    )
    waiting = old.waiting
    if tracker.panel and old.panel:
        waiting = waiting.with_segments(np.append(places, artifact.inputs.unseen_segment))
        tracker = replace(tracker, panel=replace(tracker.panel, record=old.panel.record))
    steps = np.tile(np.arange(old.steps), len(places))
    cells = np.repeat(places, old.steps) * tracker.steps + steps
    places = np.where(steps < tracker.steps, np.minimum(cells, tracker.cells), tracker.cells)
    earlier = dict(zip(old.alphas, old.bands, strict=True))
    tracker = replace(
        tracker,
        bands=tuple(_carried_over(band, earlier.get(band.alpha), places) for band in tracker.bands),
        ledger=replace(
            tracker.ledger.carried_over(old.ledger), usual_advance=old.ledger.usual_advance
        ),
        waiting=waiting,
    )
    return with_tracker(artifact, tracker)


def _carried_over(band: Band, old: Band | None, places: Ints) -> Band:
    """`places` are those of the old cells among the new."""
    if old is None:
        return band
    kept = places < len(band.thresholds)
    stretches, totals = np.array(astuple(band.stretch)), band.record.by_cell.table
    stretches[:, places[kept]] = np.array(astuple(old.stretch))[:, kept]
    # A segment that has gone stays in the overall record, beside the unseen ones.
    np.add.at(totals.T, [*places, -1], old.record.by_cell.table.T)
    record = replace(old.record, by_cell=Sums(*totals), batches_since_calibration=0)
    return replace(band, stretch=Stretch(*stretches), record=record)


def resumed_with_labels(
    artifact: Artifact,
    before: Artifact,
    history: Batch,
    compute: Compute,
    reader_for: Callable[[Artifact, Table, bool], Any],
    trusted: bool,
) -> Artifact:
    """The new history may hold labels that no update has met. They are recorded first.

    Otherwise they would count as calibration's rows, and feedback would stop.
    """
    require_same_terms(before, artifact, "--resume")
    assert before.tracker
    ledger, notes, said = before.tracker.ledger, Notes(), Notes()
    # Earlier rows may have been revised, so only a remembered set shows that one was predicted.
    later_only = replace(before.tracker, ledger=ledger.with_rows(horizon=ledger.latest))
    source = history.table
    table = MemoryTable(history.cells, source.options, notes, artifact.inputs.conventions)
    old = replace(before, tracker=later_only)
    runnable = trusted or not holds_user_code(before.models)
    try:
        reader = reader_for(
            old, table, runnable and not table.names.missing(old.inputs.needed(old.task))
        )
        updated = reader.run(compute.jobs)
    except DataError as error:
        said.warn(
            f"The old artifact could not record the new labels. {error.cause} {_UPDATE_FIRST}"
        )
    else:
        assert updated.tracker
        ledger = ledger.with_rows(updated.tracker.ledger.rows)
        before = replace(updated, tracker=replace(updated.tracker, ledger=ledger))
        if rows := reader.update.feedback.figures["rows"]:
            said.assume(
                f"Recorded the old artifact's sets for {counted(rows, 'newly labelled row')}."
            )
        if reader.unrecorded_rows:
            said.warn(
                f"{counted(reader.unrecorded_rows, 'new row')} had no remembered set, and the old "
                f"model could not be run on them, so they are not in the record. {_UPDATE_FIRST}"
            )
    artifact = resumed(artifact, before)
    artifact.report["notes"] += said.assumptions
    artifact.report["warnings"] += said.warnings
    return artifact
