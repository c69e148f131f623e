"""Folds that share bags, so that any number of folds costs about 60 fits.

A bag is a random choice of whole folds, and the learner is fitted once on each. A fold's model is
the mean of the fits whose bags lack that fold. docs/guarantees.md shows why the guarantee holds.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np

from cvcrc_cli.basics.arrays import Bools, Floats, Ints
from cvcrc_cli.basics.errors import CvcrcError, counted
from cvcrc_cli.basics.folds import TRAIN_ONLY
from cvcrc_cli.basics.notes import Notes
from cvcrc_cli.basics.options import Compute
from cvcrc_cli.basics.predictions import RawPredictions
from cvcrc_cli.basics.threads import one_thread_each
from cvcrc_cli.models.fitted.ensemble import FoldModels
from cvcrc_cli.models.fitted.scales import Scale
from cvcrc_cli.models.learners.base import SCALE_ROWS, Learner, TrainingSet
from cvcrc_cli.models.scale_fitting import SCALES
from cvcrc_cli.models.training import Outcome, Work, fit_each, fit_without, pass_on_notes

ROWS_AS_IF_NEW = 2_000
"""This many held-out rows are plenty to estimate an artifact's own risk."""


@dataclass(frozen=True)
class BaggedFit:
    models: FoldModels
    held_out: RawPredictions
    """For each row in a fold, by the fits that never saw that fold."""
    as_if_new: Floats
    """Fits by the first held-out rows by outputs. Where a fit has seen a row, another that has not
    stands in for it, so these differ among themselves as they would on a new row."""


@dataclass(frozen=True)
class _Bag:
    """One fit, and what it predicted for the folds that it lacks."""

    outcome: Outcome
    lacks: Bools
    """For each fold, whether this fit is one of its own."""
    rows: Ints
    """Those that it predicted."""

    @property
    def centres(self) -> Floats:
        return np.asarray(self.outcome.predicted.centres[0])


def train_bags(
    learner: Learner,
    score: str,
    data: TrainingSet,
    folds: Ints,
    lacking: Bools,
    compute: Compute,
    notes: Notes,
) -> BaggedFit:
    """Fit each bag, and make the folds' models. `lacking` is bags by folds."""
    work = Work(learner, score, data, folds)
    with one_thread_each(), np.errstate(all="ignore"):
        bags = _fitted_bags(work, lacking, compute, notes)
        lacks = np.array([bag.lacks for bag in bags], dtype=bool).reshape(-1, lacking.shape[1])
        scales = _scales(work, bags, lacks) if score in SCALES else {}
        every = np.arange(lacking.shape[1])
        served = np.isin(every, list(scales) if score in SCALES else every[lacks.any(axis=0)])
        bags = [replace(bag, lacks=bag.lacks & served) for bag in bags]

        # A fold that no bag serves gets a whole refit, which also shows the cause of any failure.
        alone = list(np.flatnonzero(~served)[:, None])
        for outcome, fold in zip(fit_each(fit_without, work, alone, compute), alone, strict=True):
            bags.append(_Bag(outcome, every == fold, work.rows_in(fold)))
            scales |= {int(fold[0]): scale for scale in outcome.models.scales}
        pass_on_notes([bag.outcome for bag in bags], notes)
        models = FoldModels(
            tuple(bag.outcome.models.models[0] for bag in bags),
            tuple(scales[fold] for fold in sorted(scales)),
            bags=np.array([bag.lacks for bag in bags], dtype=np.uint8),
        )
        return BaggedFit(models, _held_out(work, models, bags), _as_if_new(work, bags))


def _fitted_bags(work: Work, lacking: Bools, compute: Compute, notes: Notes) -> list[_Bag]:
    """Without those on which the learner fails, as one may that needs every class."""
    lacking = lacking[lacking.any(axis=1) & ~lacking.all(axis=1)]
    left_out = [np.flatnonzero(lacks) for lacks in lacking]
    outcomes = fit_each(_fit_bag, replace(work, score="residual"), left_out, compute, "bags")
    triples = zip(outcomes, lacking, left_out, strict=True)
    bags = [_Bag(made, lacks, work.rows_in(folds)) for made, lacks, folds in triples if made]
    if failed := len(lacking) - len(bags):
        notes.assume(
            f"The model failed on {counted(failed, 'bag')} of {len(lacking)}, which may have had "
            "too few rows or lacked a rare value. Other fits take their place."
        )
    return bags


def _fit_bag(work: Work, folds: Ints) -> Outcome | None:
    try:
        outcome = fit_without(work, folds)
    except CvcrcError:
        return None
    return None if outcome.predicted.broken_rows().any() else outcome


def _scales(work: Work, bags: Sequence[_Bag], lacks: Bools) -> dict[int, Scale]:
    """The scale of each fold that has errors to fit one on.

    A training row's error is taken under the bags that lack both it and the fold.
    """
    data, folds = work.data, work.folds
    # The order of copies would tell how many of them the fold holds, and their contents do not.
    order = np.argsort(data.copies.contents, kind="stable") if data.copies else np.arange(len(data))
    order = order[folds[order] != TRAIN_ONLY]
    scales = {}
    for fold, serving in enumerate(lacks.T):
        counts = lacks[serving].sum(axis=0)
        counts[fold] = 0
        rows = order[counts[folds[order]] > 0][:SCALE_ROWS]
        if not len(rows):
            continue
        sums = np.zeros((len(rows), data.targets.shape[1]))
        for bag in compress(bags, serving):
            outside = bag.lacks[folds[rows]]
            sums[outside] += bag.centres[np.searchsorted(bag.rows, rows[outside])]
        scales[fold] = SCALES[work.score](data.take(rows), sums / counts[folds[rows], None])[0]
    return scales


def _held_out(work: Work, models: FoldModels, bags: Sequence[_Bag]) -> RawPredictions:
    """The fits are added in the order in which `FoldModels` adds them, so they round alike."""
    sums, counts = np.zeros(work.data.targets.shape), np.zeros((len(work.data), 1))
    for bag in bags:
        serves = bag.lacks[work.folds[bag.rows]]
        sums[bag.rows[serves]] += bag.centres[serves]
        counts[bag.rows[serves]] += 1
    centres, parts = (sums / counts)[None], []
    for fold, rows in enumerate(work.members):
        own = FoldModels((), models.scales[fold : fold + 1])
        parts.append(own.with_scales(work.data.features.take(rows), centres[:, rows]))
    return work.in_order(parts)


def _as_if_new(work: Work, bags: Sequence[_Bag]) -> Floats:
    rows = np.flatnonzero(work.folds != TRAIN_ONLY)[:ROWS_AS_IF_NEW]
    centres = np.zeros((len(bags), len(rows), work.data.targets.shape[1]))
    unseen = np.array([bag.lacks[work.folds[rows]] for bag in bags])
    for each, outside, bag in zip(centres, unseen, bags, strict=True):
        each[outside] = bag.centres[np.searchsorted(bag.rows, rows[outside])]
    # For each row, the fits that lack it take turns to stand in for the others.
    in_turn = np.argsort(~unseen, axis=0, kind="stable")
    turns = np.cumsum(~unseen, axis=0) % unseen.sum(axis=0)
    own = np.arange(len(bags))[:, None]
    chosen = np.where(unseen, own, np.take_along_axis(in_turn, turns, axis=0))
    return np.asarray(centres[chosen, np.arange(len(rows))])
