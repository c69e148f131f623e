"""What every fold design has in common, and the fits without some folds that they all run."""

import re
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Self, TypeVar

import numpy as np

from cvcrc_cli.basics.arrays import Floats, Ints, in_blocks
from cvcrc_cli.basics.captured_output import captured_output
from cvcrc_cli.basics.notes import Notes
from cvcrc_cli.basics.options import Compute, MethodOptions
from cvcrc_cli.basics.parallel import run_tasks
from cvcrc_cli.conformal.folds import TRAIN_ONLY, rows_by_fold
from cvcrc_cli.conformal.levels import Budget
from cvcrc_cli.conformal.methods import Sizes
from cvcrc_cli.conformal.predictions import RawPredictions
from cvcrc_cli.conformal.scores.base import Score
from cvcrc_cli.models.fitted.ensemble import FoldModels
from cvcrc_cli.models.learners.base import Fit, Learner, TrainingSet
from cvcrc_cli.models.scale_fitting import with_scale

BLOCK_ROWS = 4_096
"""Few enough to stay in the processor's cache, and enough to be worth a thread."""
TITLE = "Training folds"

Item = TypeVar("Item")
Layout = tuple[int, tuple[int, ...]]
"""The number of folds, and how many units of each segment one fold holds."""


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
    score: Score[Any] | None
    """None where the models need nothing that a score would have them learn."""
    data: TrainingSet
    folds: Ints

    @cached_property
    def members(self) -> list[Ints]:
        return rows_by_fold(self.folds)[1:]

    @property
    def is_scaled(self) -> bool:
        return bool(self.score and self.score.scale)

    @property
    def single_folds(self) -> list[Ints]:
        return list(np.arange(len(self.members))[:, None])

    def rows_in(self, folds: Ints) -> Ints:
        """The rows that these folds hold, in order."""
        return np.sort(np.concatenate([self.members[fold] for fold in folds]))

    def rows_without(self, folds: Ints) -> Ints:
        """The rows that train a model which must not see these folds."""
        return self.data.rows_outside(np.isin(self.folds, folds))

    @contextmanager
    def quietly(self) -> Iterator[list[str]]:
        """For a fit. Once the block has ended, the list holds what a user's estimator warned of."""
        ours: AbstractContextManager[list[str]] = nullcontext([])
        with (
            np.errstate(all="ignore"),
            ours if self.learner.threaded else captured_output() as said,
        ):
            yield said

    def scaled(self, folds: Ints, fit: Fit) -> FoldModels:
        rows = self.rows_without(folds) if self.is_scaled else np.arange(0)
        return with_scale(self.learner, fit, self.score, self.data, rows)[0]

    def finish(self, folds: Ints, fit: Fit) -> Outcome:
        """Add the scale. Only then are the held-out rows looked at."""
        models, blocks = self.scaled(folds, fit), in_blocks(self.rows_in(folds), BLOCK_ROWS)
        parts = [models.predict(self.data.features.take(block)) for block in blocks]
        return Outcome(models, RawPredictions.joined(parts), fit.notes, successor=fit.successor)

    def in_order(self, by_fold: Sequence[RawPredictions]) -> RawPredictions:
        """Predictions for one fold after another, put in the order of the held-out rows."""
        joined, places = RawPredictions.joined(by_fold), np.empty(len(self.folds), dtype=np.int64)
        places[np.concatenate(self.members)] = np.arange(len(joined))
        predicted = joined.take(places[self.folds != TRAIN_ONLY])
        scales = np.broadcast_to(predicted.scales, predicted.centres.shape)
        return replace(predicted, scales=scales.copy())


@dataclass(frozen=True)
class FoldFit:
    """What a design's fits come to."""

    models: FoldModels
    held_out: RawPredictions
    """For each row in a fold, by the one model that never saw it."""
    floor: tuple[Ints, RawPredictions] | None = None
    """Rows that are in no fold, with predictions that are out of sample all the same."""

    def as_if_new(self, work: Work, places: Ints) -> RawPredictions:
        """What the K models might have said of these held-out rows, had none of them seen them.

        All but one have seen each row. They still show how far the models disagree there, so that
        disagreement is placed around the prediction of the one that has not.
        """
        rows = np.flatnonzero(work.folds != TRAIN_ONLY)[places]
        by_all = self.models.predict(work.data.features.take(rows))
        if by_all.anchors is not None:
            return by_all  # A trunk saw none of the rows, and one row hardly moves a head.
        own = self.held_out.take(places)
        is_own = (np.arange(len(by_all.centres))[:, None] == work.folds[rows])[..., None]

        def usual(values: Floats) -> Floats:
            return np.asarray(np.where(is_own, 0.0, values).sum(axis=0) / (len(is_own) - 1))

        def relative(own: Floats, every: Floats) -> Floats:
            mean = usual(every)
            return np.asarray(own * np.where(is_own | (mean == 0), 1.0, every / mean))

        if not work.data.target_type.numeric:
            return replace(own, centres=np.minimum(relative(own.centres, by_all.centres), 1.0))
        return replace(
            by_all,
            centres=own.centres + np.where(is_own, 0.0, by_all.centres - usual(by_all.centres)),
            scales=relative(own.scales, by_all.scales),
            lower_scales=relative(own.scales_below, by_all.scales_below),
        )


class Design(ABC):
    """A way to give each fold a model that never saw it.

    The guarantee needs one thing of it. The model for a fold must depend on the other rows alone,
    and neither on that fold's rows nor on its number.
    """

    name: ClassVar[str]
    models: ClassVar[type[FoldModels]] = FoldModels
    """The class in which its models are saved."""

    @classmethod
    @abstractmethod
    def layout(cls, sizes: Sizes, options: MethodOptions, budget: Budget) -> Layout | None:
        """Its folds for a table of these sizes, or None where it does not serve."""

    @classmethod
    def drawn(cls, folds: int, units: int, random: np.random.Generator) -> Self:
        """The design, with whatever it draws at random besides the folds."""
        return cls()

    def heavy_fits(self, folds: int) -> int:
        """About how many of its fits could run at once, each with a copy of the table."""
        return folds

    @abstractmethod
    def fit(self, work: Work, compute: Compute, notes: Notes) -> FoldFit:
        """Fit the models, and predict each fold with its own."""


def fit_without(work: Work, folds: Ints) -> Outcome:
    """Fit a model and its scale on all but these folds, and predict them."""
    with work.quietly() as warnings:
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

    first: list[Made] = []
    if work.learner.has_a_successor and left_out:
        can_settle = work.learner.can_settle_on(work.data, work.rows_without(left_out[0]))
        first = run(fit, work, left_out[:1]) if can_settle else []
        # Failing that, the whole table settles it, or shows the cause. That fit is thrown away.
        made = first[0] if first else None
        successor = made.successor if made else run(_successor, work, left_out[:1])[0]
        work = replace(work, learner=successor or work.learner)
    return first + run(fit, work, left_out[len(first) :])


def _successor(work: Work, _folds: Ints) -> Learner | None:
    with work.quietly():
        return work.learner.fit(work.data).successor


def pass_on_notes(outcomes: Sequence[Outcome], notes: Notes) -> None:
    """Tell the user what most of the fits noted, and what any of them warned of."""
    for note in Counter(outcome.notes for outcome in outcomes).most_common(1)[0][0]:
        notes.assume(note)
    # Warnings that differ only in their figures are one warning.
    distinct = {re.sub(r"[\d.e+-]+", "", text): text for o in outcomes for text in o.warnings}
    for warning in distinct.values():
        notes.warn(f"The model warned: {warning}")
