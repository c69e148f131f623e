"""Fitting one model without each fold, and predicting that fold with it."""

import re
from collections import Counter
from collections.abc import Iterable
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
class _Result:
    """Of one fold, or of several in order."""

    models: FoldModels
    predicted: RawPredictions
    """For their held-out rows, fold by fold."""
    notes: tuple[tuple[str, ...], ...]
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True)
class _Work:
    """What every fold needs. It goes to each worker once."""

    learner: Learner
    score: str
    data: TrainingSet
    folds: Ints

    @cached_property
    def members(self) -> list[Ints]:
        return rows_by_fold(self.folds)[1:]

    def scaled(self, fold: int, fit: Fit) -> FoldModels:
        rows = self.data.rows_outside(self.folds == fold) if self.score in SCALES else np.arange(0)
        return with_scale(self.learner, fit, self.score, self.data, rows)[0]

    def finish(self, fold: int, fit: Fit) -> _Result:
        """Add the scale. Only then are the held-out rows looked at."""
        models, features = self.scaled(fold, fit), self.data.features
        parts = [
            models.predict(features.take(b)) for b in in_blocks(self.members[fold], _BLOCK_ROWS)
        ]
        return _Result(models, RawPredictions.joined(parts), (fit.notes,))

    def finish_together(self, fits: Iterable[Fit]) -> _Result:
        """For models that predict together at about the cost of one."""
        models = FoldModels.joined([self.scaled(*pair) for pair in enumerate(fits)])
        parts = [
            models.predict(self.data.features.take(block)).of_models(self.folds[block])
            for block in in_blocks(np.concatenate(self.members), _ROWS_FOR_ALL_MODELS)
        ]
        return _Result(models, RawPredictions.joined(parts), ((),))


def _fit_fold(work: _Work, fold: int) -> _Result:
    ours: AbstractContextManager[list[str]] = nullcontext([])
    with (
        np.errstate(all="ignore"),
        ours if work.learner.threaded else captured_output() as warnings,
    ):
        training = work.data.take(work.data.rows_outside(work.folds == fold))
        result = work.finish(fold, work.learner.fit(training))
    return replace(result, warnings=tuple(warnings))


def _fit_at_once(work: _Work, threads: int, progress: bool = False) -> list[_Result]:
    def shown(items: Iterable[Item]) -> Iterable[Item]:
        return with_bar(items, len(work.members), _TITLE) if progress else items

    fits = work.learner.fit_all_folds(work.data, work.folds, work.score in SCALES, threads)
    if work.learner.predicts_together:
        with np.errstate(all="ignore"):
            return [work.finish_together(shown(fits))]
    threads = threads if work.score in SCALES or len(work.members[0]) >= _BLOCK_ROWS else 1
    return list(shown(map_in_order(lambda pair: work.finish(*pair), enumerate(fits), threads)))


def train_folds(
    learner: Learner, score: str, data: TrainingSet, folds: Ints, compute: Compute, notes: Notes
) -> tuple[FoldModels, RawPredictions]:
    """The models, and the prediction for each held-out row by the one model that never saw it."""
    work, count = _Work(learner, score, data, folds), int(folds.max()) + 1
    with one_thread_each():
        if not learner.has_shortcut(data, folds):
            results = run_tasks(_fit_fold, work, range(count), compute, learner.threaded, _TITLE)
        elif compute.scheduler:  # The same shortcut, so that the results are the local ones.
            (results,) = run_tasks(_fit_at_once, work, [1], compute, learner.threaded, _TITLE)
        else:
            results = _fit_at_once(work, worker_count(compute.jobs), compute.progress)

    for note in Counter(each for result in results for each in result.notes).most_common(1)[0][0]:
        notes.assume(note)
    # Warnings that differ only in their figures are one warning.
    distinct = {re.sub(r"[\d.e+-]+", "", text): text for r in results for text in r.warnings}
    for warning in distinct.values():
        notes.warn(f"The model warned: {warning}")
    models = FoldModels.joined([result.models for result in results])
    by_fold = RawPredictions.joined([result.predicted for result in results])
    places = np.empty(len(folds), dtype=np.int64)
    places[np.concatenate(work.members)] = np.arange(len(by_fold))
    predicted = by_fold.take(places[folds != TRAIN_ONLY])
    scales = np.broadcast_to(predicted.scales, predicted.centres.shape)
    return models, replace(predicted, scales=scales.copy())


def train_shared(
    learner: Learner, score: str, data: TrainingSet, folds: Ints, compute: Compute
) -> TrunkFit:
    """The same, for fold models that share a trunk. That is one task."""
    work = _Work(learner, score, data, folds)
    with one_thread_each():
        if compute.scheduler:
            return run_tasks(_fit_shared, work, [0], compute, True, _TITLE)[0]
        return _fit_shared(work, 0)


def _fit_shared(work: _Work, _task: int) -> TrunkFit:
    with np.errstate(all="ignore"):
        return train_with_trunk(work.learner, work.score, work.data, work.folds)
