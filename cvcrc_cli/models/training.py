"""Fitting one model without each fold, and predicting that fold with it."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeVar

import numpy as np

from cvcrc_cli.basics.arrays import Ints, in_blocks
from cvcrc_cli.basics.captured_output import captured_output
from cvcrc_cli.basics.folds import TRAIN_ONLY, rows_by_fold
from cvcrc_cli.basics.notes import Notes
from cvcrc_cli.basics.options import Compute
from cvcrc_cli.basics.parallel import run_tasks, with_bar
from cvcrc_cli.basics.predictions import RawPredictions
from cvcrc_cli.basics.threads import map_in_order, one_thread_each, worker_count
from cvcrc_cli.models.fitted.ensemble import FoldModels
from cvcrc_cli.models.learners.base import Fit, Learner, TrainingSet
from cvcrc_cli.models.scale_fitting import SCALES, with_scale
from cvcrc_cli.models.trunk import TrunkFit, train_with_trunk

_BLOCK_ROWS = 4_096
"""Few enough to stay in the processor's cache, and enough to be worth a thread."""
_ROWS_FOR_ALL_MODELS = 128
_TITLE = "Training folds"

Item = TypeVar("Item")


@dataclass(frozen=True)
class Outcome:
    """Of one fit, or of several folds' fits in order."""

    models: FoldModels
    predicted: RawPredictions
    """For the rows that were held out."""
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    successor: Learner | None = None
    """As `Fit` has it."""


Made = TypeVar("Made", Outcome, Outcome | None)


@dataclass(frozen=True)
class Work:
    """What every fit needs. It goes to each worker once."""

    learner: Learner
    score: str
    data: TrainingSet
    folds: Ints

    @cached_property
    def members(self) -> list[Ints]:
        return rows_by_fold(self.folds)[1:]

    @property
    def single_folds(self) -> list[Ints]:
        return list(np.arange(len(self.members))[:, None])

    def rows_in(self, folds: Ints) -> Ints:
        """The rows that these folds hold, in order."""
        return np.sort(np.concatenate([self.members[fold] for fold in folds]))

    def rows_without(self, folds: Ints) -> Ints:
        """The rows that train a model which must not see these folds."""
        return self.data.rows_outside(np.isin(self.folds, folds))

    def scaled(self, folds: Ints, fit: Fit) -> FoldModels:
        rows = self.rows_without(folds) if self.score in SCALES else np.arange(0)
        return with_scale(self.learner, fit, self.score, self.data, rows)[0]

    def finish(self, folds: Ints, fit: Fit) -> Outcome:
        """Add the scale. Only then are the held-out rows looked at."""
        models, blocks = self.scaled(folds, fit), in_blocks(self.rows_in(folds), _BLOCK_ROWS)
        parts = [models.predict(self.data.features.take(block)) for block in blocks]
        return Outcome(models, RawPredictions.joined(parts), fit.notes, successor=fit.successor)

    def finish_together(self, fits: Iterable[Fit]) -> Outcome:
        """For models that predict together at about the cost of one."""
        pairs = zip(self.single_folds, fits, strict=True)
        models = FoldModels.joined([self.scaled(*pair) for pair in pairs])
        parts = [
            models.predict(self.data.features.take(block)).of_models(self.folds[block])
            for block in in_blocks(np.concatenate(self.members), _ROWS_FOR_ALL_MODELS)
        ]
        return Outcome(models, RawPredictions.joined(parts))

    def in_order(self, by_fold: Sequence[RawPredictions]) -> RawPredictions:
        """Predictions for one fold after another, put in the order of the held-out rows."""
        joined, places = RawPredictions.joined(by_fold), np.empty(len(self.folds), dtype=np.int64)
        places[np.concatenate(self.members)] = np.arange(len(joined))
        predicted = joined.take(places[self.folds != TRAIN_ONLY])
        scales = np.broadcast_to(predicted.scales, predicted.centres.shape)
        return replace(predicted, scales=scales.copy())


def fit_without(work: Work, folds: Ints) -> Outcome:
    """Fit a model and its scale on all but these folds, and predict them."""
    ours: AbstractContextManager[list[str]] = nullcontext([])
    with (
        np.errstate(all="ignore"),
        ours if work.learner.threaded else captured_output() as warnings,
    ):
        outcome = work.finish(folds, work.learner.fit(work.data.take(work.rows_without(folds))))
    return replace(outcome, warnings=tuple(warnings))


def fit_each(
    fit: Callable[[Work, Ints], Made],
    work: Work,
    left_out: Sequence[Ints],
    compute: Compute,
    noun: str = "folds",
) -> list[Made]:
    """Run one fit for each choice of folds to leave out, in parallel."""

    def run(fit: Callable[[Work, Ints], Item], work: Work, some: Sequence[Ints]) -> list[Item]:
        threaded, title = work.learner.threaded, f"Training {noun}"
        return run_tasks(fit, work, some, compute, threaded, title) if some else []

    first = run(fit, work, left_out[:1]) if work.learner.has_a_successor else []
    if first:
        # Where a bag fails, a whole refit shows at once whether every other would too.
        guide = first[0] or run(fit_without, work, work.single_folds[:1])[0]
        work = replace(work, learner=guide.successor or work.learner)
    return first + run(fit, work, left_out[len(first) :])


def _fit_at_once(work: Work, threads: int, progress: bool = False) -> list[Outcome]:
    def shown(items: Iterable[Item]) -> Iterable[Item]:
        return with_bar(items, len(work.members), _TITLE) if progress else items

    fits = work.learner.fit_all_folds(work.data, work.folds, work.score in SCALES, threads)
    if work.learner.predicts_together:
        with np.errstate(all="ignore"):
            return [work.finish_together(shown(fits))]
    threads = threads if work.score in SCALES or len(work.members[0]) >= _BLOCK_ROWS else 1
    pairs = zip(work.single_folds, fits, strict=True)
    return list(shown(map_in_order(lambda pair: work.finish(*pair), pairs, threads)))


def train_folds(
    learner: Learner, score: str, data: TrainingSet, folds: Ints, compute: Compute, notes: Notes
) -> tuple[FoldModels, RawPredictions]:
    """The models, and the prediction for each held-out row by the one model that never saw it."""
    work = Work(learner, score, data, folds)
    with one_thread_each():
        if not learner.has_shortcut(data, folds):
            outcomes = fit_each(fit_without, work, work.single_folds, compute)
        elif compute.scheduler:  # The same shortcut, so that the results are the local ones.
            (outcomes,) = run_tasks(_fit_at_once, work, [1], compute, learner.threaded, _TITLE)
        else:
            outcomes = _fit_at_once(work, worker_count(compute.jobs), compute.progress)
    pass_on_notes(outcomes, notes)
    models = FoldModels.joined([outcome.models for outcome in outcomes])
    return models, work.in_order([outcome.predicted for outcome in outcomes])


def pass_on_notes(outcomes: Sequence[Outcome], notes: Notes) -> None:
    """Tell the user what most of the fits noted, and what any of them warned of."""
    for note in Counter(outcome.notes for outcome in outcomes).most_common(1)[0][0]:
        notes.assume(note)
    # Warnings that differ only in their figures are one warning.
    distinct = {re.sub(r"[\d.e+-]+", "", text): text for o in outcomes for text in o.warnings}
    for warning in distinct.values():
        notes.warn(f"The model warned: {warning}")


def train_shared(
    learner: Learner, score: str, data: TrainingSet, folds: Ints, compute: Compute
) -> TrunkFit:
    """The same, for fold models that share a trunk. That is one task."""
    work = Work(learner, score, data, folds)
    with one_thread_each():
        if compute.scheduler:
            return run_tasks(_fit_shared, work, [0], compute, True, _TITLE)[0]
        return _fit_shared(work, 0)


def _fit_shared(work: Work, _task: int) -> TrunkFit:
    with np.errstate(all="ignore"):
        return train_with_trunk(work.learner, work.score, work.data, work.folds)
