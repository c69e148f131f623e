"""Counting each labelled row once, however often it is offered."""

import math
from dataclasses import dataclass, replace

import numpy as np

from cvcrc_cli.basics.arrays import Bools, Floats, Hashes, Ints, join_rows, take_rows
from cvcrc_cli.basics.hashing import mixed
from cvcrc_cli.basics.schema import DAY, Kind
from cvcrc_cli.timeseries.tracking.state.identity import UNKNOWN, Identity, RowKeys
from cvcrc_cli.timeseries.tracking.state.matching import NOT_FOUND, Matcher, SeenKeys

_FEWEST_ROWS, _MOST_ROWS = 2**14, 4_000_000
_WHOLE_TIMES, _WHOLE_DAYS = 4, 2
"""A ledger keeps the first number of rows, and up to the second to hold these last times whole."""
_ROWS_BEFORE_TRIMMING = 2**18
_ADVANCE_KEPT = 0.8


@dataclass(frozen=True)
class CountedRows:
    times: Floats
    by_name: Hashes
    by_value: Hashes

    take = take_rows

    @classmethod
    def of(cls, keys: RowKeys, identity: Identity) -> "CountedRows":
        return cls(keys.times, keys.named, identity.by_value(keys))

    def matcher(self) -> Matcher:
        return Matcher(self.by_name, self.by_value)


@dataclass(frozen=True)
class Ledger:
    """Which rows have been counted. It remembers the latest, and only the number of the others."""

    identity: Identity
    rows: CountedRows
    forgotten_until: float = -math.inf
    """Rows up to this time are forgotten."""
    forgotten_rows: int = 0
    late_rows: int = 0
    """How many rows from the forgotten times are known never to have been counted."""
    usual_advance: float = 0.0
    """How far the latest updates moved on in time, at the most. 0 before the first."""

    @classmethod
    def of(cls, identity: Identity, history: RowKeys) -> "Ledger":
        return cls(identity, CountedRows.of(history, identity)).with_rows()

    @property
    def latest(self) -> float:
        return float(self.rows.times.max(initial=self.forgotten_until))

    def with_rows(self, *new: CountedRows, forgotten_until: float = -math.inf) -> "Ledger":
        rows = join_rows([self.rows, *new])
        forgotten_until = max(forgotten_until, self.forgotten_until, self._limit_for(rows.times))
        kept = np.flatnonzero(rows.times > forgotten_until)
        kept = kept[np.lexsort([rows.by_value[kept], rows.times[kept]])]
        forgotten = self.forgotten_rows + len(rows.times) - len(kept)
        return replace(
            self, rows=rows.take(kept), forgotten_until=forgotten_until, forgotten_rows=forgotten
        )

    def carried_over(self, old: "Ledger") -> "Ledger":
        """This ledger of a new history, knowing also the rows that an earlier artifact counted."""
        now, then = self.identity, old.identity
        names = now.names_alike(then)
        values = now.describes_alike(then) and now.distinct == then.distinct
        if names or values:
            rows = CountedRows(old.rows.times, old.rows.by_name * names, old.rows.by_value * values)
            rows = replace(
                rows, times=snapped(rows.times, np.unique(self.rows.times), now.tolerance)
            )
            lacking = self.rows.matcher().find(rows.by_name, rows.by_value) == NOT_FOUND
            merged = self.with_rows(
                rows.take(lacking & (rows.times > self.forgotten_until)),
                forgotten_until=old.forgotten_until,
            )
            return replace(merged, forgotten_rows=max(merged.forgotten_rows, old.forgotten_rows))
        # The old keys are of no use. What the new history does not span is taken as counted.
        before_all = np.nextafter(self.rows.times.min(initial=np.inf), -np.inf)
        forgotten_until = min(old.latest, before_all) if old.latest <= self.latest else old.latest
        return self.with_rows(forgotten_until=float(forgotten_until))

    def _limit_for(self, times: Floats) -> float:
        if len(times) <= _FEWEST_ROWS:
            return -math.inf
        newest_first = np.sort(times)[::-1]
        whole_from = np.unique(newest_first)[-_WHOLE_TIMES:][0]
        if self.identity.time.kind is Kind.TIME:
            whole_from = min(whole_from, newest_first[0] - _WHOLE_DAYS * DAY)
        kept = int(np.clip(np.sum(times >= whole_from), _FEWEST_ROWS, _MOST_ROWS))
        return float(newest_first[kept]) if kept < len(times) else -math.inf


def snapped(times: Floats, known: Floats, tolerance: float) -> Floats:
    """`known` is sorted."""
    if not (tolerance and len(known)):
        return times
    nearest = known[np.minimum(np.searchsorted(known, times - tolerance), len(known) - 1)]
    return np.where(np.abs(nearest - times) <= tolerance, nearest, times)


class NewRowFilter:
    """Picks the new rows from one file, chunk by chunk."""

    def __init__(self, ledger: Ledger) -> None:
        self._ledger, self._counted = ledger, ledger.rows.matcher()
        self._seen, self._seen_whole = SeenKeys(), SeenKeys()
        self._values = ledger.rows.by_value.copy()
        self._new: list[CountedRows] = []
        self._trimmed = replace(ledger, rows=ledger.rows.take(slice(0)), forgotten_rows=0)
        self._at_counted_times = np.zeros(len(ledger.rows.times), dtype=np.int64)
        self.known_rows = self.old_rows = 0
        self.merged_rows = 0
        """They had the name of another row, in this file or an earlier one, and other values."""

    def uncounted(self, keys: RowKeys) -> Bools:
        """The rows after the forgotten times that neither the ledger nor this file has had."""
        identity, recent = (
            self._ledger.identity,
            np.flatnonzero(keys.times > self._ledger.forgotten_until),
        )
        firsts = recent[self._first_in_the_file(keys.take(recent))]
        rows = CountedRows.of(keys.take(firsts), identity)
        places = self._counted.find(rows.by_name, rows.by_value)
        known = np.flatnonzero((places != NOT_FOUND) & (rows.by_value != UNKNOWN))
        before = self._values[places[known]]
        self.merged_rows += int(np.sum((before != UNKNOWN) & (before != rows.by_value[known])))
        self._values[places[known]] = rows.by_value[known]
        new = np.zeros(len(keys.times), dtype=bool)
        new[firsts[places == NOT_FOUND]] = True
        self.known_rows += len(recent) - int(new.sum())
        self.old_rows += len(new) - len(recent)
        return new

    def count(self, keys: RowKeys) -> None:
        """Those from the forgotten times had remembered sets, which shows that they are new."""
        self.old_rows -= int(np.sum(keys.times <= self._ledger.forgotten_until))
        self._new.append(CountedRows.of(keys, self._ledger.identity))
        if len(times := self._ledger.rows.times):
            nameless = keys.times[keys.named == UNKNOWN]
            places = np.minimum(np.searchsorted(times, nameless), len(times) - 1)
            np.add.at(self._at_counted_times, places[times[places] == nameless], 1)
        waiting = sum(len(rows.times) for rows in self._new)
        if waiting > _ROWS_BEFORE_TRIMMING + len(self._trimmed.rows.times):
            self._trimmed, self._new = self._trimmed.with_rows(*self._new), []

    @property
    def has_whole_history(self) -> bool:
        """A file with as many old rows as were forgotten is taken to hold just those."""
        return self.old_rows >= self._ledger.forgotten_rows

    @property
    def too_old_rows(self) -> int:
        """From the forgotten times, and so not used, though they may never have been counted."""
        return self.old_rows - (self._ledger.forgotten_rows if self.has_whole_history else 0)

    @property
    def repeated_rows(self) -> int:
        return self.known_rows + self.old_rows - self.too_old_rows

    def doubtful_rows(self) -> Ints:
        """By time: new rows with no name, where the file lacks as many that were counted."""
        times = self._ledger.rows.times
        absent = np.bincount(np.searchsorted(times, times), ~self._counted.found, len(times))
        doubtful = np.minimum(self._at_counted_times, absent).astype(np.int64)
        return np.asarray(doubtful[doubtful > 0])

    def ledger(self) -> Ledger:
        ledger = replace(
            self._ledger,
            rows=replace(self._ledger.rows, by_value=self._values),
            forgotten_rows=self._ledger.forgotten_rows + self._trimmed.forgotten_rows,
            late_rows=self.too_old_rows if self.has_whole_history else self._ledger.late_rows,
        )
        ledger = ledger.with_rows(
            self._trimmed.rows, *self._new, forgotten_until=self._trimmed.forgotten_until
        )
        advance = ledger.latest - self._ledger.latest
        if not 0 < advance < math.inf:
            return ledger
        return replace(ledger, usual_advance=max(advance, _ADVANCE_KEPT * ledger.usual_advance))

    def _first_in_the_file(self, keys: RowKeys) -> Bools:
        identity = self._ledger.identity
        if not (identity.distinct or identity.drops_copies or identity.names is not None):
            return np.ones(len(keys.times), dtype=bool)  # Such rows are alike by nature.
        name = keys.named ^ mixed(keys.other_names.copy())
        first = self._seen_whole.first_sightings(name + keys.labelled)
        if identity.names != ():
            return first
        # Rows that one file has side by side, with other features, are not revisions.
        first_of_its_name = self._seen.first_sightings(name + keys.described)
        self.merged_rows += int(np.sum(first & ~first_of_its_name))
        return first_of_its_name
