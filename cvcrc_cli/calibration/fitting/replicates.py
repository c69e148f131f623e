"""Rows that repeat their features, such as several measurements of one recipe.

If they share their errors, a held-out row whose replicate trains its model is too easy, and the
sets are too narrow for new features.
"""

import numpy as np

from cvcrc_cli.basics.arrays import Floats, Ints
from cvcrc_cli.basics.errors import counted
from cvcrc_cli.basics.hashing import feature_hashes
from cvcrc_cli.basics.schema import Features, Kind
from cvcrc_cli.basics.threads import one_thread_each
from cvcrc_cli.calibration.fitting.prepared_data import PreparedData
from cvcrc_cli.calibration.fitting.repeats import times_chance
from cvcrc_cli.calibration.monitoring.drift import chance_of_change
from cvcrc_cli.models.fitted.preprocessing import Preprocessor

_SHARE_OF_REPLICATES = 1 / 3
"""Fewer rows with a replicate hardly move the risk."""
_FEWEST_SETS = 10
"""It takes this many sets of replicates to tell whether they share their errors."""
_MOST_SETS = 400
"""This many are enough to tell."""
_FEW_VALUES = 12
"""A number with no more distinct values than this is like a category."""
_TIMES_CHANCE = 3.0
"""Combinations of categories are replicates where they repeat this much more than by chance."""
_CHANCE = 0.05
"""One-offs fare surely worse where so large a difference has less than this probability."""
_PENALTIES = np.logspace(-4, 2, 13)


def warn_of_replicates(prepared: PreparedData, has_copies: bool) -> None:
    """Warn where rows repeat features that may not come again, and plainly share their errors.

    `has_copies` says that exact copies have had a warning of their own.
    """
    examples = prepared.examples
    if examples.groups is not None or prepared.ready_made or prepared.task.source_columns:
        return
    if has_copies and examples.copy_numbers is not None:
        examples = examples.take(np.flatnonzero(examples.copy_numbers == 0))
    hashes = feature_hashes(examples.features)
    ordered = np.sort(hashes)
    if 2 * np.sum(ordered[1:] == ordered[:-1]) < _SHARE_OF_REPLICATES * len(hashes):
        return  # Most tables stop here, after a small part of the work below.
    _, first, sets, sizes = np.unique(hashes, True, True, True)
    if np.sum(sizes > 1) < _FEWEST_SETS or np.mean(sizes[sets] > 1) < _SHARE_OF_REPLICATES:
        return
    distinct = examples.features.take(first)
    if not _may_be_new(distinct, sizes):
        return
    sampled = sets < _MOST_SETS  # The sets are in the order of their hashes, which is random.
    targets = prepared.task.learning_targets(examples.truth[sampled])
    if _share_their_errors(distinct.take(slice(_MOST_SETS)), sets[sampled], targets):
        prepared.table.notes.warn(
            f"{len(prepared.examples):,} rows hold only {len(sizes):,} distinct sets of features, "
            "and rows with the same features share their errors. The guarantee is then for more "
            "rows of those same features. For new ones that are drawn as these were, it needs "
            "--replicates."
        )


def warn_of_one_offs(prepared: PreparedData, losses: Floats, sizes: Ints, alpha: float) -> None:
    """Warn where, under --replicates, the held-out groups of one row are missed too often.

    The threshold holds all groups' risk at alpha, so the sign is that they fare worse than others.
    """
    alone, loss = sizes == 1, prepared.loss
    if not prepared.inputs.replicates or alone.all() or not alone.any():
        return
    count, weights = int(alone.sum()), 1 / sizes[~alone]
    risk, others = losses[alone].mean(), np.average(losses[~alone], weights=weights)
    low, high = (np.array([others, risk]) - float(loss.least)) / float(loss.most - loss.least)
    is_worse = low < high and chance_of_change(low, round(weights.sum()), high, count) < _CHANCE
    if risk > alpha and is_worse:
        prepared.table.notes.warn(
            f"The risk is {risk:.3g} on the {counted(count, 'held-out row')} with no "
            "replicate, which is above alpha. If new features will mostly be such one-offs, the "
            "guarantee does not cover them. For those, calibrate on the one-offs alone."
        )


def _may_be_new(distinct: Features, sizes: Ints) -> bool:
    """Whether later rows may have other features, unlike a table of a few categories."""
    codes, counts = [], []
    for column, cells in zip(distinct.columns, distinct.values.T, strict=True):
        values, own = np.unique(cells, return_inverse=True)
        present = values[~np.isnan(values)]
        if column.kind is not Kind.CATEGORY and len(present) > _FEW_VALUES:
            fills_its_range = not np.any(present % 1) and np.ptp(present) < 2 * len(present)
            if not fills_its_range:  # As hours and ages do.
                return True
        codes.append(own)
        counts.append(len(values))
    # A column that follows from others, as a region does from a country, adds no combinations.
    possible, seen = 1, np.zeros(len(distinct), dtype=np.int64)
    for index in np.argsort(counts, kind="stable")[::-1].tolist():
        finer = np.unique(seen * counts[index] + codes[index], return_inverse=True)[1]
        possible *= counts[index] if finer.max() > seen.max() else 1
        seen = finer
    return possible > 2 * len(distinct) and times_chance(distinct.values, sizes) > _TIMES_CHANCE


def _share_their_errors(distinct: Features, sets: Ints, targets: Floats) -> bool:
    """Whether other sets predict a set's mean clearly worse than its rows predict each other.

    Held-out errors cannot show this, since a flexible model learns what the replicates share.
    """
    targets = (targets - targets.mean(axis=0)) / np.where(np.ptp(targets, 0), targets.std(0), 1.0)
    sizes = np.bincount(sets)
    means = np.column_stack([np.bincount(sets, column) / sizes for column in targets.T])
    if not (repeated := sizes > 1).any():
        return False
    freedom = len(sets) - len(sizes)
    within = np.sum((targets - means[sets]) ** 2) / freedom
    with one_thread_each():
        between = _errors_left_out(distinct, means)[:, repeated].mean(axis=1).min()
    # A mean of a few rows is off by chance too, and both figures are uncertain.
    doubt = np.exp(2 * np.sqrt(2 / repeated.sum() + 2 / freedom))
    return bool(between > within * (1 + doubt * np.mean(1 / sizes[repeated])))


def _errors_left_out(features: Features, targets: Floats) -> Floats:
    """Penalties by rows: each row's squared error under a kernel ridge regression on the others."""
    matrix = Preprocessor.fit_without_outliers(features).transform(features)
    products = matrix @ matrix.T / max(np.mean(np.sum(matrix**2, axis=1)), 1e-12)
    distances = np.add.outer(np.diag(products), np.diag(products)) - 2 * products
    strengths, vectors = np.linalg.eigh(1 + products + np.exp(-distances))
    errors = []
    for penalty in _PENALTIES:
        scaled = vectors / (strengths + penalty)
        residuals = scaled @ (vectors.T @ targets) / np.sum(scaled * vectors, axis=1)[:, None]
        errors.append(np.sum(residuals**2, axis=1))
    return np.array(errors)
