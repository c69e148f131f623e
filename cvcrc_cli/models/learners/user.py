"""A user's own scikit-learn-style estimator. It gets what it would get outside this tool.

The first fit settles how the rows are handed over, and every other fit then does just that.
"""

import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from copy import copy
from dataclasses import dataclass, replace
from functools import cache
from importlib.metadata import packages_distributions
from itertools import product
from typing import Any

import numpy as np

from cvcrc_cli.basics.arrays import Bools, Floats, Ints
from cvcrc_cli.basics.captured_output import warnings_dropped, warnings_unless_it_fails
from cvcrc_cli.basics.errors import OptionError, listed, quoted
from cvcrc_cli.basics.schema import Features, TargetType
from cvcrc_cli.basics.threads import one_thread_each
from cvcrc_cli.basics.usercode import describe
from cvcrc_cli.models.fitted.frames import FrameColumn, FrameRecipe
from cvcrc_cli.models.fitted.pickled import NOT_PREDICTED, Pickled, installed_version
from cvcrc_cli.models.learners.base import Fit, Learner, TrainingSet, places_of_classes
from cvcrc_cli.models.learners.estimators import (
    UserModel,
    columns_of_each_step,
    fit_with_groups,
    new_estimator,
    repeatable,
    trained_classes,
)
from cvcrc_cli.models.learners.preparation import (
    Preparation,
    Refusals,
    as_read,
    kinds_of_cell,
    preparations,
    probe,
    ready_for_new_rows,
    what_was_done,
)

_CHECKED_ROWS = 3
"""The first fit must predict this many of its rows to count as a success."""
_COMPARED_ROWS = 32
"""On this many rows, a rebuilt X must give the predictions of the caller's own."""
_PLAINEST_ROWS = 64

Way = tuple[Preparation, bool]
"""How the features are prepared, and whether the targets are made plain: classes as 0, 1 and so
on, and other targets one at a time."""


@dataclass(frozen=True)
class UsersTable:
    """What a user's estimator needs to know of the table, besides a training set's rows."""

    stored: tuple[FrameColumn, ...] = ()
    """The features' types as pandas would read them."""
    left_out: tuple[str, ...] = ()
    """The columns that are no features, which the estimator may miss."""
    has_groups: bool = False


@dataclass(frozen=True)
class _Settled:
    """What the first fit found out about the estimator. It holds no value from any row."""

    way: Way
    gaps: Bools
    refusals: Refusals
    """These hold for fits that have gaps in the same columns."""
    faithful: bool
    libraries: dict[str, str]


class UserEstimator(Learner):
    defaults = None
    threaded = False
    has_a_successor = True

    def __init__(self, model: UserModel, seed: int, table: UsersTable = UsersTable()) -> None:
        super().__init__(model.name, model.params, seed)
        self.source, self.table = model.source, table
        self.settled: _Settled | None = None

    def can_settle_on(self, data: TrainingSet, rows: Ints) -> bool:
        """Only rows that have each of the table's classes and kinds of cell may settle the way.

        It then follows from the table's schema, and not from which rows a fold holds.
        """
        part = data.take(rows)
        has_each_class = data.target_type.numeric or np.array_equal(
            np.ptp(data.targets, axis=0), np.ptp(part.targets, axis=0)
        )
        kinds = kinds_of_cell(data.features), kinds_of_cell(part.features)
        return has_each_class and np.array_equal(*kinds)

    def learn(self, training: TrainingSet) -> Fit:
        if training.times is not None:
            training = training.take(np.argsort(training.times, kind="stable"))
        if not self.settled:
            self._require_method(new_estimator(self.source, self.params), training.target_type)
        read, failures = as_read(training.features, self.table.stored), list[Exception]()
        for way in self._ways(training, read):
            try:
                return self._fit(training, read, way)
            except Exception as error:
                # The error of an array, which is a last resort, would mislead.
                failures += [] if failures and way[0].as_array else [error]
            if len(failures) == 1 and self._is_its_own(failures[0], training, read, way):
                break
        raise self._failure("could not be fitted", failures, training) from failures[0]

    def _ways(self, training: TrainingSet, read: list[FrameColumn]) -> Iterator[Way]:
        """From the least change to the most. The first nearly always works."""
        original, plain = training.features.original, (False, True)[: training.targets.shape[1]]
        if self.settled:
            yield self.settled.way
            # XGBoost takes the classes 0, 1 and 2, but not what is left of them in a fit without 1.
            if training.target_type is TargetType.CLASSES and not self.settled.way[1]:
                yield self.settled.way[0], True
            return
        if original:
            yield from product([Preparation("as given")], plain)
        if original and original.complaint:
            return
        for as_array, targets in product((False, True), plain):
            for each in preparations(training.features, read):
                yield replace(each, as_array=as_array), targets

    def _is_its_own(
        self, error: Exception, training: TrainingSet, read: list[FrameColumn], way: Way
    ) -> bool:
        """Whether the plainest of rows give the same error, which no preparation can then mend."""
        if self.settled or way != next(self._ways(training, read)):
            return False
        plainest = Preparation("numbers", as_array=True), True
        try:
            with warnings_dropped():
                self._fit(training.take(slice(_PLAINEST_ROWS)), read, plainest)
        except Exception as other:
            return describe(other) == describe(error)
        return False

    def _fit(self, training: TrainingSet, read: list[FrameColumn], way: Way) -> Fit:
        features, settled = training.features, self.settled
        recipe = way[0].recipe(features, read)
        all_targets, classes, notes = _targets(training, plain=way[1])
        with one_thread_each(), warnings_unless_it_fails():
            estimators = [self._fitted(recipe, training, targets) for targets in all_targets]
            model = frozen(estimators, recipe, training, classes, settled)
        gaps = np.asarray(np.isnan(features.values).any(axis=0))
        if settled and np.array_equal(gaps, settled.gaps):
            refusals = settled.refusals
        else:
            refusals = _refusals(model, estimators, features)
        model = replace(model, recipe=ready_for_new_rows(model.recipe, features, refusals))
        successor = copy(self)
        successor.settled = _Settled(way, gaps, refusals, model.recipe.faithful, model.libraries)
        notes += what_was_done(model.recipe, read)
        return Fit(model, notes=tuple(notes), successor=None if settled else successor)

    def _fitted(self, recipe: FrameRecipe, training: TrainingSet, y: Any) -> Any:
        estimator = repeatable(new_estimator(self.source, self.params), self.seed)
        original = training.features.original
        X = original.cut() if original and recipe.form else recipe.matrix(training.features)
        params = original.cut_params() if original else {}
        if self.table.has_groups and hasattr(estimator, "get_metadata_routing"):
            # Numbered by their first rows, so that no number tells of a group that is held out.
            _, first_rows, groups = np.unique(training.groups, True, True)
            fit_with_groups(estimator, X, y, first_rows[groups], params)
        else:
            estimator.fit(X, y, **params)
        return estimator

    def _require_method(self, estimator: Any, target_type: TargetType) -> None:
        # A meta-estimator may have the method only once it is fitted.
        if not target_type.numeric and not hasattr(estimator, "predict_proba"):
            if hasattr(estimator, "estimators") or hasattr(estimator, "final_estimator"):
                return
            raise OptionError(
                f"--model {quoted(self.name)} has no predict_proba, which {target_type} need.",
                "Use a classifier that has it, or wrap yours in scikit-learn's "
                "CalibratedClassifierCV. If the target holds numbers, use --task intervals.",
            )

    def _failure(self, what: str, failures: Sequence[Exception], rows: TrainingSet) -> Exception:
        original = rows.features.original
        if original and original.complaint:
            return original.complaint
        first, last = describe(failures[0]), describe(failures[-1])
        fix = "Check its settings, and that it takes these columns. Run with --debug to see more."
        if self.table.left_out:
            fix = (
                f"If it needs a column that was left out ({listed(self.table.left_out)}), name all "
                "its columns with --feature. Run with --debug to see more."
            )
        if "'groups'" in first:
            fix = "Say which rows belong together, with --group COL."
        if original and original.params:
            fix = (
                f"Check that its own fit takes {listed(original.params)}. In a pipeline, a "
                "parameter's name starts with its step's, as in ridge__sample_weight."
            )
        return OptionError(
            f"--model {quoted(self.name)} {what}. {first}"
            + ("" if last == first else f" With the table prepared for it: {last}"),
            fix,
        )


def _targets(training: TrainingSet, plain: bool) -> tuple[list[Any], Sequence[object], list[str]]:
    """The targets of each copy to fit, how those call the classes, and what to tell the user."""
    targets = training.targets if training.target_type.numeric else training.targets.astype(int)
    if training.target_type is TargetType.CLASSES:
        classes = np.arange(targets.shape[1]) if plain else np.array(training.classes)
        note = "Your estimator refuses the classes' names, so it gets 0, 1 and so on."
        return [classes[targets.argmax(axis=1)]], classes.tolist(), [note] * plain
    if targets.shape[1] == 1:
        return [targets[:, 0]], (), []
    note = "Your estimator takes one target, so each has its own copy."
    return list(targets.T) if plain else [targets], (), [note] * plain


def frozen(
    estimators: list[Any],
    recipe: FrameRecipe,
    rows: TrainingSet,
    classes: Sequence[object],
    settled: _Settled | None = None,
) -> Pickled:
    """The model that is saved. Unless their way is `settled`, raises what they do on predicting."""
    import cloudpickle

    payload, width = cloudpickle.dumps(estimators), rows.targets.shape[1]
    model = Pickled(
        payload=np.frombuffer(payload, dtype=np.uint8),
        recipe=replace(recipe, faithful=settled.faithful if settled else not recipe.form),
        probabilities=not rows.target_type.numeric,
        joint=rows.target_type is TargetType.CLASSES or len(estimators) < width,
        outputs=width // len(estimators),
        class_columns=_class_columns(estimators[0], list(map(str, classes))),
        libraries=settled.libraries if settled else _libraries(payload),
    )
    if settled:
        return model
    sample = rows.features.take(slice(_COMPARED_ROWS if recipe.form else _CHECKED_ROWS))
    predictions = model.apply(estimators, sample)
    if not np.isfinite(predictions[:_CHECKED_ROWS]).all():
        raise ValueError("It gives no finite predictions.")
    return _rebuilding_if_faithful(model, estimators, sample, predictions) if recipe.form else model


def _refusals(model: Pickled, estimators: list[Any], features: Features) -> Refusals:
    def accepts(recipe: FrameRecipe, rows: Features) -> bool:
        with suppress(Exception), warnings_dropped():
            return bool(np.isfinite(replace(model, recipe=recipe).apply(estimators, rows)).all())
        return False

    if model.recipe.preprocessor or not model.recipe.faithful:
        return Refusals()
    return probe(model.recipe, features, accepts, columns_of_each_step(estimators[0]))


def _rebuilding_if_faithful(
    model: Pickled, estimators: list[Any], sample: Features, predictions: Floats
) -> Pickled:
    """Allow X to be rebuilt only if that changes no prediction, so a file is never misread."""

    def agree(others: Floats) -> bool:
        slack = 1e-4 * np.nanmax(np.abs(predictions))  # Single precision is rebuilt as double.
        return bool(np.allclose(others, predictions, rtol=0, atol=slack, equal_nan=True))

    rebuilding = replace(model, recipe=replace(model.recipe, faithful=True))
    with suppress(Exception), warnings_dropped():
        rebuilt = rebuilding.apply(estimators, replace(sample, original=None))
        # An estimator that predicts at random does not agree with itself either.
        if agree(rebuilt) or not agree(model.apply(estimators, sample)):
            return rebuilding
    return model


def _class_columns(estimator: Any, classes: list[str]) -> tuple[int, ...]:
    known = trained_classes(estimator)
    if not (classes and known):
        return tuple(range(len(classes)))
    places = places_of_classes(classes, known)
    if np.all(places == len(known)):
        raise ValueError(f"Its classes are {listed(known)}, and the table's {listed(classes)}.")
    return tuple(np.where(places == len(known), NOT_PREDICTED, places).tolist())


def _libraries(payload: bytes) -> dict[str, str]:
    imported = [module for module in _distributions() if module in sys.modules]
    named = [module for module in imported if f"{module}.".encode() in payload]
    packages = {"python", *(_distributions()[module][0] for module in named)}
    return {package: installed_version(package) for package in sorted(packages)}


@cache
def _distributions() -> Mapping[str, list[str]]:
    return packages_distributions()
