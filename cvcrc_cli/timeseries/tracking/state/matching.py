"""Finding rows again by their keys. Rows may be alike, so each stored row is found only once."""

import numpy as np

from cvcrc_cli.basics.arrays import Bools, Hashes, Ints
from cvcrc_cli.basics.hashing import mixed, occurrence_numbers
from cvcrc_cli.timeseries.tracking.state.identity import UNKNOWN

NOT_FOUND = -1


class Matcher:
    """Each stored row has a key by name and a key by value. Either may be unknown."""

    def __init__(self, by_name: Hashes, by_value: Hashes) -> None:
        self.found = np.zeros(len(by_name), dtype=bool)
        self._stored = _ways(by_name, by_value, stored=True)
        self._sorted: dict[int, tuple[Ints, Hashes]] = {}

    def find(self, by_name: Hashes, by_value: Hashes) -> Ints:
        """Each row's place among the stored ones that no earlier row has taken."""
        places = np.full(len(by_name), NOT_FOUND)
        for way, keys in enumerate(_ways(by_name, by_value, stored=False)):
            if len(rows := np.flatnonzero((places == NOT_FOUND) & (keys != UNKNOWN))):
                places[rows] = self._take(way, keys[rows])
        return places

    def _take(self, way: int, keys: Hashes) -> Ints:
        if way not in self._sorted:
            known = np.flatnonzero(self._stored[way] != UNKNOWN)
            known = known[np.argsort(self._stored[way][known], kind="stable")]
            self._sorted[way] = known, self._stored[way][known]
        (order, ordered), distinct = self._sorted[way], np.unique(keys)
        starts = np.searchsorted(ordered, distinct)
        counts = np.searchsorted(ordered, distinct, side="right") - starts
        alike = np.repeat(starts - np.cumsum(counts) + counts, counts) + np.arange(counts.sum())
        if not len(free := alike[~self.found[order[alike]]]):
            return np.full(len(keys), NOT_FOUND)
        wanted = np.searchsorted(ordered[free], keys) + occurrence_numbers(keys)
        taken = free[np.minimum(wanted, len(free) - 1)]
        there = (wanted < len(free)) & (ordered[taken] == keys)
        self.found[order[taken[there]]] = True
        return np.where(there, order[taken], NOT_FOUND)


def _ways(by_name: Hashes, by_value: Hashes, stored: bool) -> list[Hashes]:
    """The surest first: both keys, the name, and the values where either side has no name."""
    nameless, nothing = by_name == UNKNOWN, np.zeros_like(by_name)
    both = np.where(nameless | (by_value == UNKNOWN), nothing, by_name ^ mixed(by_value.copy()))
    if_nameless = np.where(nameless, by_value, nothing)
    return [both, by_name, *((if_nameless, by_value) if stored else (by_value, if_nameless))]


class SeenKeys:
    """A growing set, as a few sorted runs, so that adding a chunk does not sort it all again."""

    def __init__(self) -> None:
        self._runs: list[Hashes] = []

    def first_sightings(self, keys: Hashes) -> Bools:
        distinct, firsts = np.unique(keys, return_index=True)
        for run in self._runs:
            unseen = run[np.minimum(np.searchsorted(run, distinct), len(run) - 1)] != distinct
            distinct, firsts = distinct[unseen], firsts[unseen]
        while self._runs and len(self._runs[-1]) <= 2 * len(distinct):
            distinct = np.sort(np.append(self._runs.pop(), distinct), kind="stable")
        self._runs += [distinct] if len(distinct) else []
        first = np.zeros(len(keys), dtype=bool)
        first[firsts] = True
        return first
