"""Labelled rows as arrays, in an order that depends on their content alone."""

import hashlib
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from cvcrc_cli.basics.arrays import Floats, Hashes, Ints
from cvcrc_cli.basics.threads import map_in_order
from cvcrc_cli.schema import Features

_CELLS_IN_A_BLOCK = 2**18
_ROWS_IN_A_COPY = 2**15
_ODD = (np.uint64(0xBF58476D1CE4E5B9), np.uint64(0x94D049BB133111EB))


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

    def __len__(self) -> int:
        return len(self.truth)

    def take(self, rows: Ints, threads: int = 1) -> "Examples":
        values = np.empty((len(rows), len(self.features.columns)))

        def copy(start: int) -> None:
            block = slice(start, start + _ROWS_IN_A_COPY)
            self.features.values.take(rows[block], axis=0, out=values[block], mode="clip")

        list(map_in_order(copy, range(0, len(rows), _ROWS_IN_A_COPY), threads))
        return Examples(
            Features(values, self.features.columns),
            self.truth[rows],
            self.hashes[rows],
            None if self.groups is None else self.groups[rows],
            self.segments[rows],
            None if self.folds is None else self.folds[rows],
            self.places[rows],
        )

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
    def fingerprint(self) -> str:
        return hashlib.sha256(self.hashes.astype("<u8").tobytes()).hexdigest()

    def random(self, seed: int) -> np.random.Generator:
        """With the seed alone, folds would be fixed ranks of ordered data, and not exchangeable."""
        return np.random.default_rng([seed, int(self.fingerprint, 16)])

    def in_canonical_order(self, threads: int) -> "Examples":
        """`hashes` must still be the rows' own hashes."""
        if self.groups is None and self.folds is None:
            return self.take(np.argsort(self.hashes), threads)
        hashes, ties = self.hashes, [] if self.folds is None else [self.folds]
        if self.groups is not None:
            sums = np.zeros(self.groups.max() + 1, dtype=np.uint64)
            np.add.at(sums, self.groups, self.hashes)
            hashes, ties = _mixed(sums)[self.groups], [self.hashes, self.groups, *ties]
        return replace(self, hashes=hashes).take(np.lexsort([*ties, hashes]), threads)


def row_hashes(blocks: list[tuple[Floats, dict[int, tuple[str, ...]]]], threads: int) -> Hashes:
    """A hash of each row of some matrices. Each comes with the words of its coded columns.

    Categorical are hashed in place of their codes, which depend on what the other rows hold.
    """
    rows, width = len(blocks[0][0]), sum(matrix.shape[1] for matrix, _ in blocks)
    salts = _mixed(np.arange(1, width + 1, dtype=np.uint64))
    hashed = [{column: _word_hashes(w) for column, w in words.items()} for _, words in blocks]
    step = max(_CELLS_IN_A_BLOCK // width, 1)

    def hash_rows(start: int) -> Hashes:
        total, offset = np.zeros(min(step, rows - start), dtype=np.uint64), 0
        for (matrix, _), words in zip(blocks, hashed, strict=True):
            cells = matrix[start : start + step] + 0.0  # A copy, in which -0.0 is 0.0.
            for column, hashes in words.items():
                cells[:, column] = hashes[np.nan_to_num(cells[:, column], nan=-1).astype(np.int64)]
            if np.isnan(cells.max()):  # NaN has many bit patterns.
                cells[np.isnan(cells)] = np.nan
            bits = cells.view(np.uint64)
            bits ^= salts[offset : offset + bits.shape[1]]
            total += np.einsum("ij->i", _mixed(bits))
            offset += bits.shape[1]
        return total

    return _mixed(np.concatenate(list(map_in_order(hash_rows, range(0, rows, step), threads))))


def _word_hashes(words: tuple[str, ...]) -> Floats:
    """Whole numbers that a float holds exactly. The last is for a missing word."""
    digests = (hashlib.blake2b(word.encode(), digest_size=6).digest() for word in words)
    return np.array([*(int.from_bytes(digest) for digest in digests), -1], dtype=float)


def _mixed(bits: Hashes) -> Hashes:
    """Scrambles in place, so that every bit of the input reaches every bit of the output."""
    for odd in _ODD:
        bits ^= bits >> np.uint64(32)
        bits *= odd
    bits ^= bits >> np.uint64(29)
    return bits
