"""Single rows that calibration knows nothing about, which a check of the whole batch passes over.

Any random split has a few of them, and the guarantee covers those. So they are always counted and
named, but cause a warning only where they are more than chance or a value is absurdly far out.
"""

import math
from collections import Counter
from dataclasses import dataclass, field
from enum import StrEnum

import numpy as np

from cvcrc_cli.basics.arrays import Bools, Floats, Ints
from cvcrc_cli.basics.errors import counted, listed, quoted
from cvcrc_cli.basics.notes import Notes
from cvcrc_cli.basics.schema import Kind
from cvcrc_cli.calibration.artifact import Artifact, Extent
from cvcrc_cli.calibration.chunk import Chunk
from cvcrc_cli.calibration.monitoring.drift import chance_of_change

_CHANCE = 0.01
"""Unusual cells of one kind are more than chance where so many have less than this probability."""
_FAR = 2.0
"""A value is far outside beyond this many times the reach of calibration's values."""
_ABSURD = 5.0
"""It is absurd beyond this many times the reach that a much larger sample would have had."""
_LARGER_SAMPLE = 100
"""That sample is this many times the batch."""
_TAIL_DOUBT = 1.22
"""A tail's weight comes from 20 values, and one standard error makes it this many times more."""
_TIMES_THE_GAPS = 3.0
"""A feature that seldom had gaps gets a warning only with this many times their share."""
_MANY_IN_TIME = 0.2
"""Rows in time order meet new categories by nature, so it takes this share for a warning."""


class Oddity(StrEnum):
    """The values complete the words "the row had"."""

    GAP = "a gap that calibration never had"
    UNSEEN = "an unseen category"
    FAR = "a value far outside calibration's range"
    BEYOND = "a value past calibration's range"


def unusual_cells(artifact: Artifact, values: Floats) -> Bools:
    """Rows by features: a new gap, an unseen category, or a value outside the range."""
    return np.asarray(_odd_cells(artifact, values) | (artifact.ranges_beyond(values) != 0))


def _odd_cells(artifact: Artifact, values: Floats) -> Bools:
    """Those that may cause a warning. A value that is merely past the range is left to drift."""
    pairs = zip(artifact.inputs.features, artifact.drift.extents, strict=True)
    limits = [
        (0, len(column.levels) - 1) if column.kind is Kind.CATEGORY else extent.limits(_FAR)
        for column, extent in pairs
    ]
    lowest, highest = np.reshape(limits, (-1, 2)).T
    had_no_gaps = np.array([not extent.gaps for extent in artifact.drift.extents], dtype=bool)
    return np.asarray((values < lowest) | (values > highest) | (np.isnan(values) & had_no_gaps))


@dataclass(frozen=True)
class _Farthest:
    """A feature's value that lies farthest out."""

    reaches: float
    value: float
    place: str


@dataclass
class UnusualRows:
    """Counts that add up from chunk to chunk. Features are known by their index."""

    rows: int = 0
    any_widened: bool = False
    gaps: Ints | int = 0
    """How many gaps each feature has, unusual or not."""
    by_oddity: Counter[Oddity] = field(default_factory=Counter)
    cells: Counter[tuple[Oddity, int]] = field(default_factory=Counter)
    first_places: dict[Oddity, str] = field(default_factory=dict)
    unseen_examples: dict[int, str] = field(default_factory=dict)
    farthest: dict[int, _Farthest] = field(default_factory=dict)

    @classmethod
    def of(cls, artifact: Artifact, chunk: Chunk) -> "UnusualRows":
        odd = unusual_cells(artifact, chunk.features.values)
        gaps = np.count_nonzero(np.isnan(chunk.features.values), axis=0)
        if not odd.any():
            return cls(gaps=gaps)
        rows = np.flatnonzero(odd.any(axis=1))
        odd, values, columns = odd[rows], chunk.features.values[rows], chunk.features.columns
        is_category = np.array([column.kind is Kind.CATEGORY for column in columns])
        # An unseen segment gets the whole range, and a warning of its own.
        segments = artifact.inputs.row_segments(artifact.task).columns
        is_segment = np.array([column.name in segments for column in columns])
        present, found = odd & ~np.isnan(values), cls(len(rows), gaps=gaps)
        far = present & ~is_category & _odd_cells(artifact, values)
        kinds = {
            Oddity.GAP: odd & ~present,
            Oddity.UNSEEN: present & is_category & ~is_segment,
            Oddity.FAR: far,
            Oddity.BEYOND: present & ~is_category & ~far,
        }
        for oddity, cells in kinds.items():
            if len(theirs := rows[cells.any(axis=1)]):
                found.by_oddity[oddity] = len(theirs)
                found.first_places[oddity] = chunk.rows.batch.locate(int(theirs[0]))
            for index in np.flatnonzero(cells.any(axis=0)).tolist():
                found.cells[oddity, index] = int(cells[:, index].sum())
                if oddity is Oddity.UNSEEN:
                    level = int(values[cells[:, index].argmax(), index])
                    found.unseen_examples[index] = columns[index].levels[level]
                elif oddity is Oddity.FAR:
                    reaches = artifact.drift.extents[index].reaches(values[:, index])
                    row = int(np.nanargmax(reaches))
                    place = chunk.rows.batch.locate(int(rows[row]))
                    found.farthest[index] = _Farthest(reaches[row], values[row, index], place)
        return found

    def add(self, later: "UnusualRows") -> None:
        self.rows += later.rows
        self.gaps = self.gaps + later.gaps
        self.any_widened |= later.any_widened
        self.by_oddity += later.by_oddity
        self.cells += later.cells
        self.first_places = later.first_places | self.first_places
        self.unseen_examples = later.unseen_examples | self.unseen_examples
        for index, theirs in later.farthest.items():
            ours = self.farthest.get(index, theirs)
            self.farthest[index] = max(ours, theirs, key=lambda each: each.reaches)

    def counts(self, oddity: Oddity) -> dict[int, int]:
        """For each feature with such cells, how many it has. Those with most come first."""
        counts = {index: n for (kind, index), n in sorted(self.cells.items()) if kind is oddity}
        return dict(Counter(counts).most_common())


def tell_of_unusual(artifact: Artifact, found: UnusualRows, rows: int, notes: Notes) -> None:
    """One line for each kind of unusual cell that these rows had."""
    names = [column.name for column in artifact.inputs.features]
    for oddity in [oddity for oddity in Oddity if found.by_oddity[oddity]]:
        counts = found.counts(oddity)
        alarming = _more_than_chance(artifact, oddity, counts, rows)
        if oddity is Oddity.BEYOND and not alarming:
            continue  # Nearly every batch has a few.
        if oddity is Oddity.FAR:
            alarming += [i for i in counts if _is_absurd(artifact, i, found.farthest[i], rows)]
        features = list(dict.fromkeys([*alarming, *counts]))
        named = listed([names[index] for index in features], 4)
        where = f"{len(features):,} columns ({named})" if features[1:] else named
        text = (
            f"{found.by_oddity[oddity]:,} of {counted(rows, artifact.task.row_noun)} had {oddity} "
            f"in {where}, first at {found.first_places[oddity]}."
        )
        if oddity is Oddity.UNSEEN:
            example = quoted(found.unseen_examples[features[0]])
            text += f" {quoted(names[features[0]])} has {example}."
        elif oddity is Oddity.FAR:
            farthest = found.farthest[features[0]]
            at = "there" if farthest.place == found.first_places[oddity] else f"at {farthest.place}"
            text += f" {quoted(names[features[0]])} is {farthest.value:.6g} {at}."
        extent = artifact.drift.extents[features[0]]
        is_widened = found.any_widened and (
            oddity in (Oddity.GAP, Oddity.BEYOND)
            or (oddity is Oddity.FAR and artifact.exchangeable and math.isfinite(extent.highest))
            or (oddity is Oddity.UNSEEN and extent.is_seldom_unseen)
        )
        text += " Their sets were widened as far as that matters." if is_widened else ""
        if alarming and oddity is not Oddity.BEYOND:
            notes.warn(f"{text} Such rows may be missed more often, and --unusual marks them.")
        else:
            notes.assume(text)
    _warn_of_more_gaps(artifact, found, rows, notes)


def _warn_of_more_gaps(artifact: Artifact, found: UnusualRows, rows: int, notes: Notes) -> None:
    """Warn of the features that calibration lacked just a few times, and these rows lack often."""
    extents, (old_units, new_units) = artifact.drift.extents, _units(artifact, rows)
    seldom = [i for i, extent in enumerate(extents) if extent.gaps and extent.is_seldom_empty]
    shares = np.broadcast_to(found.gaps, len(extents)) / max(rows, 1)
    for index in seldom:
        name, old, new = artifact.inputs.features[index].name, extents[index].gaps, shares[index]
        chance = chance_of_change(old, old_units, new, new_units) * len(seldom)
        if new > _TIMES_THE_GAPS * old and chance < _CHANCE:
            text = (
                f"{quoted(name)} is empty in {new:.1%} of the rows, and was in {old:.1%} of "
                "calibration's. Such rows may be missed more often."
            )
            notes.about_column("more gaps", name, text, warning=True)


def _units(artifact: Artifact, rows: int) -> list[int]:
    """How many independent rows calibration's and these count as."""
    drift = artifact.drift
    return [max(round(each / drift.rows_per_unit), 1) for each in (drift.of_rows.rows, rows)]


def _more_than_chance(
    artifact: Artifact, oddity: Oddity, counts: dict[int, int], rows: int
) -> list[int]:
    """The features that have more such cells than a random split of the rows would explain."""
    extents = artifact.drift.extents
    if not artifact.exchangeable and oddity is not Oddity.GAP:
        is_many = oddity is Oddity.UNSEEN  # Numbers that grow with time leave any range.
        return [i for i, count in counts.items() if is_many and count > _MANY_IN_TIME * rows]
    # Only features that showed a tendency to such cells count as further chances to have them.
    prone = sum(_is_prone(extent, oddity) for extent in extents)
    old_units, new_units = _units(artifact, rows)
    surprising = []
    for index, count in counts.items():
        usual = _unseen_by_chance(extents[index], old_units) if oddity is Oddity.UNSEEN else 0.0
        chance = chance_of_change(usual, old_units, count / rows, new_units)
        if count / rows > usual and chance * max(prone, 1) < _CHANCE:
            surprising.append(index)
    return surprising


def _unseen_by_chance(extent: Extent, units: int) -> float:
    """The share of new rows that may well have an unseen category, if nothing has changed.

    Good and Turing's estimate is the share of lone rows. Fisher's test allows for its error, but
    the true share varies too, as whole categories are missed or met. This adds two deviations.
    """
    return min(extent.lone + 2 * math.sqrt(extent.paired / units), 1.0)


def _is_prone(extent: Extent, oddity: Oddity) -> bool:
    return {Oddity.GAP: extent.gaps, Oddity.UNSEEN: extent.lone}.get(oddity, extent.tail) > 0


def _is_absurd(artifact: Artifact, index: int, farthest: _Farthest, rows: int) -> bool:
    """Whether a value lies beyond what the feature's tail would give in a far larger batch."""
    times_as_many = max(_LARGER_SAMPLE * rows / artifact.drift.of_rows.rows, 1.0)
    growth: float = times_as_many ** (_TAIL_DOUBT * artifact.drift.extents[index].tail)
    return _ABSURD * growth < farthest.reaches < np.inf  # A constant feature has no reach.
