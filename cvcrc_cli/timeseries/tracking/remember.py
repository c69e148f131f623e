"""Keeping the sets that `predict` issues, for `update` to find when their labels come."""

from dataclasses import dataclass, replace

import numpy as np

from cvcrc_cli.basics.arrays import Bools, join_rows
from cvcrc_cli.basics.errors import OptionError, counted
from cvcrc_cli.basics.notes import Notes
from cvcrc_cli.basics.options import OutputOptions
from cvcrc_cli.calibration.artifact import Artifact
from cvcrc_cli.calibration.chunk import Predicted
from cvcrc_cli.calibration.prediction.issuing import issue_sets
from cvcrc_cli.tables.table import Table
from cvcrc_cli.timeseries.series.forecasts import Forecasts, Wanted
from cvcrc_cli.timeseries.tracking.artifact import Tracked, TrackedArtifact
from cvcrc_cli.timeseries.tracking.resume import require_same_terms, resumable
from cvcrc_cli.timeseries.tracking.standing import refreshed
from cvcrc_cli.timeseries.tracking.state.identity import RowKeys
from cvcrc_cli.timeseries.tracking.state.ledger import Ledger
from cvcrc_cli.timeseries.tracking.state.matching import NOT_FOUND
from cvcrc_cli.timeseries.tracking.state.waiting import Issue, IssuedRows


@dataclass(frozen=True)
class PredictedForecasts(Predicted):
    """A panel's predictions. Its labels come with no features, so all it learns from is kept."""

    forecasts: Forecasts


def require_tracked(artifact: Artifact, consequence: str, alternative: str) -> TrackedArtifact:
    """The artifact, if it is tracked."""
    if not isinstance(artifact, TrackedArtifact):
        raise OptionError(
            f"This artifact was calibrated without --time, so {consequence}.",
            f"Calibrate again with --time COL, or {alternative}.",
        )
    return artifact


def row_keys(wanted: Wanted) -> RowKeys:
    """A forecast is known by its series, time and origin alone."""
    keys = wanted.keys
    return RowKeys(wanted.times.astype(float), keys, wanted.value_keys, keys, 0 * keys)


class Memory:
    """Watches a prediction, whose chunks may come from several threads."""

    def __init__(self, artifact: Artifact, options: OutputOptions) -> None:
        self._artifact = require_tracked(artifact, "it keeps no sets", "drop --remember")
        self._options, tracker = options, self._artifact.tracker
        self._identity = tracker.ledger.identity
        # A row may be waiting under the columns of an earlier calibration.
        earlier = (issue.identity for issue in tracker.waiting.issues)
        self._earlier = [old for old in earlier if not old.has_keys_of(self._identity)]
        self._parts: dict[int, tuple[IssuedRows, list[RowKeys]]] = {}

    def columns(self, table: Table) -> list[str]:
        """The columns that must be read for the rows to be known again."""
        if self._artifact.key_columns:
            return []  # Those are always read.
        self._earlier = [identity for identity in self._earlier if identity.can_tell(table)]
        return [
            name for each in (self._identity, *self._earlier) for name in each.columns_in(table)
        ]

    def see(self, predicted: Predicted) -> None:
        """Note every tracked alpha's sets as they would be written, whichever was asked for."""
        artifact, task, chunk = self._artifact, self._artifact.task, predicted.chunk
        if not len(chunk.features):
            return
        issued = issue_sets(artifact, predicted, artifact.rules, self._options.never_empty)
        sets = np.hstack([task.packed(each, self._options.digits) for each in issued.by_alpha])
        if isinstance(predicted, PredictedForecasts):
            keys = row_keys(predicted.forecasts.wanted)
            rows = IssuedRows(keys.times, keys.named, keys.described, sets, predicted.forecasts)
            rows = rows.take(np.sort(np.unique(keys.named, return_index=True)[1]))
        else:
            keys = self._identity.keys(replace(chunk.rows, features=chunk.features), task)
            rows = IssuedRows(keys.times, keys.named, keys.described, sets)
        earlier = [identity.keys(chunk.rows, task) for identity in self._earlier]
        self._parts[int(chunk.batch.places[0])] = rows, earlier

    def unchanged(self, artifact: Artifact) -> TrackedArtifact:
        """The artifact as it was loaded again, unless one with other terms has replaced it."""
        who = "The artifact was replaced meanwhile, and --remember"
        require_same_terms(self._artifact, artifact, who)
        return resumable(artifact)

    def kept_in(self, artifact: Tracked, notes: Notes) -> Tracked:
        """The artifact with these sets waiting. It may have changed since they were issued."""
        issuer = self._artifact
        if not self._parts:
            return artifact
        parts, earlier = zip(*(self._parts[place] for place in sorted(self._parts)), strict=True)
        tracker, rows = artifact.tracker, join_rows(parts)
        new = self._without_a_label(rows, tracker.ledger)
        other_keys = (join_rows(keys).take(new) for keys in zip(*earlier, strict=True))
        waiting, changed = tracker.waiting.with_issue(
            Issue(self._identity, issuer.task, issuer.loss, issuer.tracker.alphas, rows.take(new)),
            dict(zip(self._earlier, other_keys, strict=True)),
            artifact.steps,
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
            if artifact.steps > 1 or artifact.label_command == "forecast":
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
        return refreshed(replace(artifact, tracker=replace(tracker, waiting=waiting)))

    def _without_a_label(self, rows: IssuedRows, ledger: Ledger) -> Bools:
        """Which rows the ledger has not counted, and would still remember if it had."""
        now, then = ledger.identity, self._identity
        names, values = now.names_alike(then), now.describes_alike(then)
        places = ledger.rows.matcher().find(rows.by_name * names, rows.by_value * values)
        return np.asarray((places == NOT_FOUND) & (rows.times > ledger.forgotten_until))
