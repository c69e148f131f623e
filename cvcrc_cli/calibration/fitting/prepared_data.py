"""From a table to prepared data: the task, the loss, the columns and the examples."""

from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Protocol, TypeVar

import numpy as np

from cvcrc_cli.basics.arrays import Ints, unlike_the_first
from cvcrc_cli.basics.errors import DataError, OptionError, counted, listed, quoted
from cvcrc_cli.basics.hashing import feature_hashes
from cvcrc_cli.basics.limits import require_memory
from cvcrc_cli.basics.notes import Notes
from cvcrc_cli.basics.options import Compute, Number, ReadOptions, Settings
from cvcrc_cli.basics.schema import Features, Kind, TargetType
from cvcrc_cli.basics.threads import worker_count
from cvcrc_cli.basics.usercode import names_code
from cvcrc_cli.calibration.artifact import Inputs
from cvcrc_cli.calibration.core import Plan, Trained, train
from cvcrc_cli.calibration.donors import Donors
from cvcrc_cli.calibration.examples import Examples
from cvcrc_cli.calibration.fitting.features import choose_features
from cvcrc_cli.calibration.fitting.given import Given
from cvcrc_cli.calibration.fitting.repeats import without_copies
from cvcrc_cli.calibration.fitting.user_model import stored_columns, with_its_columns
from cvcrc_cli.calibration.losses import make_loss
from cvcrc_cli.calibration.tasks import prepare_task
from cvcrc_cli.calibration.tasks.base import Rows, Task
from cvcrc_cli.conformal.levels import Budget
from cvcrc_cli.conformal.losses import Locate, Loss
from cvcrc_cli.models.fitted.frames import FrameColumn
from cvcrc_cli.models.fitted.preprocessing import widest_matrix
from cvcrc_cli.models.learners import make_learner
from cvcrc_cli.models.learners.base import Learner
from cvcrc_cli.models.learners.estimators import UserModel
from cvcrc_cli.models.learners.trained import TrainedEstimator
from cvcrc_cli.models.learners.user import UserEstimator, UsersTable
from cvcrc_cli.tables.cells.inference import TypedColumn
from cvcrc_cli.tables.cells.keys import Keys
from cvcrc_cli.tables.cells.screening import note_wild_cells
from cvcrc_cli.tables.cells.words import read_names, read_words
from cvcrc_cli.tables.roles import Roles, assign_roles
from cvcrc_cli.tables.table import Batch, Conventions, Table

_COPIES_IN_A_FIT = 3


class Source(Protocol):
    """Where examples came from, which is a table or a caller's arrays."""

    notes: Notes
    options: ReadOptions

    def locate(self, place: int) -> str: ...


@dataclass(frozen=True)
class Like:
    """The table whose population the guarantee is for."""

    label: str
    unlabelled: Features | None
    """Its rows in random order, if they have no truth and so are not among the examples."""


@dataclass(frozen=True)
class PreparedData:
    """Rows that are ready for calibration, with all that was settled about their columns."""

    table: Source
    roles: Roles
    inputs: Inputs
    task: Task[Any]
    loss: Loss
    examples: Examples
    dropped_rows: int
    stored: tuple[FrameColumn, ...]
    """For a user's estimator, the features' types as pandas would read them."""
    settings: Settings
    like: Like | None = field(default=None, kw_only=True)

    @property
    def ready_made(self) -> bool:
        """Whether the model was trained elsewhere."""
        return self.inputs.given or self.settings.model.prefit

    @property
    def unit_noun(self) -> str:
        return "group" if self.inputs.has_groups else self.task.row_noun

    @property
    def segment_sizes(self) -> tuple[int, ...]:
        """In units that may be held out."""
        segments, count = self.examples.unit_segments, self.inputs.segmentation.count
        return tuple(np.bincount(segments[segments >= 0], minlength=count).tolist())

    def budget(self, alpha: Number) -> Budget:
        return self.loss.budget(alpha, self.task)

    def donors(self, rows: Ints | slice = slice(None)) -> Donors | None:
        """From among these examples. Given predictions and histories of events lack nothing."""
        if self.inputs.given or self.task.source_columns or not self.inputs.features:
            return None
        return Donors.of(self.examples.features.take(rows), self.examples.truth[rows], self.task)

    def learner(self, seed: int) -> Learner:
        model = self.settings.model
        if self.inputs.given:
            return Given(self.task, self.roles, self.table.notes)
        if not isinstance(model, UserModel):
            return make_learner(model, self.task.target_type, seed)
        table = UsersTable(self.stored, tuple(self.roles.left_out), self.inputs.has_groups)
        if model.prefit:
            return TrainedEstimator(model, table, self.table.notes)
        return UserEstimator(model, seed, table)

    def train(self, plan: Plan, compute: Compute) -> Trained:
        """The core's step of that name, once it is sure to fit in memory."""
        examples, table, learner = self.examples, self.table, self.learner(plan.seed)
        if self.inputs.marker and examples.eligible is not None:
            features = self.inputs.marker.added_to(examples.features, examples.eligible)
            examples = replace(examples, features=features)
        fits = min(worker_count(compute.jobs), plan.design.heavy_fits(plan.method.folds))
        width = widest_matrix(examples.features.columns) + len(self.task.outputs)
        require_memory(
            8.0 * len(examples) * width * (1 + _COPIES_IN_A_FIT * fits),
            "Use fewer --jobs, leave out columns, or calibrate on a random sample of the rows.",
        )
        return train(
            examples, learner, self.task, self.loss, plan, compute, table.notes, table.locate
        )

    def locator(self, places: Ints) -> Locate:
        return lambda row: self.table.locate(int(places[row]))


def prepare_table(table: Table, settings: Settings) -> PreparedData:
    """The examples are still in the file's order, and have no hashes."""
    roles = roles_in(table, settings)
    return prepare_rows(table.whole(roles.needed), roles, settings)


def roles_in(table: Table, settings: Settings) -> Roles:
    roles = with_its_columns(assign_roles(table, settings), table, settings.model)
    table.targets = [name for name in roles.targets if name not in roles.categorical]
    table.candidates = [n for n in roles.candidates if n not in roles.categorical | roles.texts]
    return roles


def prepare_rows(batch: Batch, roles: Roles, settings: Settings) -> PreparedData:
    """The same, for cells that have been read."""
    task, every = read_targets(batch, roles, settings)
    return prepare_examples(task, labelled_rows(every, task), len(every.truth), roles, settings)


def read_targets(batch: Batch, roles: Roles, settings: Settings) -> tuple[Task[Any], Rows]:
    """The task that the targets call for, and every row with its truth."""
    table = batch.table
    if not len(batch):
        raise DataError(f"{table.label} has no rows.", "Calibration needs labelled rows.")
    for target in [name for name in roles.targets if name in table.causes_of_gaps]:
        if batch.column(target).null_count == len(batch):
            cause = table.causes_of_gaps[target]
            raise DataError(f"The target {quoted(target)} has no values.", cause)
    task = prepare_task(batch, roles, settings)
    (every,) = task.rows([batch], labelled=True)
    return task, every


def prepare_examples(
    task: Task[Any],
    rows: Rows,
    offered: int,
    roles: Roles,
    settings: Settings,
    time: TypedColumn | None = None,
) -> PreparedData:
    """From the labelled rows, of so many that were offered. `time` is the column of their order."""
    table = rows.batch.table
    task.require_possible(rows)
    if task.target_type is TargetType.VALUES:
        for name, values in zip(task.targets, rows.truth.T, strict=True):
            note_wild_cells(rows.batch, name, values)
    loss = make_loss(settings.loss, task)
    if roles.segments == task.targets and not (
        task.target_type.numeric or loss.is_missed_share(task)
    ):
        raise OptionError(
            f"A guarantee for each class is not proved for --loss {quoted(loss.name)}, "
            "which may depend on the other classes in the set.",
            "Use --loss miscoverage, or drop --segment.",
        )
    own_model = names_code(settings.model.name)
    features, left_out = choose_features(rows, roles, task, time, own_model)
    segmentation, segments = segments_of(rows, roles, task)
    examples = Examples(
        features,
        rows.truth,
        np.zeros(len(features), dtype=np.uint64),
        _groups(rows.batch, roles, features),
        segments,
        read_words(rows.batch, roles.fold).codes if roles.fold else None,
        rows.batch.places,
        time.values if time else None,
    )
    if examples.groups is not None:
        require_whole_groups(
            rows.batch, examples.groups, " / ".join(roles.segments) or None, segments, "segments"
        )
        require_whole_groups(rows.batch, examples.groups, roles.fold, examples.folds, "folds")
    inputs = Inputs(
        features=tuple(column.saved for column in features.columns),
        given=bool(roles.given),
        ids=roles.ids,
        group=roles.group,
        segmentation=segmentation,
        conventions=_conventions(table, task, features, roles),
        time=time.column if time else None,
        replicates=roles.replicates,
    )
    roles = replace(roles, left_out=roles.left_out | left_out)
    dropped = offered - len(rows.truth)
    stored = stored_columns(rows.batch, features, roles) if own_model and not roles.sequence else ()
    return PreparedData(table, roles, inputs, task, loss, examples, dropped, stored, settings)


Prepared = TypeVar("Prepared", bound=PreparedData)


def put_in_order(prepared: Prepared, threads: int, drop_copies: bool = False) -> Prepared:
    """With the examples in an order that depends on their content alone."""
    task, inputs, notes = prepared.task, prepared.inputs, prepared.table.notes
    thinned = partial(without_copies, notes=notes) if drop_copies else None
    ordered = prepared.examples.in_canonical_order(task, inputs.segments, threads, thinned)
    return replace(prepared, examples=ordered)


def _conventions(table: Table, task: Task[Any], features: Features, roles: Roles) -> Conventions:
    """Without the spellings of columns that were only tried as numbers or times."""
    quantities = {c.name for c in features.columns if c.kind in (Kind.NUMBER, Kind.TIME)}
    quantities |= {*(task.targets if task.target_type.numeric else ()), *filter(None, [roles.time])}
    spellings = {n: how for n, how in table.conventions.spellings.items() if n in quantities}
    return replace(table.conventions, spellings=spellings)


def labelled_rows(rows: Rows, task: Task[Any]) -> Rows:
    """The rows that have a truth. Dropping the others gets a warning."""
    labelled = rows.labelled
    if not labelled.any():
        raise DataError(
            f"{rows.batch.table.label} has only {task.row_noun}s {task.unlabelled} "
            f"in {listed(task.targets)}.",
            "Use a smaller --history or --horizon, since a sequence needs events for both."
            if task.sequence_column
            else "Name the right column with --target.",
        )
    if labelled.all():
        return rows
    dropped = counted(int(np.sum(~labelled)), task.row_noun)
    rows.batch.table.notes.warn(f"Dropped {dropped} {task.unlabelled}.")
    return rows.take(labelled)


def _groups(batch: Batch, roles: Roles, features: Features) -> Ints | None:
    if roles.replicates:
        return np.unique(feature_hashes(features), return_inverse=True)[1]
    return read_names(batch, roles.group).codes if roles.group else None


def segments_of(rows: Rows, roles: Roles, task: Task[Any]) -> tuple[Keys, Ints]:
    if not (targets := [name for name in roles.segments if name in roles.targets]):
        return Keys.of(rows.batch, roles.segments)
    if task.target_type is not TargetType.CLASSES or len(roles.segments) > 1:
        raise OptionError(
            f"--segment names the target {quoted(targets[0])}, which works for classes only, "
            "and with no other --segment.",
            "Drop that --segment, or name a column that is known when you predict.",
        )
    return Keys(roles.segments, (task.outputs,)), rows.truth[:, 0].astype(np.int32)


def require_whole_groups(
    batch: Batch, groups: Ints, name: str | None, values: Ints | None, noun: str
) -> None:
    if name is None or values is None:
        return
    if (differs := unlike_the_first(values, groups)).any():
        raise OptionError(
            f"A group spans {noun}: {quoted(name)} changes within one group "
            f"at {batch.locate(int(differs.argmax()))}.",
            f"The guarantee needs each group inside one of the {noun}. Give all its rows the same "
            f"{quoted(name)}, or drop {'--segment' if noun == 'segments' else '--fold-column'}.",
        )
