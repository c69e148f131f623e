"""Reading a file of labels into one update."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from cvcrc_cli.basics.arrays import Bools, Floats
from cvcrc_cli.basics.errors import counted, listed
from cvcrc_cli.basics.notes import Notes
from cvcrc_cli.basics.threads import map_in_order, one_thread_each
from cvcrc_cli.calibration.artifact import Artifact
from cvcrc_cli.calibration.prediction.chunks import Chunk, Request, prediction_threads, read_chunks
from cvcrc_cli.calibration.prediction.tally import LOSS
from cvcrc_cli.conformal.tasks.base import Rows
from cvcrc_cli.tables.cells.ordering import read_required_times
from cvcrc_cli.tables.table import Table
from cvcrc_cli.timeseries.tracking.batch import Update, labelled_rows
from cvcrc_cli.timeseries.tracking.claims import Claims
from cvcrc_cli.timeseries.tracking.feedback import unjudged, with_present_sets
from cvcrc_cli.timeseries.tracking.sets_file import LabelsTable
from cvcrc_cli.timeseries.tracking.state.identity import RowKeys
from cvcrc_cli.timeseries.tracking.state.ledger import Ledger, NewRowFilter, snapped
from cvcrc_cli.timeseries.tracking.state.window import LabelledRows

_MANY_ROWS = 10


@dataclass(frozen=True)
class _NewRows:
    chunk: Chunk
    keys: RowKeys
    issued: Floats
    """The judgement of each row's sets as they were issued. NaN where those are not known."""


class LabelReader:
    """Without `use_models` it records the sets that are known as issued, and learns no more."""

    def __init__(self, artifact: Artifact, table: Table, use_models: bool = True) -> None:
        assert artifact.tracker
        self.update, self._claims = Update(artifact), Claims(artifact)
        self.unlabelled_rows = self.issued_rows = self.unrecorded_rows = 0
        self._artifact, self._table = artifact, LabelsTable(table, artifact)
        self._ledger, self._waiting = artifact.tracker.ledger, artifact.tracker.waiting
        self._known_times = np.unique(np.append(self._ledger.rows.times, self._waiting.times))
        lacks_features = self._table.names.missing(artifact.inputs.needed(artifact.task))
        enough = self._waiting.rows and self._ledger.identity.can_tell(self._table)
        self.uses_models = use_models and not (lacks_features and enough)

    def run(self, jobs: int | None) -> Artifact:
        artifact = self._artifact
        with one_thread_each():
            threads = prediction_threads(artifact, jobs)
            for new, rows in map_in_order(self._completed, self._new_rows(), threads):
                self.update.add(new.chunk, new.issued, rows)
            return self.update.finish(self._claims.still_waiting())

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
            self._ledger.horizon, np.nextafter(self._waiting.times.min(initial=np.inf), -np.inf)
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
            possible = np.flatnonzero(new | (keys.times <= self._ledger.horizon))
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
        artifact = self._artifact
        chunk = new.chunk
        rows = labelled_rows(self._artifact, new.chunk, new.keys)
        assert artifact.tracker
        predicted = artifact.tracker.corrected(rows.regressors, rows.predicted, chunk.segments)
        issued = with_present_sets(artifact, new.issued, chunk, predicted)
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


def tell_of_present_sets(rows: int, notes: Notes) -> None:
    if rows:
        notes.assume(
            f"{counted(rows, 'row')} had no remembered set, and came without predict's columns. "
            "Their sets were taken to be the present ones, which assumes that no update came "
            "between. `predict --remember` avoids that."
        )


def tell_of_old_rows(row_filter: NewRowFilter, before: Ledger, notes: Notes) -> None:
    old = f"{counted(row_filter.too_old_rows, 'row')} from before the oldest that is remembered"
    if row_filter.too_old_rows and not row_filter.has_whole_history:
        notes.assume(f"Left out {old}, since they may have been counted already.")
    elif row_filter.too_old_rows > before.late_rows:
        notes.warn(f"Left out {old}. To learn from them, calibrate again with --resume.")
