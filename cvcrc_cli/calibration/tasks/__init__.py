"""The tasks, by the names that `--task` takes, and the choice among them."""

from typing import Any

import numpy as np

from cvcrc_cli.basics.errors import DataError, OptionError, listed, quoted
from cvcrc_cli.basics.options import Settings
from cvcrc_cli.basics.schema import Kind
from cvcrc_cli.calibration.tasks.base import Task
from cvcrc_cli.calibration.tasks.classes import Classes
from cvcrc_cli.calibration.tasks.events import Events
from cvcrc_cli.calibration.tasks.intervals import Intervals
from cvcrc_cli.calibration.tasks.labels import Labels
from cvcrc_cli.models.learners.estimators import estimator_of, is_classifier
from cvcrc_cli.tables.cells.adoption import adopt_notation
from cvcrc_cli.tables.cells.inference import FEW_VALUES, TypedColumn, as_category, infer_column
from cvcrc_cli.tables.cells.words import BOOLEANS, plain_column
from cvcrc_cli.tables.roles import Roles
from cvcrc_cli.tables.table import Batch

TASKS: dict[str, type[Task[Any]]] = {
    "intervals": Intervals,
    "classes": Classes,
    "labels": Labels,
    "events": Events,
}

_FEW_NUMBERS = 10


def prepare_task(batch: Batch, roles: Roles, settings: Settings) -> Task[Any]:
    if not roles.sequence and settings.task in (None, "intervals"):
        for target in [name for name in roles.targets if name not in roles.categorical]:
            if settings.task or len(plain_column(batch, target).unique()) > FEW_VALUES:
                adopt_notation(batch, target)
    name = "events" if roles.sequence else settings.task or _infer_task(batch, roles, settings)
    task = TASKS[name]
    if settings.is_a_panel and task is not Intervals:
        raise OptionError(
            f"--series, --origin and --horizon are for numeric targets, and not for {name}.",
            "Drop them. --id tells series apart, and --segment gives each its own guarantee.",
        )
    if settings.asks_for_intervals and task is not Intervals:
        raise OptionError(
            f"--range, --whole, --side, --lower and --upper are for intervals, and not for {name}.",
            "Drop them, or name a numeric --target.",
        )
    if settings.order and task is not Classes:
        raise OptionError(
            f"--order is for classes, and not for {name}.",
            "Drop it, or name one --target that holds the grades, with --task classes.",
        )
    return task.prepare(batch, roles.targets, task.chosen_score(settings), settings)


def _infer_task(batch: Batch, roles: Roles, settings: Settings) -> str:
    targets = [
        as_category(batch, name) if name in roles.categorical else infer_column(batch, name, True)
        for name in roles.targets
    ]
    numeric = [typed.column.name for typed in targets if typed.column.kind is Kind.NUMBER]
    for typed in targets:
        if typed.column.kind is Kind.TIME:
            raise DataError(
                f"The target {quoted(typed.column.name)} holds dates or times.",
                "Name another column with --target, or predict events with --sequence COL.",
            )
    if all(map(_is_yes_or_no, targets)) and not (numeric and settings.asks_for_intervals):
        task, reason = "classes" if len(targets) == 1 else "labels", "yes/no values"
    elif len(numeric) == len(targets):
        task, reason = "intervals", "numbers"
        whole = not np.any(np.nan_to_num(targets[0].values) % 1)
        few = len(np.unique(targets[0].values)) <= _FEW_NUMBERS
        may_be_codes = (whole or few) and _asks_for_classes(settings, roles)
        if len(targets) == 1 and (settings.order or may_be_codes):
            task, reason = "classes", "numbers, and the options are for classes"
        elif few and not settings.asks_for_intervals:
            reason = "numbers, though few; if they are codes, use --task classes"
    elif len(targets) == 1:
        task, reason = "classes", "categories"
    else:
        raise DataError(
            f"The targets {listed(roles.targets)} are neither all numbers nor all yes/no.",
            "Calibrate each categorical target on its own.",
        )
    if numeric and reason != "numbers":  # Any other task follows plainly from the targets.
        holds = "the target holds" if len(targets) == 1 else "the targets hold"
        batch.table.notes.assume(f"The task is {task}: {holds} {reason}.")
    return task


def _is_yes_or_no(typed: TypedColumn) -> bool:
    if typed.column.kind is Kind.CATEGORY:
        return all(level.lower() in BOOLEANS for level in typed.column.levels)
    return bool(np.isin(typed.values[~np.isnan(typed.values)], (0, 1)).all())


def _asks_for_classes(settings: Settings, roles: Roles) -> bool:
    return (
        settings.model.name == "logistic"
        or is_classifier(estimator_of(settings.model))
        or settings.model.score in Classes.score_names()
        or bool({*roles.segments} & {*roles.targets})
        or any(
            name and name not in roles.targets for name, _ in roles.given.get("--prediction", ())
        )
    )
