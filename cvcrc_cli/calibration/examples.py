"""Labelled rows as arrays, in an order that depends on their content alone."""

import hashlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from cvcrc_cli.basics.arrays import Bools, Floats, Hashes, Ints, take_rows
from cvcrc_cli.basics.hashing import Block, coded_block, mixed, occurrence_numbers, row_hashes
from cvcrc_cli.basics.schema import Features, TargetType
from cvcrc_cli.basics.threads import map_in_order
from cvcrc_cli.conformal.spaces import Space
from cvcrc_cli.models.learners.base import Copies, TrainingSet

_ROWS_IN_A_COPY = 2**15


@dataclass(frozen=True)
class Examples:
    features: Features
    truth: Floats
    hashes: Hashes
    """A hash of each row's unit: the row itself, or its whole group."""
    groups: Ints | None
    segments: Ints
    folds: Ints | None
    """From `--fold-column`."""
    places: Ints
    times: Floats | None
    copy_numbers: Ints | None = None
    """Counts from 0 among identical units. None if there are none."""
    eligible: Bools | None = None
    """If set, only these rows may be held out."""

    @classmethod
    def of(cls, features: Features, truth: Floats, groups: Ints | None = None) -> "Examples":
        """Rows of one segment, in the order in which they were given."""
        zeros, places = np.zeros(len(truth), dtype=np.int64), 1 + np.arange(len(truth))
        return cls(features, truth, zeros.view(np.uint64), groups, zeros, None, places, None)

    def __len__(self) -> int:
        return len(self.truth)

    def take(self, rows: Ints, threads: int = 1) -> "Examples":
        values = np.empty((len(rows), len(self.features.columns)))

        def copy(start: int) -> None:
            block = slice(start, start + _ROWS_IN_A_COPY)
            self.features.values.take(rows[block], axis=0, out=values[block], mode="clip")

        list(map_in_order(copy, range(0, len(rows), _ROWS_IN_A_COPY), threads))
        bare = replace(self.features, values=self.features.values[:, :0])
        others = take_rows(replace(self, features=bare), rows)
        return replace(others, features=replace(others.features, values=values))

    @cached_property
    def unit_starts(self) -> Ints:
        """Each unit's first row. In canonical order, a group's rows are together."""
        if self.groups is None:
            return np.arange(len(self))
        return np.flatnonzero(np.diff(self.groups, prepend=-1))

    @cached_property
    def unit_sizes(self) -> Ints:
        return np.diff(self.unit_starts, append=len(self))

    @cached_property
    def unit_segments(self) -> Ints:
        """Each unit's segment. One that may not be held out is in none."""
        segments = (
            self.segments if self.eligible is None else np.where(self.eligible, self.segments, -1)
        )
        return segments[self.unit_starts]

    @cached_property
    def fingerprint(self) -> str:
        return hashlib.sha256(self.hashes.astype("<u8").tobytes()).hexdigest()

    def random(self, seed: int) -> np.random.Generator:
        """With the seed alone, folds would be fixed ranks of ordered data, and not exchangeable."""
        return np.random.default_rng([seed, int(self.fingerprint, 16)])

    @property
    def seeds(self) -> Hashes:
        """A random number for each unit. Copies differ in it, or they would sort together."""
        if self.copy_numbers is None:
            return self.hashes
        renamed = mixed(self.hashes + self.copy_numbers.astype(np.uint64))
        return np.where(self.copy_numbers == 0, self.hashes, renamed)

    def in_canonical_order(
        self,
        space: Space[Any],
        segment_names: Sequence[str] = (),
        threads: int = 1,
        thinned: "Callable[[Examples], Examples] | None" = None,
    ) -> "Examples":
        """Sorted by hashes of their content. `thinned` may drop rows once each has its own hash."""
        words = {0: space.outputs} if space.target_type is TargetType.CLASSES else {}
        blocks: list[Block] = [coded_block(self.features), (self.truth, dict(words))]
        if self.times is not None:
            blocks.append((self.times[:, None], {}))
        if self.eligible is not None:
            blocks.append((self.eligible[:, None].astype(float), {}))
        if segment_names:
            blocks.append((self.segments[:, None].astype(float), {0: segment_names}))
        hashed = replace(self, hashes=_hashes(blocks, self.features, threads))
        return (thinned(hashed) if thinned else hashed)._sorted(threads)

    def _sorted(self, threads: int) -> "Examples":
        """By the hashes of their units, given those of the rows."""
        hashes, ties = self.hashes, [] if self.folds is None else [self.folds]
        if self.groups is not None:
            sums = np.zeros(self.groups.max() + 1, dtype=np.uint64)
            np.add.at(sums, self.groups, self.hashes)
            hashes, ties = mixed(sums)[self.groups], [self.hashes, self.groups, *ties]
        order = np.lexsort([*ties, hashes]) if ties else np.argsort(hashes)
        return replace(self, hashes=hashes).take(order, threads).with_copies_spread(threads)

    def with_copies_spread(self, threads: int = 1) -> "Examples":
        """In the order of the seeds, so that the first rows are a random sample."""
        units = self.hashes[self.unit_starts]
        if np.all(units[1:] > units[:-1]):
            return replace(self, copy_numbers=None)
        numbered = replace(self, copy_numbers=np.repeat(occurrence_numbers(units), self.unit_sizes))
        return numbered.take(np.argsort(numbered.seeds, kind="stable"), threads)

    def training_set(self, space: Space[Any]) -> TrainingSet:
        groups, copies = np.arange(len(self)) if self.groups is None else self.groups, None
        if self.copy_numbers is not None:
            sizes = np.repeat(self.unit_sizes, self.unit_sizes)
            copies = Copies(
                np.unique(self.hashes, return_inverse=True)[1], self.copy_numbers * sizes
            )
        rows = self.features, space.learning_targets(self.truth), self.seeds, groups
        return TrainingSet(*rows, space.target_type, copies, space.labels, self.times)


def _hashes(blocks: list[Block], features: Features, threads: int) -> Hashes:
    """Copies stand in for each other, so rows must differ here if they do for an estimator."""
    if not (original := features.original):
        return row_hashes(blocks, threads)
    hashes = row_hashes([*blocks, (original.fingerprints(), {})], threads)
    if (distinct := len(np.unique(hashes))) == len(hashes):
        return hashes
    # Reading made one of cells such as "a" and "a ", or "NA" and "?".
    finer = row_hashes([*blocks, (original.fingerprints(original.places_of_words), {})], threads)
    return finer if len(np.unique(finer)) > distinct else hashes
