"""`--like`: holding out only the rows that stand for another population.

Any rows may train without being held out, so the guarantee is for whichever population the
held-out rows come from.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cvcrc_cli.basics.arrays import Ints, join_rows
from cvcrc_cli.basics.errors import DataError, OptionError, counted, listed, quoted
from cvcrc_cli.basics.hashing import coded_block, feature_hashes, row_hashes
from cvcrc_cli.basics.notes import Notes
from cvcrc_cli.basics.options import ReadOptions
from cvcrc_cli.basics.schema import Features, Kind
from cvcrc_cli.calibration.artifact import Marker
from cvcrc_cli.calibration.density_ratio import resembling
from cvcrc_cli.calibration.examples import Examples
from cvcrc_cli.calibration.fitting.prepared_data import (
    Like,
    PreparedData,
    labelled_rows,
    require_whole_groups,
    segments_of,
)
from cvcrc_cli.calibration.losses import make_loss
from cvcrc_cli.calibration.prediction.chunks import features_of, open_later
from cvcrc_cli.calibration.tasks.base import Rows
from cvcrc_cli.calibration.tasks.classes import Classes
from cvcrc_cli.tables.cells.words import read_names
from cvcrc_cli.tables.table import Batch, Table

_SHARE_OF_COPIES = 0.1
"""Beyond what the old rows' own copies suggest, more of the new rows may not be among them."""


@dataclass(frozen=True)
class _TwoTables:
    """The second one's rows have their places made negative."""

    first: Table
    second: Table

    @property
    def notes(self) -> Notes:
        return self.first.notes

    @property
    def options(self) -> ReadOptions:
        return self.first.options

    def locate(self, place: int) -> str:
        return self.first.locate(place) if place >= 0 else self.second.locate(-place)


def with_rows_like(prepared: PreparedData, old: Batch, read: ReadOptions) -> PreparedData:
    """Read the other table as any later one is. The examples are still in the file's order."""
    task, inputs, roles = prepared.task, prepared.inputs, prepared.roles
    like, notes = prepared.settings.like, old.table.notes
    with open_later(inputs, task, inputs.needed(task), like, read, notes) as table:
        has_truth = not table.names.missing(task.targets)
        for_truth = [*task.targets, *filter(None, [inputs.group])] if has_truth else []
        batch = table.whole([*inputs.needed(task), *for_truth])
        if not len(batch):
            raise DataError(f"{table.label} has no rows.", "--like needs rows of the new kind.")
        if has_truth and isinstance(task, Classes):
            prepared = _with_its_classes(prepared, task, batch)
        (rows,) = prepared.task.rows([batch], labelled=has_truth)
        if rows.labelled.any() or task.sequence_column:
            return _joined(prepared, old, labelled_rows(rows, prepared.task))
        features = features_of(inputs, task, rows)
    if roles.group:
        raise OptionError(
            f"{table.label} has no {listed(task.targets)}, and --like is then not proved "
            "with --group.",
            "Label some of its groups, or keep one random row of each group and drop --group.",
        )
    shuffled = features.take(np.argsort(feature_hashes(features), kind="stable"))
    return replace(prepared, like=Like(table.label, replace(shuffled, original=None)))


def _with_its_classes(prepared: PreparedData, before: Classes, batch: Batch) -> PreparedData:
    """The list of classes is that of both tables."""
    task = before.with_classes_of(batch)
    codes = np.array([task.classes.index(name) for name in before.classes], dtype=float)
    examples = replace(prepared.examples, truth=codes[prepared.examples.truth.astype(int)])
    return replace(
        prepared, task=task, examples=examples, loss=make_loss(prepared.settings.loss, task)
    )


def _joined(prepared: PreparedData, old: Batch, rows: Rows) -> PreparedData:
    """Both tables' examples, of which only the new one's may be held out."""
    task, inputs, roles, first = prepared.task, prepared.inputs, prepared.roles, prepared.examples
    task.require_possible(rows)
    with_every_text = replace(inputs, features=first.features.columns)
    features = replace(features_of(with_every_text, task, rows), original=None)
    # Only the new rows' segments get thresholds, so those of the old rows do not matter.
    segmentation, segments = segments_of(rows, roles, task)
    groups = None
    if roles.group and first.groups is not None:
        groups = first.groups.max() + 1 + _groups(old, rows.batch, roles.group)
        name = " / ".join(roles.segments) or None
        require_whole_groups(rows.batch, groups, name, segments, "segments")
    second = replace(
        Examples.of(features, rows.truth, groups),
        segments=segments,
        places=-rows.batch.places,
        eligible=np.ones(len(segments), dtype=bool),
    )
    first = replace(
        first,
        features=features.with_values(first.features.values),  # It has any new categories too.
        segments=np.zeros_like(first.segments),
        eligible=np.zeros(len(first), dtype=bool),
    )
    _require_apart(first, second, old.table.label, rows.batch.table.label)
    marker = None if prepared.ready_made or task.source_columns else _marker(prepared, features)
    saved = tuple(column.saved for column in features.columns)
    inputs = replace(inputs, features=saved, segmentation=segmentation, marker=marker)
    source: Any = _TwoTables(old.table, rows.batch.table)
    like = Like(rows.batch.table.label, None)
    return replace(
        prepared, table=source, inputs=inputs, examples=join_rows([first, second]), like=like
    )


def _groups(old: Batch, new: Batch, name: str) -> Ints:
    theirs = read_names(new, name)
    if shared := sorted({*read_names(old, name).distinct} & {*theirs.distinct}):
        raise DataError(
            f"Both tables have the groups {listed(shared)} of {quoted(name)}, so a model would "
            "learn from the very groups that test it.",
            f"Take them out of {old.table.label}, or rename them if they are other subjects.",
        )
    return theirs.codes


def _require_apart(old: Examples, new: Examples, old_label: str, new_label: str) -> None:
    """A held-out row that is among the old rows too would train its own model."""
    before, now = (row_hashes([coded_block(e.features), (e.truth, {})], 1) for e in (old, new))
    counts, shared = np.unique(before, return_counts=True)[1], int(np.isin(now, before).sum())
    by_chance = counts[counts > 1].sum() / len(before)
    doubt = 3 * np.sqrt(by_chance * (1 - by_chance) / len(now))
    if shared / len(now) > by_chance + doubt + _SHARE_OF_COPIES:
        raise DataError(
            f"{counted(shared, 'row')} of {new_label} are in {old_label} too, so a model would "
            "learn from the very rows that test it.",
            f"Take them out of {old_label}.",
        )


def _marker(prepared: PreparedData, features: Features) -> Marker:
    """Only the default model gets copies, since it chooses its own penalties."""
    name, model = "is_new", prepared.settings.model
    while name in {column.name for column in features.columns}:
        name += "_"
    is_default = model.name == "auto"
    numbers = [at for at, c in enumerate(features.columns) if c.kind in {Kind.NUMBER, Kind.BOOLEAN}]
    return Marker(name, tuple(numbers) if is_default else ())


def picked_to_resemble(prepared: PreparedData) -> PreparedData:
    """Where the other table has no truth: of the examples in canonical order, those like it."""
    examples, like = prepared.examples, prepared.like
    if not like or like.unlabelled is None:
        return prepared
    # A stream of its own, so that the draw of the folds knows nothing of this one.
    (random,) = examples.random(prepared.settings.method.seed).spawn(1)
    found = resembling(
        like.unlabelled.with_values(examples.features.values), like.unlabelled, random
    )
    if found.apart:
        flags = " ".join(f"--ignore {quoted(name)}" for name in found.apart)
        if prepared.settings.columns.features:
            flags = "--feature for the others only"
        learn = f"If the target does not depend on that, use {flags}. " * (not prepared.ready_made)
        raise DataError(
            f"The rows of {like.label} hardly overlap the labelled ones. They are told apart by "
            f"{listed(found.apart)}.",
            f"{learn}To allow for such rows, label some of them and pass those to --like.",
        )
    return replace(prepared, examples=replace(examples, eligible=found.kept))
