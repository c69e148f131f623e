"""Sets that were issued, kept until their labels come."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any

import numpy as np

from cvcrc_cli.basics.arrays import Bools, Floats, Hashes, Ints, join_rows, take_rows
from cvcrc_cli.calibration.tasks.base import Task
from cvcrc_cli.conformal.losses import Loss
from cvcrc_cli.timeseries.series.forecasts import Forecasts
from cvcrc_cli.timeseries.tracking.state.identity import Identity, RowKeys
from cvcrc_cli.timeseries.tracking.state.matching import Matcher

MOST_SETS, _MOST_BYTES = 4_000_000, 2**29
"""Beyond either, the sets of the earliest times are dropped. All of a panel's steps fit."""


@dataclass(frozen=True)
class IssuedRows:
    times: Floats
    by_name: Hashes
    by_value: Hashes
    sets: Ints
    """Rows by bytes: each band's set, as the task packs it."""
    forecasts: Forecasts | None = None
    """Of a panel, whose labels come with nothing but their series and time."""

    take = take_rows

    def __len__(self) -> int:
        return len(self.times)


@dataclass(frozen=True)
class Issue:
    """Sets, with all that it takes to find and judge them after a new calibration."""

    identity: Identity
    task: Task[Any]
    loss: Loss
    alphas: tuple[Fraction, ...]
    rows: IssuedRows

    def matcher(self) -> Matcher:
        return Matcher(self.rows.by_name, self.rows.by_value)

    def sets(self, places: Ints) -> dict[Fraction, Any]:
        parts = np.hsplit(self.rows.sets[places], len(self.alphas))
        return dict(zip(self.alphas, map(self.task.unpacked, parts), strict=True))

    def only(self, kept: Bools) -> "Issue":
        return self if kept.all() else replace(self, rows=self.rows.take(np.flatnonzero(kept)))

    def is_like(self, other: "Issue") -> bool:
        same_sets = (self.task, self.loss, self.alphas) == (other.task, other.loss, other.alphas)
        return same_sets and self.identity.has_keys_of(other.identity)


@dataclass(frozen=True)
class Waiting:
    issues: tuple[Issue, ...] = ()
    """Oldest first. Only a calibration with other columns, classes or alphas starts another."""
    most_rows: int = 0
    dropped_rows: int = 0

    @property
    def rows(self) -> int:
        return sum(len(issue.rows) for issue in self.issues)

    @property
    def times(self) -> Floats:
        return np.concatenate([np.zeros(0), *(issue.rows.times for issue in self.issues)])

    def without(self, gone: Sequence[Bools]) -> "Waiting":
        issues = (issue.only(~rows) for issue, rows in zip(self.issues, gone, strict=True))
        return replace(self, issues=tuple(issue for issue in issues if len(issue.rows)))

    def with_segments(self, places: Ints) -> "Waiting":
        """After a calibration that gives each old segment this place. Only forecasts keep one."""
        return self._with_forecasts(
            lambda old: replace(
                old, wanted=replace(old.wanted, segments=places[old.wanted.segments])
            )
        )

    def without_offsets(self) -> "Waiting":
        """After a calibration, which learns nothing from the given ends that 0.3.0 kept."""
        return self._with_forecasts(lambda old: replace(old, offsets=old.offsets[:, :0]))

    def _with_forecasts(self, changed: Callable[[Forecasts], Forecasts]) -> "Waiting":
        def of(rows: IssuedRows) -> IssuedRows:
            return (
                rows if rows.forecasts is None else replace(rows, forecasts=changed(rows.forecasts))
            )

        return replace(self, issues=tuple(replace(i, rows=of(i.rows)) for i in self.issues))

    def with_issue(
        self, new: Issue, other_keys: Mapping[Identity, RowKeys], steps: int
    ) -> tuple["Waiting", int]:
        """A row that is predicted again keeps its latest set. Also counts those that changed."""
        gone, changed, issued = [], 0, len(new.rows)
        for old in self.issues:
            matcher, (now, then) = old.matcher(), (new.identity, old.identity)
            names, values = now.names_alike(then), now.describes_alike(then)
            if keys := other_keys.get(then):
                places = matcher.find(keys.named, keys.described)
            else:
                places = matcher.find(new.rows.by_name * names, new.rows.by_value * values)
            before, after = old.rows.sets[places[places >= 0]], new.rows.sets[places >= 0]
            changed += int((before != after).any(axis=1).sum()) if old.is_like(new) else len(after)
            gone.append(matcher.found)
        issues = list(self.without(gone).issues)
        if issues and issues[-1].is_like(new):
            new = replace(new, rows=join_rows([issues.pop().rows, new.rows]))
        waiting = replace(self, issues=(*issues, new))
        most = min(MOST_SETS, _MOST_BYTES // max(new.rows.sets.shape[1], 1))
        most = max(most, issued * steps) if steps > 1 else most
        return replace(waiting, most_rows=max(self.most_rows, waiting.rows))._at_most(most), changed

    def _at_most(self, most: int) -> "Waiting":
        gone = np.zeros(self.rows, dtype=bool)
        if (extra := max(self.rows - most, 0)) > 0:
            gone[np.argsort(self.times, kind="stable")[:extra]] = True
        edges = np.cumsum([len(issue.rows) for issue in self.issues])[:-1]
        return replace(self.without(np.split(gone, edges)), dropped_rows=self.dropped_rows + extra)
