"""What a batch of labels does to a tracked artifact, and what reads a file into such a batch."""

from abc import ABC, abstractmethod
from dataclasses import replace
from typing import Generic

from cvcrc_cli.basics.errors import counted
from cvcrc_cli.basics.notes import Notes
from cvcrc_cli.timeseries.tracking.artifact import Tracked
from cvcrc_cli.timeseries.tracking.feedback import Feedback
from cvcrc_cli.timeseries.tracking.standing import refreshed
from cvcrc_cli.timeseries.tracking.state.ledger import Ledger, NewRowFilter


class Update(ABC, Generic[Tracked]):
    """One batch of labels. Each kind adds its own rows to it, and says what they teach."""

    def __init__(self, artifact: Tracked) -> None:
        self.artifact, self.waiting = artifact, artifact.tracker.waiting
        self.feedback, self.row_filter = Feedback(artifact), NewRowFilter(artifact.tracker.ledger)
        self.untracked_rows = 0
        """They fell in no cell that has a threshold, so nothing was learned from them."""

    @abstractmethod
    def learned(self) -> Tracked:
        """The artifact with new corrections and thresholds, or itself if nothing was new."""

    def finish(self) -> Tracked:
        """Learn, move the stretch, and record the rows. If nothing is new, nothing changes."""
        artifact = self.learned()
        if self.feedback.figures["rows"]:
            bands, ledger = self.feedback.applied(artifact.tracker.bands), self.row_filter.ledger()
            tracker = replace(artifact.tracker, bands=bands, ledger=ledger, waiting=self.waiting)
            artifact = replace(artifact, tracker=tracker)
        return artifact if artifact is self.artifact else refreshed(artifact)


class LabelReader(ABC, Generic[Tracked]):
    """Reads a file of labels into one update, and counts what it finds."""

    update: Update[Tracked]
    unlabelled_rows = 0
    issued_rows = 0
    """Their sets were known as they had been issued: remembered, or in the file."""
    unrecorded_rows = 0
    """They had no such set, and the models could not be run to give them one."""

    @abstractmethod
    def run(self, jobs: int | None) -> Tracked:
        """Read the whole file, and return the updated artifact."""

    @abstractmethod
    def explain(self, notes: Notes) -> None:
        """Say what was assumed about the file, and what was left out of it."""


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
