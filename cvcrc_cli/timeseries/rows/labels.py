"""Reading a file of labelled rows into one update."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from cvcrc_cli.basics.arrays import Bools, Floats
from cvcrc_cli.basics.errors import counted, listed
from cvcrc_cli.basics.notes import Notes
from cvcrc_cli.basics.threads import map_in_order, one_thread_each
from cvcrc_cli.calibration.chunk import Chunk
from cvcrc_cli.calibration.prediction.chunks import Request, prediction_threads, read_chunks
from cvcrc_cli.calibration.prediction.tally import LOSS
from cvcrc_cli.calibration.tasks.base import Rows
from cvcrc_cli.tables.cells.ordering import read_required_times
from cvcrc_cli.tables.table import Table
from cvcrc_cli.timeseries.rows.artifact import LabelledRows, TrackedRows
from cvcrc_cli.timeseries.rows.claims import Claims
from cvcrc_cli.timeseries.rows.update import RowUpdate
from cvcrc_cli.timeseries.tracking.feedback import unjudged, with_present_sets
from cvcrc_cli.timeseries.tracking.sets_file import LabelsTable
from cvcrc_cli.timeseries.tracking.state.identity import RowKeys
from cvcrc_cli.timeseries.tracking.state.ledger import snapped
from cvcrc_cli.timeseries.tracking.update import LabelReader, tell_of_old_rows, tell_of_present_sets

_MANY_ROWS = 10
"""Doubt about this many rows is a warning, and about fewer only a note."""


@dataclass(frozen=True)
class _NewRows:
    chunk: Chunk
    keys: RowKeys
    issued: Floats
    """The judgement of each row's sets as they were issued. NaN where those are not known."""


class RowReader(LabelReader[TrackedRows]):
    update: RowUpdate

    def __init__(self, artifact: TrackedRows, table: Table, use_models: bool = True) -> None:
        self.update, self._claims = RowUpdate(artifact), Claims(artifact)
        self._artifact, self._table = artifact, LabelsTable(table, artifact)
        self._ledger, self._waiting = artifact.tracker.ledger, artifact.tracker.waiting
        self._known_times = np.unique(np.append(self._ledger.rows.times, self._waiting.times))
        lacks_features = self._table.names.missing(artifact.inputs.needed(artifact.task))
        enough = self._waiting.rows and self._ledger.identity.can_tell(self._table)
        self.uses_models = use_models and not (lacks_features and enough)

    def run(self, jobs: int | None) -> TrackedRows:
        artifact = self._artifact
        with one_thread_each():
            threads = prediction_threads(artifact, jobs)
            for new, rows in map_in_order(self._completed, self._new_rows(), threads):
                self.update.add(new.chunk, new.issued, rows)
            self.update.waiting = self._claims.still_waiting()
            return self.update.finish()

    def _chunks(self) -> Iterator[Chunk]:
        artifact, table = self._artifact, self._table
        wanted = [*self._ledger.identity.columns_in(table), *table.all_set_columns]
        for issue in self._waiting.issues:
            wanted += issue.identity.columns_in(table) if issue.identity.can_tell(table) else []
        request = Request(truth=True, only_labelled=True, copied=wanted, features=self.uses_models)
        for chunk in read_chunks(artifact, table, request):
            self.unlabelled_rows += int(np.sum(~chunk.usable))
            yield chunk

    def _new_rows(self) -> Iterator[_NewRows]:
        identity, row_filter = self._ledger.identity, self.update.row_filter
        # Older rows need no keys, which spares most of the work on a long history.
        oldest = min(
            self._ledger.forgotten_until,
            np.nextafter(self._waiting.times.min(initial=np.inf), -np.inf),
        )
        for chunk in self._chunks():
            times = read_required_times(chunk.rows.batch, identity.time)
            times = snapped(times, self._known_times, identity.tolerance)
            row_filter.old_rows += int(np.sum(times <= oldest))
            if not len(kept := np.flatnonzero(times > oldest)):
                continue
            chunk = chunk if len(kept) == len(times) else chunk.take(kept)
            rows = replace(chunk.rows, features=chunk.features if self.uses_models else None)
            keys = identity.keys(rows, self._artifact.task, times[kept])
            new = row_filter.uncounted(keys)
            issued = self._as_issued(rows, keys, new)
            known = ~np.isnan(issued[:, 0, LOSS])
            self.issued_rows += int(known.sum())
            self.unrecorded_rows += 0 if self.uses_models else int(np.sum(new & ~known))
            if len(taken := np.flatnonzero(known | (new & self.uses_models))):
                row_filter.count(keys.take(taken))
                yield _NewRows(chunk.take(taken), keys.take(taken), issued[taken])

    def _as_issued(self, rows: Rows, keys: RowKeys, new: Bools) -> Floats:
        """From the remembered sets, however old the row is, and else from the file's."""
        issued = unjudged(self._artifact, len(new))
        if self._waiting.rows:
            possible = np.flatnonzero(new | (keys.times <= self._ledger.forgotten_until))
            issued[possible] = self._claims.judged(rows.take(possible), keys.take(possible))
        if self._table.set_columns and len(
            left := np.flatnonzero(new & np.isnan(issued[:, 0, LOSS]))
        ):
            issued[left] = self._table.judged(rows.take(left))
        return issued

    @np.errstate(all="ignore")
    def _completed(self, new: _NewRows) -> tuple[_NewRows, LabelledRows | None]:
        """Rows with no issued set get the present one."""
        if not self.uses_models:
            return new, None
        rows = self._artifact.labelled(new.chunk, new.keys)
        predicted = self._artifact.predict_labelled(new.chunk, rows)
        issued = with_present_sets(self._artifact, new.issued, predicted)
        return replace(new, issued=issued), rows

    def explain(self, notes: Notes) -> None:
        rows = self.update.feedback.figures["rows"]
        tell_of_present_sets(rows - self.issued_rows, notes)
        if not self.uses_models:
            lacking = listed(
                self._table.names.missing(self._artifact.inputs.needed(self._artifact.task))
            )
            left_out = f", and left out {counted(self.unrecorded_rows, 'other new row')}" * bool(
                self.unrecorded_rows
            )
            (notes.warn if self.unrecorded_rows else notes.assume)(
                f"{self._table.label} lacks {lacking}, so the update recorded the remembered sets"
                f"{left_out}. With those columns it would also correct the predictions."
            )
        self._tell_of_doubts(rows, notes)
        tell_of_old_rows(self.update.row_filter, self._ledger, notes)

    def _tell_of_doubts(self, rows: int, notes: Notes) -> None:
        row_filter, identity = self.update.row_filter, self._ledger.identity
        fix = "calibrate again with --resume, and with --id for each column that names a row"
        if merged := row_filter.merged_rows:
            names = listed(
                [identity.time.name, *identity.ids, *(c.name for c in identity.names or ())]
            )
            many = merged >= min(_MANY_ROWS, max(rows, 1))
            (notes.warn if many else notes.assume)(
                f"{counted(merged, 'row')} had the {names} of another row and other values, and "
                f"did not count again. If they are other rows, {fix}."
            )
        doubtful = row_filter.doubtful_rows()
        # A second file for one day is usual, and looks the same.
        if len(doubtful) > 1 and doubtful.sum() >= max(_MANY_ROWS, rows / 2):
            notes.warn(
                f"{doubtful.sum():,} of {counted(rows, 'new row')} fall on {len(doubtful):,} times "
                "that were counted before, whose rows this file lacks. If it holds those rows with "
                f"rounded or revised values, they have now counted twice: {fix}."
            )
