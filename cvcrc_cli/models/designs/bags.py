"""Folds that share bags, so that any number of folds costs about 60 fits.

A bag is a random choice of whole folds, and the learner is fitted once on each. A fold's model is
the mean of the fits whose bags lack that fold. docs/guarantees.md shows why the guarantee holds.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import compress
from typing import Self

import numpy as np

from cvcrc_cli.basics.arrays import Bools, Floats, Ints
from cvcrc_cli.basics.errors import CvcrcError, DataError, counted
from cvcrc_cli.basics.notes import Notes
from cvcrc_cli.basics.options import Compute, MethodOptions
from cvcrc_cli.basics.schema import Features
from cvcrc_cli.conformal.folds import TRAIN_ONLY
from cvcrc_cli.conformal.levels import Budget
from cvcrc_cli.conformal.methods import Sizes
from cvcrc_cli.conformal.predictions import RawPredictions
from cvcrc_cli.models.designs.base import (
    Design,
    FoldFit,
    Layout,
    Outcome,
    Work,
    fit_each,
    fit_without,
    pass_on_notes,
)
from cvcrc_cli.models.designs.refits import equal_folds
from cvcrc_cli.models.fitted.base import Model
from cvcrc_cli.models.fitted.ensemble import FoldModels
from cvcrc_cli.models.learners.base import SCALE_ROWS
from cvcrc_cli.models.scale_fitting import fit_scale

ROWS_AS_IF_NEW = 2_000
"""This many held-out rows are plenty to estimate an artifact's own risk."""
_MOST_WHOLE_REFITS = 22
"""Up to this many folds, whole refits are no dearer than bags, even with their scales' fits."""
_MEAN_BAGS = 60
_UNITS_FOR_SMALL_BAGS = 600
"""Below this many units a learner misses every row that its bag lacks, so bags are large."""
_LARGE_BAGS_LACK, _SMALL_BAGS_LACK = 0.15, 0.25
"""The chance that a bag lacks a fold. Smaller bags leave each fold more fits to average, which
narrows the union."""


@dataclass(frozen=True)
class BaggedModels(FoldModels):
    """One model for each bag, and a scale for each fold."""

    bags: Ints
    """Models by folds, with a 1 where the model never saw the fold."""

    def __post_init__(self) -> None:
        if len(self.bags) != len(self.models) or not self.bags.any(axis=0).all():
            raise ValueError("the bags cannot be right")

    @property
    def count(self) -> int:
        return int(self.bags.shape[1])

    def centres(self, features: Features) -> Floats:
        try:
            return self.averaged(super().centres(features))
        except DataError:
            each = [_answers(model, features, self.models) for model in self.models]
            return self.averaged(np.array(np.broadcast_arrays(*each)))

    @np.errstate(invalid="ignore")
    def averaged(self, by_bag: Floats) -> Floats:
        """Each fold's prediction: the mean of those of the bags that lack it and have an answer."""
        # A matrix product would round differently for each size of batch.
        answered = np.isfinite(by_bag)
        sums, counts = (
            np.zeros((self.count, *by_bag.shape[1:])),
            self.bags.sum(axis=0)[:, None, None],
        )
        if not answered.all():
            by_bag, counts = (
                np.where(answered, by_bag, 0.0),
                np.tensordot(self.bags.T.astype(int), answered, 1),
            )
        for model, fold in zip(*np.nonzero(self.bags), strict=True):
            sums[fold] += by_bag[model]
        return np.asarray(sums / counts)


@dataclass(frozen=True, kw_only=True)
class _BaggedFit(FoldFit):
    models: BaggedModels
    stand_ins: Floats
    """Fits by the first held-out rows by outputs. Where a fit has seen a row, another that has not
    stands in for it, so these differ among themselves as they would on a new row."""

    def as_if_new(self, work: Work, places: Ints) -> RawPredictions:
        features = work.data.features.take(np.flatnonzero(work.folds != TRAIN_ONLY)[places])
        return self.models.with_scales(features, self.models.averaged(self.stand_ins[:, places]))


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


@dataclass(frozen=True)
class Bags(Design):
    name = "bags"
    models = BaggedModels

    lacking: Bools
    """Bags by folds: whether each bag lacks each fold."""

    @classmethod
    def layout(cls, sizes: Sizes, options: MethodOptions, budget: Budget) -> Layout | None:
        """Folds that the user names are always whole refits, as in the paper."""
        if options.method == "split" or options.folds != "auto":
            return None
        layout = equal_folds(sizes, options, budget)
        return layout if layout[0] > _MOST_WHOLE_REFITS else None

    @classmethod
    def drawn(cls, folds: int, units: int, random: np.random.Generator) -> Self:
        """The number of bags is drawn too, and must not be fixed at its mean.

        The proof adds a fold of new rows, draws a fixed number of bags, and keeps those that lack
        the new fold.
        """
        chance = _LARGE_BAGS_LACK if units < _UNITS_FOR_SMALL_BAGS else _SMALL_BAGS_LACK
        count = random.binomial(round(_MEAN_BAGS / chance), chance)
        return cls(random.random((count, folds)) < chance)

    @np.errstate(all="ignore")
    def fit(self, work: Work, compute: Compute, notes: Notes) -> FoldFit:
        lacking = self.lacking
        bags = _fitted_bags(work, lacking, compute, notes)
        lacks = np.array([bag.lacks for bag in bags], dtype=bool).reshape(-1, lacking.shape[1])
        scales = _scales(work, bags, lacks) if work.is_scaled else {}
        every = np.arange(lacking.shape[1])
        served = np.isin(every, list(scales) if work.is_scaled else every[lacks.any(axis=0)])
        bags = [replace(bag, lacks=bag.lacks & served) for bag in bags]

        # A fold that no bag serves gets a whole refit, which also shows the cause of any failure.
        alone = list(np.flatnonzero(~served)[:, None])
        for outcome, fold in zip(fit_each(fit_without, work, alone, compute), alone, strict=True):
            bags.append(_Bag(outcome, every == fold, work.rows_in(fold)))
            scales[int(fold[0])] = outcome.models
        pass_on_notes([bag.outcome for bag in bags], notes)
        each = [scales.get(fold, FoldModels((), ())) for fold in range(len(every))]
        learned = FoldModels.joined(each)
        models = BaggedModels(
            tuple(bag.outcome.models.models[0] for bag in bags),
            learned.scales,
            bags=np.array([bag.lacks for bag in bags], dtype=np.uint8),
            distributions=learned.distributions,
        )
        return _BaggedFit(
            models=models, held_out=_held_out(work, models, bags), stand_ins=_stand_ins(work, bags)
        )


def _fitted_bags(work: Work, lacking: Bools, compute: Compute, notes: Notes) -> list[_Bag]:
    """Without those on which the learner fails, as one may that needs every class."""
    lacking = lacking[lacking.any(axis=1) & ~lacking.all(axis=1)]
    left_out = [np.flatnonzero(lacks) for lacks in lacking]
    outcomes = fit_each(_fit_bag, replace(work, score=None), left_out, compute, "bags")
    triples = zip(outcomes, lacking, left_out, strict=True)
    bags = [_Bag(made, lacks, work.rows_in(folds)) for made, lacks, folds in triples if made]
    if failed := len(lacking) - len(bags):
        notes.assume(
            f"The model failed on {counted(failed, 'bag')} of {len(lacking)}, which may have had "
            "too few rows or lacked a rare value. Other fits take their place."
        )
    return bags


def _fit_bag(work: Work, folds: Ints) -> Outcome | None:
    """None if the learner fails on the bag's own rows. No held-out row may decide that."""
    training = work.rows_without(folds)
    with work.quietly() as warnings:
        try:
            fit = work.learner.fit(work.data.take(training))
        except CvcrcError:
            return None
        rows = work.data.features.take(np.append(training[:1], work.rows_in(folds)))
        centres = _answers(fit.model, rows)
    if not np.isfinite(centres[0]).all():
        return None
    predicted = RawPredictions(centres[None, 1:], np.ones((1, 1, 1)))
    return Outcome(
        FoldModels((fit.model,), ()), predicted, fit.notes, tuple(warnings), fit.successor
    )


def _answers(model: Model, features: Features, others: Sequence[Model] = ()) -> Floats:
    """Its predictions, with NaN for each row that it fails on, as for a category that it never saw.

    If all the `others` fail on such a row too, the error is raised.
    """
    try:
        return model.predict(features)
    except DataError:
        if len(features) == 1:
            if others and all(np.isnan(_answers(one, features)).any() for one in others):
                raise
            return np.full((1, 1), np.nan)
    halves = slice(len(features) // 2), slice(len(features) // 2, None)
    parts = [_answers(model, features.take(half), others) for half in halves]
    width = max(part.shape[1] for part in parts)
    return np.vstack([np.broadcast_to(part, (len(part), width)) for part in parts])


def _scales(work: Work, bags: Sequence[_Bag], lacks: Bools) -> dict[int, FoldModels]:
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
        centres = _mean_by_row(work, rows, compress(bags, serving))
        if (answered := np.isfinite(centres).all(axis=1)).any():
            scales[fold] = fit_scale(work.score, data.take(rows[answered]), centres[answered])[0]
    return scales


def _mean_by_row(work: Work, rows: Ints, bags: Iterable[_Bag]) -> Floats:
    """For each row, the mean answer of those of the bags that serve its fold.

    They are added in the order in which `BaggedModels` adds them, so they round alike.
    """
    sums, counts = np.zeros((2, len(rows), work.data.targets.shape[1]))
    for bag in bags:
        served = np.flatnonzero(bag.lacks[work.folds[rows]])
        centres = bag.centres[np.searchsorted(bag.rows, rows[served])]
        sums[served] += np.where(answered := np.isfinite(centres), centres, 0.0)
        counts[served] += answered
    return np.asarray(sums / counts)


def _held_out(work: Work, models: FoldModels, bags: Sequence[_Bag]) -> RawPredictions:
    parts, every = [], _mean_by_row(work, np.concatenate(work.members), bags)
    by_fold = np.split(every, np.cumsum([len(rows) for rows in work.members]))
    for fold, (rows, centres) in enumerate(zip(work.members, by_fold, strict=False)):
        features = work.data.features.take(rows)
        if np.isnan(centres).any():  # One of the fold's bags raises its own error, if it has one.
            next(bag for bag in bags if bag.lacks[fold]).outcome.models.predict(features)
        scale = FoldModels((), models.scales[fold : fold + 1])
        parts.append(scale.with_scales(features, centres[None]))
    return work.in_order(parts)


def _stand_ins(work: Work, bags: Sequence[_Bag]) -> Floats:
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
