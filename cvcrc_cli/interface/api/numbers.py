"""Arrays of plain numbers, which go to the core as they are, since they hold nothing to read."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from cvcrc_cli.basics.limits import MOST_CLASSES
from cvcrc_cli.basics.notes import Notes
from cvcrc_cli.basics.options import Compute, ReadOptions, Settings
from cvcrc_cli.basics.original import Original
from cvcrc_cli.basics.schema import Features, Spelling
from cvcrc_cli.basics.threads import worker_count
from cvcrc_cli.calibration.artifact import Artifact, Inputs
from cvcrc_cli.calibration.examples import Examples
from cvcrc_cli.calibration.fitting.combinations import checked_settings
from cvcrc_cli.calibration.fitting.prepared_data import PreparedData, put_in_order
from cvcrc_cli.calibration.fitting.summary import calibrate_prepared
from cvcrc_cli.calibration.losses import make_loss
from cvcrc_cli.calibration.tasks.base import Task
from cvcrc_cli.calibration.tasks.classes import Classes
from cvcrc_cli.calibration.tasks.intervals import Intervals
from cvcrc_cli.interface.api.arrays import is_too_large
from cvcrc_cli.models.fitted.frames import FrameColumn
from cvcrc_cli.models.learners.estimators import UserModel
from cvcrc_cli.tables.cells.keys import Keys
from cvcrc_cli.tables.roles import Roles
from cvcrc_cli.tables.table import Conventions


@dataclass
class _Rows:
    notes: Notes = field(default_factory=Notes)
    options: ReadOptions = ReadOptions()

    def locate(self, place: int) -> str:
        return f"row {place} of X"


def are_plain(X: Any, y: Any, groups: Any) -> bool:
    """Whether these are NumPy's doubles or integers, with no gap but among the features."""
    arrays = [X, y] if groups is None else [X, y, groups]
    if not all(type(a) is np.ndarray and (a.dtype == float or a.dtype.kind == "i") for a in arrays):
        return False
    if X.ndim != 2 or not (X.size and y.size) or y.ndim > 2 or is_too_large(X):
        return False
    whole_rows = all(a.shape[:1] == X.shape[:1] and np.isfinite(a).all() for a in arrays[1:])
    features_vary = not (np.isinf(X).any() or np.isnan(X).all(axis=0).any())
    return whole_rows and features_vary and np.ndim(groups) < 2


def from_numbers(
    X: np.ndarray,
    y: np.ndarray,
    groups: Any,
    params: dict[str, Any],
    settings: Settings,
    compute: Compute,
) -> Artifact | None:
    """The artifact that a table of them would give. None where they need its checks after all."""
    settings = checked_settings(settings)
    targets, group, model = tuple(settings.columns.targets), settings.columns.group, settings.model
    task: Task[Any]
    truth = y.reshape(len(y), -1).astype(float)
    if settings.task == "intervals":
        task = Intervals.declared(targets, Intervals.chosen_score(settings), settings)
    elif settings.task == "classes" and y.dtype.kind == "i" and not model.prefit:
        classes, codes = np.unique(y.ravel(), return_inverse=True)
        task = Classes(targets, Classes.chosen_score(settings), tuple(map(str, classes)), "int64")
        truth = codes[:, None].astype(float)
    else:
        return None
    if settings.columns.segment or task.impossible(truth).any() or len(task.outputs) > MOST_CLASSES:
        return None

    rows, features = _Rows(), Features.of(np.array(X, dtype=float, order="C"))
    stored: tuple[FrameColumn, ...] = ()
    names = tuple(column.name for column in features.columns)
    if isinstance(model, UserModel):
        model.examine(rows.notes, in_time=False)
        features = replace(features, original=Original(X, "array", np.arange(len(X)), params))
        stored = tuple(FrameColumn(n, "float" if X.dtype == float else "int") for n in names)
    else:
        features = features.sorted_by_name()
    examples = Examples.of(
        features, truth, np.unique(groups, return_inverse=True)[1] if group else None
    )
    numbers = names + targets * task.target_type.numeric
    width = len(names) + len(targets) + bool(group)
    conventions = Conventions(width=width, spellings=dict.fromkeys(numbers, Spelling()))
    inputs = Inputs(features.columns, False, (), group, Keys(), conventions, None, False)
    roles, loss = Roles(targets, names, group=group), make_loss(settings.loss, task)
    prepared = PreparedData(rows, roles, inputs, task, loss, examples, 0, stored, settings)
    return calibrate_prepared(put_in_order(prepared, worker_count(compute.jobs)), compute)
