"""Keeping the sets that `predict` issues, for `update` to find when their labels come."""

from dataclasses import replace

import numpy as np

from cvcrc_cli.basics.arrays import Bools, Ints, join_rows
from cvcrc_cli.basics.errors import OptionError, counted
from cvcrc_cli.basics.notes import Notes
from cvcrc_cli.basics.options import OutputOptions
from cvcrc_cli.basics.predictions import RawPredictions
from cvcrc_cli.calibration.artifact import Artifact
from cvcrc_cli.calibration.prediction.chunks import Chunk
from cvcrc_cli.tables.table import Table
from cvcrc_cli.timeseries.series.forecasts import Forecasts
from cvcrc_cli.timeseries.tracking.feedback import sets_of_each_band
from cvcrc_cli.timeseries.tracking.resume import require_same_terms
from cvcrc_cli.timeseries.tracking.standing import with_tracker
from cvcrc_cli.timeseries.tracking.state.identity import RowKeys
from cvcrc_cli.timeseries.tracking.state.ledger import Ledger
from cvcrc_cli.timeseries.tracking.state.matching import NOT_FOUND
from cvcrc_cli.timeseries.tracking.state.panel import row_keys
from cvcrc_cli.timeseries.tracking.state.waiting import Issue, IssuedRows


def require_tracked(artifact: Artifact, consequence: str, alternative: str) -> None:
    if artifact.tracker is None:
        raise OptionError(
            f"This artifact was calibrated without --time, so {consequence}.",
            f"Calibrate again with --time COL, or {alternative}.",
        )


def packed_bands(
    artifact: Artifact, predicted: RawPredictions, cells: Ints, options: OutputOptions
) -> Ints:
    """Every alpha's sets as they would be written, whichever the user asked for."""
    task, bands = artifact.task, sets_of_each_band(artifact, predicted, cells)
    bands = [task.never_empty(sets, predicted) if options.never_empty else sets for sets in bands]
    return np.hstack([task.packed(sets, options.digits) for sets in bands])


class Memory:
    """Watches a prediction, whose chunks may come from several threads."""

    def __init__(self, artifact: Artifact, options: OutputOptions) -> None:
        require_tracked(artifact, "it keeps no sets", "drop --remember")
        assert artifact.tracker
        self._artifact, self._options = artifact, options
        self._identity = artifact.tracker.ledger.identity
        # A row may be waiting under the columns of an earlier calibration.
        earlier = (issue.identity for issue in artifact.tracker.waiting.issues)
        self._earlier = [old for old in earlier if not old.has_keys_of(self._identity)]
        self._parts: dict[int, tuple[IssuedRows, list[RowKeys]]] = {}

    def columns(self, table: Table) -> list[str]:
        if self._artifact.panel:
            return []  # Its series and times are always read.
        self._earlier = [identity for identity in self._earlier if identity.can_tell(table)]
        return [
            name for each in (self._identity, *self._earlier) for name in each.columns_in(table)
        ]

    def see(self, chunk: Chunk, predicted: RawPredictions) -> None:
        artifact, task = self._artifact, self._artifact.task
        assert artifact.tracker
        if not len(chunk.features):
            return
        if chunk.wanted:
            self.see_forecasts(
                artifact.tracker.forecasts(artifact.models, chunk.features, chunk.wanted),
                int(chunk.batch.places[0]),
            )
            return
        keys = self._identity.keys(replace(chunk.rows, features=chunk.features), task)
        sets = packed_bands(artifact, predicted, chunk.segments, self._options)
        earlier = [identity.keys(chunk.rows, task) for identity in self._earlier]
        rows = IssuedRows(keys.times, keys.named, keys.described, sets)
        self._parts[int(chunk.batch.places[0])] = rows, earlier

    def see_forecasts(self, forecasts: Forecasts, place: int = 0) -> None:
        artifact, keys = self._artifact, row_keys(forecasts.wanted)
        assert artifact.tracker and artifact.panel
        cells = artifact.panel.cells(forecasts.wanted, artifact.tracker.cells)
        sets = packed_bands(artifact, forecasts.predicted, cells, self._options)
        rows = IssuedRows(keys.times, keys.named, keys.described, sets, forecasts)
        self._parts[place] = rows.take(np.sort(np.unique(keys.named, return_index=True)[1])), []

    def kept_in(self, artifact: Artifact, notes: Notes) -> Artifact:
        """The artifact may have been updated, or calibrated again, since the sets were issued."""
        issuer = self._artifact
        require_same_terms(issuer, artifact, "The artifact was replaced meanwhile, and --remember")
        assert artifact.tracker and issuer.tracker
        if not self._parts:
            return artifact
        parts, earlier = zip(*(self._parts[place] for place in sorted(self._parts)), strict=True)
        tracker, rows = artifact.tracker, join_rows(parts)
        new = self._without_a_label(rows, tracker.ledger)
        other_keys = (join_rows(keys).take(new) for keys in zip(*earlier, strict=True))
        waiting, changed = tracker.waiting.with_issue(
            Issue(self._identity, issuer.task, issuer.loss, issuer.tracker.alphas, rows.take(new)),
            dict(zip(self._earlier, other_keys, strict=True)),
            tracker.steps,
        )
        if not new.all():
            notes.assume(
                f"{counted(int(np.sum(~new)), 'row')} had been counted already, or came from "
                "before the oldest that is remembered, so their sets were not kept."
            )
        if changed:
            again = (
                f"{counted(changed, 'row')} had been given other sets before, and only the latest "
                "will be recorded."
            )
            if tracker.steps > 1:
                notes.assume(again)
            else:
                notes.warn(
                    f"{again} To track forecasts that are made again as their time comes nearer, "
                    "calibrate with --origin or --horizon."
                )
        if dropped := waiting.dropped_rows - tracker.waiting.dropped_rows:
            notes.warn(
                f"Dropped the {counted(dropped, 'earliest set')} that had no label yet, since only "
                f"{waiting.rows:,} can wait. Run `cvcrc update` more often, or remember fewer rows."
            )
        return with_tracker(artifact, replace(tracker, waiting=waiting))

    def _without_a_label(self, rows: IssuedRows, ledger: Ledger) -> Bools:
        now, then = ledger.identity, self._identity
        names, values = now.names_alike(then), now.describes_alike(then)
        places = ledger.rows.matcher().find(rows.by_name * names, rows.by_value * values)
        return np.asarray((places == NOT_FOUND) & (rows.times > ledger.horizon))
