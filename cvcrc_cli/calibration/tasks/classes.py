"""Sets of classes for one categorical target."""

import csv
import re
import shlex
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cvcrc_cli.basics.arrays import Bools, Floats
from cvcrc_cli.basics.errors import DataError, OptionError, listed, quoted
from cvcrc_cli.basics.limits import MOST_CLASSES
from cvcrc_cli.basics.options import OutputOptions, Settings
from cvcrc_cli.calibration.tasks.base import Rows
from cvcrc_cli.calibration.tasks.choices import ChoiceTask
from cvcrc_cli.conformal.choices import ChoiceSets
from cvcrc_cli.conformal.predictions import RawPredictions
from cvcrc_cli.conformal.spaces import ClassSpace
from cvcrc_cli.models.learners.estimators import estimator_of, trained_classes
from cvcrc_cli.tables.cells.twins import warn_of_near_twins
from cvcrc_cli.tables.cells.words import (
    BOOLEANS,
    match_cells,
    match_words,
    plain_column,
    read_words,
    trimmed,
)
from cvcrc_cli.tables.roles import prediction_pairs
from cvcrc_cli.tables.table import Batch

ClassType = Literal["string", "int64", "double", "bool"]

UNSEEN_NAME = "(unseen class)"
_INTEGER = re.compile(r"0|-?[1-9][0-9]{0,17}")


@dataclass(frozen=True)
class Classes(ClassSpace, ChoiceTask):
    losses = ("miscoverage", "missed-fraction", "false-negative-rate")

    class_type: ClassType

    @classmethod
    def prepare(
        cls, batch: Batch, targets: tuple[str, ...], score: str, settings: Settings
    ) -> Self:
        if len(targets) > 1:
            raise OptionError(
                f"--task classes takes one target, and got {listed(targets)}.",
                "Calibrate each on its own, or use --task labels for yes/no columns.",
            )
        (target,) = targets
        classes = read_words(batch, target).distinct
        if len(classes) > MOST_CLASSES:
            raise DataError(
                f"The target {quoted(target)} has {len(classes):,} classes, "
                f"and the limit is {MOST_CLASSES:,}.",
                "Name the right column with --target, or merge rare classes.",
            )
        warn_of_near_twins(batch, target, classes)
        pairs = prediction_pairs(settings.columns.predictions, batch.table.names)
        named = sorted({name for name, _ in pairs if name})
        if settings.model.prefit:
            named = trained_classes(estimator_of(settings.model))
            if np.all(match_words(named, classes, loosely=True) == len(classes)):
                named = []  # Its classes are not the table's, which is reported when it predicts.
        codes = match_words(named, classes, loosely=settings.model.prefit)
        classes += [name for name, code in zip(named, codes, strict=True) if code == len(classes)]
        if settings.order:
            classes = _in_order(batch, target, classes, settings.order)
        class_type = class_type_of(batch, target, classes)
        if not settings.order:
            _suggest_order(batch, target)
            classes.sort(key=float if class_type in ("int64", "double") else str)
        return cls(targets, score, tuple(classes), class_type, ordered=bool(settings.order))

    def with_classes_of(self, batch: Batch) -> Self:
        """With any further classes that a later table has."""
        words = read_words(batch, self.targets[0])
        codes = match_cells(batch, words, self.classes)
        more = [
            word
            for word, code in zip(words.distinct, codes, strict=True)
            if code == self.unseen_class
        ]
        if more and self.ordered:
            raise _not_in_the_order(more, self.targets[0])
        fits = not more or class_type_of(batch, self.targets[0], more) == self.class_type
        class_type = self.class_type if fits else "string"
        ordered = sorted(
            [*self.classes, *more], key=float if class_type in ("int64", "double") else str
        )
        return replace(self, classes=tuple(ordered), class_type=class_type) if more else self

    @property
    def written(self) -> pa.Array:
        return pa.array(self.classes, pa.string()).cast(self.class_type)

    @property
    def labels(self) -> tuple[object, ...]:
        """The classes as pandas reads them."""
        if sorted(name.lower() for name in self.classes) == ["false", "true"]:
            return tuple(name.lower() == "true" for name in self.classes)
        if all(re.fullmatch(r"-?\d{1,15}\.0+", name) for name in self.classes):
            numbers = tuple(map(float, self.classes))
            if len(set(numbers)) == len(numbers):
                return numbers
        return tuple(self.written.to_pylist())

    def read_truth(self, batch: Batch) -> Floats:
        words = read_words(batch, self.targets[0])
        codes = match_cells(batch, words, self.classes)
        if len(unseen := np.flatnonzero(codes == self.unseen_class)):
            batch.table.notes.warn(
                f"Calibration never saw the class {quoted(words.distinct[unseen[0]])}. "
                'It counts as missed unless the set is "any class".'
            )
        return words.lookup(codes, np.nan)[:, None]

    def as_arguments(self, truth: Floats, sets: ChoiceSets) -> Iterable[tuple[Any, Any]]:
        names = [*self.written.to_pylist(), UNSEEN_NAME]
        rows = zip(
            truth[:, 0].astype(int), self.plain_sets(sets.members), sets.anything, strict=True
        )
        for code, members, anything in rows:
            holds_unseen = anything and code == self.unseen_class
            yield names[code], members | {UNSEEN_NAME} if holds_unseen else members

    def columns(
        self, rows: Rows, predicted: RawPredictions, sets: ChoiceSets, options: OutputOptions
    ) -> dict[str, pa.Array]:
        (target,) = self.targets
        return {
            f"{target}_pred": self.written.take(predicted.centres.mean(axis=0).argmax(axis=1)),
            **self.member_columns(target, sets),
            f"{target}_any": pa.array(sets.anything),
            **self.probability_columns(predicted, options),
        }

    @property
    def probability_names(self) -> list[str]:
        return [f"{self.targets[0]}_p_{name}" for name in self.classes]

    @property
    def set_columns(self) -> list[str]:
        return [f"{self.targets[0]}_set", f"{self.targets[0]}_any"]

    def read_sets(self, batch: Batch, columns: Sequence[str]) -> tuple[Bools, ChoiceSets]:
        """A calibration since the sets were issued may have found new classes, or lost some."""
        present, members, words = self.read_members(batch, columns[0])
        flags = pc.utf8_lower(trimmed(plain_column(batch, columns[1])))
        anything = np.isin(flags.to_pylist(), [word for word, yes in BOOLEANS.items() if yes])
        members[anything] = True
        truth = trimmed(plain_column(batch, self.targets[0]))
        for row in np.flatnonzero(members[:, -1] & ~anything).tolist():
            lost = [word for word in words[row] if word not in self.classes]
            anything[row] = match_words([truth[row].as_py() or ""], lost, True)[0] < len(lost)
        return present, ChoiceSets(members[:, :-1], anything)


def _in_order(
    batch: Batch, target: str, classes: list[str], order: Sequence[str | float]
) -> list[str]:
    """The classes as the table spells them, with any grades that only the order has."""
    names = [str(name) for name in order]
    if len(names) == 1:
        names = next(csv.reader(names[0].splitlines(), skipinitialspace=True), [])
    names = [unicodedata.normalize("NFC", name.strip()) for name in names if name.strip()]
    if twice := [name for name, count in Counter(names).items() if count > 1]:
        raise OptionError(f"--order names {listed(twice)} more than once.", "Name each class once.")
    places = dict(zip(match_words(classes, names, loosely=True).tolist(), classes, strict=True))
    places |= {names.index(name): name for name in classes if name in names}
    in_order = [places.get(place, name) for place, name in enumerate(names)]
    if lacking := [name for name in classes if name not in in_order]:
        raise _not_in_the_order(lacking, target)
    if absent := [name for name in in_order if name not in classes]:
        batch.table.notes.assume(f"--order names {listed(absent)}, which no row has.")
    return in_order


def _not_in_the_order(classes: list[str], target: str) -> OptionError:
    return OptionError(
        f"--order lacks {listed(classes)}, which the target {quoted(target)} has.",
        "Name every class, with commas between them, and double quotes around any that holds a "
        "comma.",
    )


def _suggest_order(batch: Batch, target: str) -> None:
    """The order of a typed column is not taken unasked, since that would change old scripts."""
    stored = batch.column(target)
    if pa.types.is_dictionary(stored.type) and stored.type.ordered and len(stored.dictionary) > 2:
        names = [name.replace('"', '""') for name in trimmed(stored.dictionary).to_pylist()]
        order = ",".join(f'"{name}"' if {*name} & {*',"'} else name for name in names)
        batch.table.notes.assume(
            f"The classes of {quoted(target)} have an order. For sets that skip none, "
            f"use --order {shlex.quote(order)}."
        )


def class_type_of(batch: Batch, target: str, classes: list[str]) -> ClassType:
    """The file's own type. Text has none, so there whole numbers are numbers."""
    stored = plain_column(batch, target).type
    untyped = batch.table.conventions.delimiter is not None
    if pa.types.is_boolean(stored) and set(classes) <= {"true", "false"}:
        return "bool"
    if pa.types.is_floating(stored) and all(re.fullmatch(r"[-+.e\d]*\d", c) for c in classes):
        return "double"
    if (untyped or pa.types.is_integer(stored)) and all(map(_INTEGER.fullmatch, classes)):
        return "int64"
    return "string"
