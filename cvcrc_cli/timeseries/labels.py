"""Reading labels into a tracked artifact of either kind, for an update or before `--resume`."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from cvcrc_cli.basics.errors import DataError, counted
from cvcrc_cli.basics.notes import Notes
from cvcrc_cli.basics.options import Compute
from cvcrc_cli.basics.usercode import holds_user_code
from cvcrc_cli.tables.sources.columnar import MemoryTable
from cvcrc_cli.tables.table import Table
from cvcrc_cli.timeseries.panels.artifact import TrackedPanel
from cvcrc_cli.timeseries.panels.labels import PanelReader
from cvcrc_cli.timeseries.rows.artifact import TrackedRows
from cvcrc_cli.timeseries.rows.labels import RowReader
from cvcrc_cli.timeseries.tracking.artifact import TrackedArtifact
from cvcrc_cli.timeseries.tracking.history import TimedData
from cvcrc_cli.timeseries.tracking.update import LabelReader

_UPDATE_FIRST = "Next time, run `cvcrc update` before --resume, or predict with --remember."

_READERS: dict[type, Callable[[Any, Table, bool], LabelReader[Any]]] = {
    TrackedRows: RowReader,
    TrackedPanel: PanelReader,
}


def reader_for(
    artifact: TrackedArtifact, table: Table, use_models: bool = True
) -> LabelReader[TrackedArtifact]:
    """Without `use_models` it records the sets that are known as issued, and learns no more."""
    return _READERS[type(artifact)](artifact, table, use_models)


def with_new_labels(
    before: TrackedArtifact, data: TimedData, compute: Compute, trusted: bool
) -> TrackedArtifact:
    """The old artifact, once it has recorded the labels of a new history that no update has met.

    Otherwise they would count as calibration's rows, and feedback would stop. Unless it is
    `trusted`, a user's code in it is not run.
    """
    ledger, notes = before.tracker.ledger, data.table.notes
    # Earlier rows may have been revised, so only a remembered set shows that one was predicted.
    later_only = replace(before.tracker, ledger=ledger.with_rows(forgotten_until=ledger.latest))
    old = replace(before, tracker=later_only)
    table = MemoryTable(
        data.history.batch.cells, data.table.options, Notes(), data.inputs.conventions
    )
    runnable = trusted or not holds_user_code(before.models)
    has_features = not table.names.missing(old.inputs.needed(old.task))
    try:
        reader = reader_for(old, table, runnable and has_features)
        updated = reader.run(compute.jobs)
    except DataError as error:
        notes.warn(
            f"The old artifact could not record the new labels. {error.cause} {_UPDATE_FIRST}"
        )
        return before
    if rows := reader.update.feedback.figures["rows"]:
        notes.assume(f"Recorded the old artifact's sets for {counted(rows, 'newly labelled row')}.")
    if reader.unrecorded_rows:
        notes.warn(
            f"{counted(reader.unrecorded_rows, 'new row')} had no remembered set, and the old "
            f"model could not be run on them, so they are not in the record. {_UPDATE_FIRST}"
        )
    ledger = ledger.with_rows(updated.tracker.ledger.rows)
    return replace(updated, tracker=replace(updated.tracker, ledger=ledger))
