"""Which rows each model holds out, and the level to reach. All of it is settled before training."""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from cvcrc_cli.basics.arrays import Bools, Ints
from cvcrc_cli.basics.errors import DataError, OptionError, counted, quoted
from cvcrc_cli.basics.folds import TRAIN_ONLY
from cvcrc_cli.basics.limits import MOST_FOLDS
from cvcrc_cli.basics.options import MethodOptions, exact
from cvcrc_cli.calibration.fitting.prepared_data import PreparedData
from cvcrc_cli.calibration.fitting.remedies import remedy
from cvcrc_cli.conformal.folds import draw_bags, draw_folds
from cvcrc_cli.conformal.levels import Budget
from cvcrc_cli.conformal.methods import METHODS
from cvcrc_cli.conformal.methods.base import Method, Sizes
from cvcrc_cli.models.learners import design_for
from cvcrc_cli.models.learners.base import TableShape


@dataclass(frozen=True)
class Plan:
    method: Method
    budget: Budget
    assignment: Ints
    """Each row's fold."""
    seed: int
    without_folds: Method | None = None
    """What leaving out `--folds` would have planned."""
    bound_is_named: bool = False
    bags: Bools | None = None
    """Where the folds share bags: whether each bag lacks each fold."""


def make_plan(prepared: PreparedData, options: MethodOptions) -> Plan:
    """Refuses folds with which the method cannot reach alpha."""
    examples, budget = prepared.examples, prepared.budget(options.alpha)
    kind, sizes = METHODS[options.method], sizes_of(prepared)
    kind.require_proved(prepared.task, prepared.loss, grouped=prepared.inputs.has_groups)
    segments, random = examples.segments[examples.unit_starts], examples.random(options.seed)
    if examples.folds is None:
        try:
            method = _planned(prepared, sizes, options)
        except OptionError as error:
            fix = remedy(options, sizes, budget, partial(_planned, prepared, sizes))
            raise OptionError(error.cause, fix) from None
        folds = draw_folds(segments, method.folds, method.fold_sizes, random)
    else:
        folds, name = examples.folds[examples.unit_starts], quoted(prepared.roles.fold)
        folds = folds if kind.has_folds else np.minimum(folds, 0)
        given = _with_given_folds(kind, sizes, options, name, folds, segments)
        fix = f"Mark more {'folds' if kind.has_folds else 'rows'} in {name}. {_drawn_instead(name)}"
        method = _reaching_alpha(given, prepared, sizes, options, fix)
    without_folds = None
    if examples.folds is None and isinstance(options.folds, int):
        with suppress(OptionError):
            without_folds = _planned(prepared, sizes, replace(options, folds="auto"))
    assignment = np.repeat(folds, examples.unit_sizes)
    bags = draw_bags(method.folds, len(folds), random) if method.bagged else None
    named = options.names_a_bound
    return Plan(method, budget, assignment, options.seed, without_folds, named, bags)


def _planned(prepared: PreparedData, sizes: Sizes, options: MethodOptions) -> Method:
    method = METHODS[options.method].plan(sizes, options, prepared.budget(options.alpha))
    return _reaching_alpha(method, prepared, sizes, options)


def _reaching_alpha(
    method: Method, prepared: PreparedData, sizes: Sizes, options: MethodOptions, fix: str = ""
) -> Method:
    method = replace(
        method,
        bound=method.bound or str(options.bound),
        confidence=None
        if options.confidence is None
        else exact(options.confidence, "--confidence"),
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
    design, names = design_for(prepared.model, shape), prepared.inputs.segments
    return Sizes(units, names, prepared.unit_noun, prepared.ready_made, design)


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
