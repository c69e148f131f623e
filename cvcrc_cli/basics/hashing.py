"""Hashes of rows, which depend on their content alone."""

import hashlib
from collections.abc import Sequence

import numpy as np

from cvcrc_cli.basics.arrays import Floats, Hashes, Ints
from cvcrc_cli.basics.schema import Features, Kind
from cvcrc_cli.basics.threads import map_in_order

_CELLS_IN_A_BLOCK = 2**18
_ODD = (np.uint64(0xBF58476D1CE4E5B9), np.uint64(0x94D049BB133111EB))

Block = tuple[Floats, dict[int, Sequence[str]]]
"""A matrix, with the words of each column that holds their codes."""


def coded_block(features: Features) -> Block:
    """In the order of the columns' names, so that their order in the file changes no hash."""
    features = features.sorted_by_name()
    columns = enumerate(features.columns)
    return features.values, {
        i: c.levels for i, c in columns if c.kind in (Kind.CATEGORY, Kind.TEXT)
    }


def row_hashes(blocks: Sequence[Block], threads: int) -> Hashes:
    """A hash of each row of some matrices.

    Words are hashed in place of their codes, which depend on what the other rows hold.
    """
    rows, width = len(blocks[0][0]), sum(matrix.shape[1] for matrix, _ in blocks)
    salts = mixed(np.arange(1, width + 1, dtype=np.uint64))
    hashed = [{column: word_hashes(w) for column, w in words.items()} for _, words in blocks]
    step = max(_CELLS_IN_A_BLOCK // width, 1)

    def hash_rows(start: int) -> Hashes:
        total, offset = np.zeros(min(step, rows - start), dtype=np.uint64), 0
        for (matrix, _), words in zip(blocks, hashed, strict=True):
            cells = matrix[start : start + step] + 0.0  # A copy, in which -0.0 is 0.0.
            for column, hashes in words.items():
                cells[:, column] = hashes[np.nan_to_num(cells[:, column], nan=-1).astype(np.int64)]
            if np.isnan(cells.max(initial=0.0)):  # NaN has many bit patterns.
                cells[np.isnan(cells)] = np.nan
            bits = cells.view(np.uint64)
            bits ^= salts[offset : offset + bits.shape[1]]
            total += np.einsum("ij->i", mixed(bits))
            offset += bits.shape[1]
        return total

    return mixed(np.concatenate(list(map_in_order(hash_rows, range(0, rows, step), threads))))


def feature_hashes(features: Features) -> Hashes:
    """A hash of each row's features, which replicates share."""
    if not len(features):
        return np.zeros(0, dtype=np.uint64)
    return row_hashes([coded_block(features)], threads=1)


def word_hashes(words: Sequence[str]) -> Floats:
    """Whole numbers that a float holds exactly. The last is for a missing word."""
    digests = (hashlib.blake2b(word.encode(), digest_size=6).digest() for word in words)
    return np.array([*(int.from_bytes(digest) for digest in digests), -1], dtype=float)


def mixed(bits: Hashes) -> Hashes:
    """Scrambles in place, so that every bit of the input reaches every bit of the output."""
    for odd in _ODD:
        bits ^= bits >> np.uint64(32)
        bits *= odd
    bits ^= bits >> np.uint64(29)
    return bits


def occurrence_numbers(hashes: Hashes | Ints) -> Ints:
    """For each element, how many equal ones come before it."""
    order = np.argsort(hashes, kind="stable")
    ordered, numbers = hashes[order], np.empty(len(hashes), dtype=np.int64)
    numbers[order] = np.arange(len(hashes)) - np.searchsorted(ordered, ordered)
    return numbers
