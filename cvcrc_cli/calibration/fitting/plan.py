"""Choosing the folds for a table, and refusing those that cannot reach alpha."""

from dataclasses import replace
from functools import partial

import numpy as np

from cvcrc_cli.basics.arrays import Ints
from cvcrc_cli.basics.errors import DataError, OptionError, counted, quoted
from cvcrc_cli.basics.limits import MOST_FOLDS
from cvcrc_cli.basics.options import MethodOptions, exact
from cvcrc_cli.calibration.core import Plan, draw
from cvcrc_cli.calibration.fitting.prepared_data import PreparedData
from cvcrc_cli.calibration.fitting.remedies import remedy
from cvcrc_cli.conformal.folds import TRAIN_ONLY
from cvcrc_cli.conformal.methods import METHODS, Method, Sizes
from cvcrc_cli.models.designs import planned_method
from cvcrc_cli.models.learners import learner_class
from cvcrc_cli.models.learners.base import FOLDS_OF_BAGS, TableShape

_UNITS_FOR_A_TRUNK = 600


def make_plan(prepared: PreparedData, options: MethodOptions) -> Plan:
    """Refuses folds with which the method cannot reach alpha."""
    examples, budget = prepared.examples, prepared.budget(options.alpha)
    kind, sizes = METHODS[options.method], sizes_of(prepared)
    kind.require_proved(prepared.task, prepared.loss, grouped=prepared.inputs.has_groups)
    if examples.folds is None:
        try:
            method = planned(prepared, sizes, options)
        except OptionError as error:
            fix = remedy(options, sizes, budget, partial(planned, prepared, sizes))
            raise OptionError(error.cause, fix) from None
    else:
        folds, name = examples.folds[examples.unit_starts], quoted(prepared.roles.fold)
        folds = folds if kind.has_folds else np.minimum(folds, 0)
        segments = examples.segments[examples.unit_starts]
        given = _with_given_folds(kind, sizes, options, name, folds, segments)
        fix = f"Mark more {'folds' if kind.has_folds else 'rows'} in {name}. {_drawn_instead(name)}"
        method = _reaching_alpha(given, prepared, sizes, options, fix)
    return draw(examples, method, budget, options.seed)


def planned(prepared: PreparedData, sizes: Sizes, options: MethodOptions) -> Method:
    """The method with the folds that these options give, if it then reaches alpha."""
    method = planned_method(sizes, options, prepared.budget(options.alpha))
    # Folds that the user names get the paper's own method.
    if (options.method, options.folds) == ("cv", "auto") and prepared.loss.ends_once_held:
        method = replace(method, capped=True)
    return _reaching_alpha(method, prepared, sizes, options)


def _reaching_alpha(
    method: Method, prepared: PreparedData, sizes: Sizes, options: MethodOptions, fix: str = ""
) -> Method:
    method = replace(
        method,
        bound=method.bound or ("tight" if options.bound == "tight" else "paper"),
        confidence=None
        if options.confidence is None
        else exact(options.confidence, "--confidence"),
        counts_misses=prepared.loss.counts_misses,
        binary=prepared.inputs.unit_loss_is_binary(prepared.task, prepared.loss),
    )
    if not method.reaches(budget := prepared.budget(options.alpha)):
        raise OptionError(method.refusal(sizes, budget, f"alpha = {options.alpha}"), fix)
    return method


def _drawn_instead(name: str) -> str:
    return f"Or have the folds drawn for you: use --ignore {name} in place of --fold-column."


def sizes_of(prepared: PreparedData) -> Sizes:
    """What a method may know of the table and the model when it plans its folds."""
    task, units, examples = prepared.task, prepared.segment_sizes, prepared.examples
    shape = TableShape(
        len(examples), sum(units), examples.features.columns, len(task.outputs), task.target_type
    )
    named, pool = (units, prepared.inputs.segments, prepared.unit_noun), "The table"
    if like := prepared.like:
        pool = like.label if like.unlabelled is None else f"The part that resembles {like.label}"
    if prepared.ready_made:
        return Sizes(*named, ("rescaled" if task.scorer.scale else "prefit",), FOLDS_OF_BAGS, pool)
    learner = learner_class(prepared.settings.model, task.target_type)
    # A trunk holds out a small share of the rows that may be, which must then be many.
    designs = [
        d
        for d in learner.designs(shape)
        if not (like and d == "trunk" and sum(units) < _UNITS_FOR_A_TRUNK)
    ]
    return Sizes(*named, tuple(designs), learner.affordable_folds(shape), pool)


def _with_given_folds(
    kind: type[Method], sizes: Sizes, options: MethodOptions, name: str, folds: Ints, segments: Ints
) -> Method:
    count, split = int(folds.max()) + 1, not kind.has_folds
    if not (1 if split else 2) <= count <= MOST_FOLDS:
        raise DataError(
            f"Column {name} holds {counted(count, 'fold')}.",
            f"Write each row's fold in it, with from 2 to {MOST_FOLDS:,} different values. "
            + _drawn_instead(name),
        )
    if split and not np.any(folds == TRAIN_ONLY):
        raise DataError(
            f"Column {name} leaves no row to train on.",
            "With --method split, rows with a value there are held out, so blank it in the rest. "
            + _drawn_instead(name),
        )
    if not split and isinstance(options.folds, int) and options.folds != count:
        raise OptionError(
            f"Column {name} holds {count} folds, not {options.folds}.", "Drop --folds."
        )
    fold_sizes = []
    for segment in range(len(sizes.units)):
        units = np.bincount(folds[(segments == segment) & (folds != TRAIN_ONLY)], minlength=count)
        if units.min() != units.max():
            raise DataError(
                f"{sizes.holder(segment)} has from {units.min()} to {units.max()} labelled "
                f"{sizes.noun}s in each fold of {name}, and the guarantee needs equal folds.",
                f"Move rows between folds, or blank {name} in the extra ones so that they only "
                f"train. {_drawn_instead(name)}",
            )
        fold_sizes.append(int(units[0]))
    return kind(count, tuple(fold_sizes))
