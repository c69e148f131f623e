"""Rows that are copies of each other. A held-out row whose copy trains its model is too easy."""

import numpy as np

from cvcrc_cli.basics.arrays import Floats, Hashes, Ints
from cvcrc_cli.basics.errors import counted
from cvcrc_cli.basics.hashing import mixed, occurrence_numbers
from cvcrc_cli.basics.notes import Notes
from cvcrc_cli.calibration.examples import Examples

_FEWEST_COPIES, _SHARE_OF_COPIES = 4, 0.02
"""Fewer copies than either of these hardly move the risk."""
_TIMES_CHANCE = 10.0
"""Chance is estimated as if a column were independent of the others, which understates it."""
_MOST_COLUMNS_TRIED = 30
_SURE_DEVIATIONS = 4.0


def without_copies(examples: Examples, notes: Notes) -> Examples:
    """`hashes` must still be the rows' own. Rows of different groups are not copies."""
    hashes = examples.hashes
    if examples.groups is not None:
        hashes = hashes ^ mixed(examples.groups.astype(np.uint64))
    kept = np.flatnonzero(occurrence_numbers(hashes) == 0)
    notes.assume(f"Dropped {counted(len(examples) - len(kept), 'row')} that copied another.")
    return examples.take(kept)


def check_copies(examples: Examples, notes: Notes) -> float:
    """Warn of more copies than chance explains. Returns how many rows then count as one."""
    if examples.copy_numbers is None:
        return 1.0
    _, first, counts = np.unique(
        examples.hashes[examples.unit_starts], return_index=True, return_counts=True
    )
    copies, units = int(counts.sum()) - len(counts), int(counts.sum())
    if copies < max(_FEWEST_COPIES, _SHARE_OF_COPIES * units):
        return 1.0
    rows = examples.unit_starts[first]
    distinct = np.hstack([examples.truth[rows], examples.features.values[rows]])
    if not (_too_regular(counts) or times_chance(distinct, counts) > _TIMES_CHANCE):
        return 1.0
    if examples.groups is None:
        noun, fix = "rows", "keep one of each with --drop-duplicates"
    else:
        noun, fix = "groups", "give a group and its copies one name, or delete the copies"
    notes.warn(
        f"{copies:,} of {units:,} {noun} are exact copies of others, more than chance explains. "
        f"The model is then tested on {noun} that it has seen, and the sets come out too narrow. "
        f"Unless new {noun} will be such copies too, {fix}."
    )
    return float(counts @ counts / units)


def times_chance(distinct: Floats, counts: Ints) -> float:
    """The pairs of equal rows over those that chance gives, where rows occur so many times."""
    return _pairs(counts) / max(_by_chance(distinct, counts), 1e-300)


def _pairs(counts: Ints | Floats) -> float:
    return float(counts @ (counts - 1.0) / 2)


def _by_chance(distinct: Floats, counts: Ints) -> float:
    """How many pairs of equal rows to expect. Chance that makes some makes more near misses."""
    total, all_pairs = np.zeros(len(counts), dtype=np.uint64), _pairs(counts.sum(keepdims=True))
    agreement = np.empty(distinct.shape[1])
    for column in range(distinct.shape[1]):
        hashes = _cell_hashes(distinct, column)
        agreement[column] = _agreeing_pairs(hashes, counts) / all_pairs
        total += hashes
    expected = all_pairs * float(np.prod(agreement))
    varying = np.flatnonzero(agreement < 1)
    for column in varying[np.argsort(-agreement[varying])][:_MOST_COLUMNS_TRIED].tolist():
        elsewhere = _agreeing_pairs(total - _cell_hashes(distinct, column), counts)
        odds = agreement[column] / (1 - agreement[column])
        expected = max(expected, (elsewhere - _pairs(counts)) * odds)
    return expected


def _cell_hashes(matrix: Floats, column: int) -> Hashes:
    codes = np.unique(matrix[:, column], return_inverse=True)[1]
    return mixed((codes + 1 + column * len(matrix)).astype(np.uint64))


def _agreeing_pairs(hashes: Hashes, counts: Ints) -> float:
    return _pairs(np.bincount(np.unique(hashes, return_inverse=True)[1], counts))


def _too_regular(counts: Ints) -> bool:
    """Chance cannot give many rows exactly m times and few rows m - 1 or m + 1 times.

    If n[m] rows occur m times, m! n[m] is log-convex for any mixture of Poisson counts.
    """
    rows = np.bincount(counts, minlength=counts.max() + 2).astype(float)
    noise = _SURE_DEVIATIONS * np.sqrt(rows + 1)
    fewest, most, times = np.maximum(rows - noise, 0), rows + noise, np.arange(2, len(rows) - 1)
    return bool(np.any(times * fewest[2:-1] ** 2 > (times + 1) * most[1:-2] * most[3:]))
