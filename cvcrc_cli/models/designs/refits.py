"""The paper's design: one whole fit without each fold."""

import math
from collections.abc import Iterable, Sequence
from fractions import Fraction

import numpy as np

from cvcrc_cli.basics.arrays import in_blocks
from cvcrc_cli.basics.errors import OptionError, counted
from cvcrc_cli.basics.limits import MOST_FOLDS
from cvcrc_cli.basics.notes import Notes
from cvcrc_cli.basics.options import Compute, MethodOptions, exact
from cvcrc_cli.basics.parallel import run_tasks, with_bar
from cvcrc_cli.basics.threads import map_in_order, worker_count
from cvcrc_cli.conformal.folds import validation_units
from cvcrc_cli.conformal.levels import Budget
from cvcrc_cli.conformal.methods import Sizes
from cvcrc_cli.conformal.predictions import RawPredictions
from cvcrc_cli.models.designs.base import (
    BLOCK_ROWS,
    TITLE,
    Design,
    FoldFit,
    Item,
    Layout,
    Outcome,
    Work,
    fit_each,
    fit_without,
    pass_on_notes,
)
from cvcrc_cli.models.fitted.ensemble import FoldModels
from cvcrc_cli.models.learners.base import Fit

_FEW_FOLDS = 5
"""On a large table, twice as many give sets that are no narrower."""
UNITS_FOR_FEW_FOLDS = 8_000
"""From here on a few whole refits score as well as bags do, in an eighth of the time. At half this
size they are 12% wider than bags. `benchmarks/own_model.py --designs` compares the two."""
_SHARE_OF_ALPHA_FOR_FEW_FOLDS = Fraction(85, 100)
"""A few folds must be able to use this much of alpha, in every segment."""
_ROWS_FOR_ALL_MODELS = 128
_ENOUGH_FOLDS, _ENOUGH_FOLDS_TIMES_ALPHA = 100, 10
"""So many folds use nine tenths of alpha. One for each row would take many times as long, for an
interval score that `benchmarks/refits.py` finds under 1% lower."""


class Refits(Design):
    """It serves every learner and method. A split is the case of one fold."""

    name = "refits"

    @classmethod
    def layout(cls, sizes: Sizes, options: MethodOptions, budget: Budget) -> Layout | None:
        if options.method == "split":
            return 1, tuple(_validating(units, options, budget) for units in sizes.units)
        return equal_folds(sizes, options, budget)

    def fit(self, work: Work, compute: Compute, notes: Notes) -> FoldFit:
        if not work.learner.has_shortcut(work.data, work.folds):
            outcomes = fit_each(fit_without, work, work.single_folds, compute)
        elif compute.scheduler:  # The same shortcut, so that the results are the local ones.
            (outcomes,) = run_tasks(_fit_at_once, work, [1], compute, work.learner.threaded, TITLE)
        else:
            outcomes = _fit_at_once(work, worker_count(compute.jobs), compute.progress)
        pass_on_notes(outcomes, notes)
        models = FoldModels.joined([outcome.models for outcome in outcomes])
        return FoldFit(models, work.in_order([outcome.predicted for outcome in outcomes]))


class FewRefits(Refits):
    """On a large table the tight bound makes a few folds enough, which suits a dear learner."""

    name = "few-refits"

    @classmethod
    def layout(cls, sizes: Sizes, options: MethodOptions, budget: Budget) -> Layout | None:
        fold_sizes = tuple(units // _FEW_FOLDS for units in sizes.units)
        is_free = (options.method, options.folds) == ("cv", "auto") and options.bound != "paper"
        if not (is_free and sum(sizes.units) >= UNITS_FOR_FEW_FOLDS and min(fold_sizes)):
            return None
        usable = budget.tight_level(_FEW_FOLDS, min(fold_sizes)) - budget.least
        will_do = usable >= _SHARE_OF_ALPHA_FOR_FEW_FOLDS * (budget.side_alpha - budget.least)
        return (_FEW_FOLDS, fold_sizes) if will_do else None


def equal_folds(sizes: Sizes, options: MethodOptions, budget: Budget) -> Layout:
    """Folds that hold every unit, but for the few that are left over."""
    smallest = min(sizes.units)
    if options.folds == "auto":
        count = max(automatic_folds(sizes.affordable_folds, sizes.units, budget), 2)
    else:
        count = max(sum(sizes.units), 2) if options.folds == "loo" else int(options.folds)
    if count > smallest:
        enough = smallest >= max(budget.fewest_blocks(), 2)
        needed = count if enough else max(count, budget.fewest_blocks())
        raise OptionError(
            f"{sizes.holder(sizes.units.index(smallest))} has {counted(smallest, sizes.noun)}, "
            f"too few for {needed:,} folds."
        )
    if count > MOST_FOLDS:
        raise OptionError(f"{count:,} folds are more than the limit of {MOST_FOLDS:,}.")
    return count, tuple(units // count for units in sizes.units)


def automatic_folds(affordable: int, segment_sizes: Sequence[int], budget: Budget) -> int:
    """Choose K from sizes and alpha alone. More folds give a higher level, and cost more fits."""
    most, fewest = min(segment_sizes), budget.fewest_blocks()
    enough = max(_ENOUGH_FOLDS, _ENOUGH_FOLDS_TIMES_ALPHA * (fewest + 1))
    worthwhile = most // max(most // enough, 1)
    # Twice the fewest feasible folds leave half of alpha to spend.
    wanted = max(min(affordable, worthwhile), 2 * fewest + 1)
    if most <= wanted:
        return most

    def waste(folds: int) -> float:
        spare_share = max(size % folds / size for size in segment_sizes)
        return spare_share + 0.1 * abs(folds - wanted) / wanted

    return min(range(wanted * 3 // 4, min(most, wanted * 5 // 4) + 1), key=waste)


def _validating(units: int, options: MethodOptions, budget: Budget) -> int:
    if options.validation_share == "auto" and options.confidence is not None:
        return units // 2  # Its margin shrinks only as the root of their number.
    if options.validation_share == "auto":
        return max(min(validation_units(units, budget), units - 1), 0)
    return math.floor(exact(options.validation_share, "--validation-share") * units)


def _fit_at_once(work: Work, threads: int, progress: bool = False) -> list[Outcome]:
    """For a learner that gets all the folds' fits at once, by sharing work between them."""

    def shown(items: Iterable[Item]) -> Iterable[Item]:
        return with_bar(items, len(work.members), TITLE) if progress else items

    fits = work.learner.fit_all_folds(work.data, work.folds, work.is_scaled, threads)
    if work.learner.predicts_together:
        with np.errstate(all="ignore"):
            return [_finish_together(work, shown(fits))]
    threads = threads if work.is_scaled or len(work.members[0]) >= BLOCK_ROWS else 1
    pairs = zip(work.single_folds, fits, strict=True)
    return list(shown(map_in_order(lambda pair: work.finish(*pair), pairs, threads)))


def _finish_together(work: Work, fits: Iterable[Fit]) -> Outcome:
    """For models that predict together at about the cost of one."""
    pairs = zip(work.single_folds, fits, strict=True)
    models = FoldModels.joined([work.scaled(*pair) for pair in pairs])
    parts = [
        models.predict(work.data.features.take(block)).of_models(work.folds[block])
        for block in in_blocks(np.concatenate(work.members), _ROWS_FOR_ALL_MODELS)
    ]
    return Outcome(models, RawPredictions.joined(parts))
