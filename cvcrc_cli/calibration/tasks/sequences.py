"""Collecting the last events of each sequence from a long table in any order."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from cvcrc_cli.basics.arrays import Floats, Ints, unlike_the_first
from cvcrc_cli.basics.errors import counted, quoted
from cvcrc_cli.tables.cells.words import read_names, read_words
from cvcrc_cli.tables.table import Batch

_ROWS_BEFORE_PRUNING = 200_000


@dataclass(frozen=True)
class _Events:
    batch: Batch
    owners: Ints
    times: Floats


def last_events(
    batches: Iterable[Batch], sequence: str, read_times: Callable[[Batch], Floats], count: int
) -> tuple[Batch, Floats]:
    """Each sequence's last row, and its last `count` times, with NaN in front if it has fewer.

    Sequences come in the order in which they first appear. Memory grows with their number only.
    """
    numbers: dict[str, int] = {}
    parts: list[_Events] = []
    timeless = 0
    for batch in batches:
        times = read_times(batch)
        timeless += int(np.isnan(times).sum())
        parts.append(_Events(batch, _owners(batch, sequence, numbers), times))
        if sum(len(part.times) for part in parts[1:]) > len(parts[0].times) + _ROWS_BEFORE_PRUNING:
            parts = [_prune(parts, count)[0]]
    events, places = _prune(parts, count)
    if timeless:
        events.batch.table.notes.warn(f"Left out {counted(timeless, 'event')} with no time.")
    windows = np.full((len(numbers), count), np.nan)
    windows[events.owners, places] = events.times
    return events.batch.take(places == count - 1), windows


def _owners(batch: Batch, sequence: str, numbers: dict[str, int]) -> Ints:
    words = read_names(batch, sequence)
    _, first_rows = np.unique(words.codes, return_index=True)
    for code in np.argsort(first_rows):
        numbers.setdefault(words.distinct[code], len(numbers))
    return np.array([numbers[word] for word in words.distinct], dtype=np.int64)[words.codes]


def _prune(parts: Sequence[_Events], count: int) -> tuple[_Events, Ints]:
    """The events to keep, sorted, and each one's place in its sequence's window."""
    owners = np.concatenate([part.owners for part in parts])
    times = np.concatenate([part.times for part in parts])
    order = np.lexsort((np.where(np.isnan(times), -np.inf, times), owners))
    ends = np.cumsum(np.bincount(owners))[owners[order]]
    places = count - (ends - np.arange(len(order)))
    kept = order[places >= 0]
    batch = Batch.joined([part.batch for part in parts]).take(kept)
    return _Events(batch, owners[kept], times[kept]), places[places >= 0]


def require_constant(batch: Batch, sequence: str, name: str) -> None:
    """A sequence is one unit, so it can have only one group, segment or fold."""
    owners = read_words(batch, sequence, markers=()).codes
    values = read_words(batch, name, markers=()).codes
    if (differs := unlike_the_first(values, owners)).any():
        raise batch.complaint(
            name,
            differs,
            f"unlike earlier events of the same {quoted(sequence)}",
            "Give all events of a sequence the same value there.",
        )
