"""A user's own scikit-learn-style estimator. It gets what it would get outside this tool."""

import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from copy import copy
from dataclasses import dataclass, replace
from functools import cache, partial
from importlib.metadata import packages_distributions
from itertools import chain, product
from typing import Any, NamedTuple

import numpy as np

from cvcrc_cli.basics.arrays import Floats
from cvcrc_cli.basics.captured_output import warnings_dropped, warnings_unless_it_fails
from cvcrc_cli.basics.errors import OptionError, listed, quoted
from cvcrc_cli.basics.schema import Features, TargetType
from cvcrc_cli.basics.threads import one_thread_each
from cvcrc_cli.basics.usercode import describe
from cvcrc_cli.models.fitted.frames import FrameColumn, FrameRecipe
from cvcrc_cli.models.fitted.pickled import NOT_PREDICTED, Pickled, installed_version
from cvcrc_cli.models.learners import frame_recipes
from cvcrc_cli.models.learners.base import Fit, Learner, TrainingSet
from cvcrc_cli.models.learners.estimators import (
    UserModel,
    columns_of_each_step,
    looks_trained,
    new_estimator,
    seeded,
    trained_categories,
    trained_classes,
    trained_columns,
)
from cvcrc_cli.models.learners.frame_recipes import Refusals

_CHECKED_ROWS = 3
"""A fit must predict this many of its rows to count as a success."""
_COMPARED_ROWS = 32
"""On this many rows, a rebuilt X must give the predictions of the caller's own."""
_AS_GIVEN = -1
"""The step of preparation that is none: the estimator gets the caller's own X."""


class _Way(NamedTuple):
    """A way to hand the rows over, by the numbers of its form of targets and of its recipe."""

    as_array: bool
    targets: int
    step: int


@dataclass(frozen=True)
class _Attempt:
    way: _Way
    recipe: FrameRecipe
    targets: list[Any]
    """One entry for each copy of the estimator that is fitted."""
    notes: tuple[str, ...]


@dataclass(frozen=True)
class _WorkedOut:
    """What the first fit found out about the estimator. It holds no value from any row."""

    way: _Way
    refusals: Refusals
    faithful: bool
    libraries: dict[str, str]


@dataclass(frozen=True)
class UsersTable:
    """What a user's estimator needs to know of the table, besides a training set's rows."""

    stored: tuple[FrameColumn, ...] = ()
    """The features' types as pandas would read them."""
    left_out: tuple[str, ...] = ()
    """The columns that are no features, which the estimator may miss."""
    has_groups: bool = False


class UserEstimator(Learner):
    """Tries the caller's X or the table as it is first, and then ever more preparation."""

    defaults = None
    threaded = False
    has_a_successor = True

    def __init__(self, model: UserModel, seed: int, table: UsersTable = UsersTable()) -> None:
        super().__init__(model.name, model.params, seed)
        self.source, self.table = model.source, table
        self.known: _WorkedOut | None = None

    def learn(self, training: TrainingSet) -> Fit:
        if not self.known:
            self._require_method(self._new_estimator(), training.target_type)
        features, failures = training.features, []
        read = frame_recipes.as_read(features, self.table.stored)
        attempts = _attempts(training, read)
        if known := self.known:  # The others are still there, for a fit whose rows differ in kind.
            attempts = chain(_attempts(training, read, known.way), attempts)
        for attempt in attempts:
            inherited = known if known and known.way == attempt.way else None
            try:
                with one_thread_each(), warnings_unless_it_fails():
                    estimators = [self._fitted(attempt, features, y) for y in attempt.targets]
                    classes = range(len(training.classes)) if attempt.notes else training.classes
                    model = _frozen(estimators, attempt.recipe, training, classes, inherited)
            except Exception as error:
                failures += (
                    [] if attempt.way.as_array else [error]
                )  # A last resort's would mislead.
                continue
            model, refusals = _ready_for_new_rows(model, estimators, features, inherited)
            successor = copy(self)
            successor.known = _WorkedOut(
                attempt.way, refusals, model.recipe.faithful, model.libraries
            )
            notes = (*attempt.notes, *frame_recipes.what_was_done(model.recipe, read))
            return Fit(model, notes=notes, successor=None if known else successor)
        raise self._failure("could not be fitted", failures, training) from failures[0]

    def as_trained(self, estimator: Any, rows: TrainingSet) -> Fit:
        """For `--prefit`. Every row validates, so none may supply a value for a gap."""
        self._require_method(estimator, rows.target_type)
        failures = []
        for recipe, read, is_a_last_resort in _recipes_for_trained(estimator, rows, self.table):
            try:
                model = _frozen([estimator], recipe, rows, rows.classes, None)
                predictions = model.apply(model.estimators, rows.features)
            except Exception as error:
                failures += [] if is_a_last_resort else [error]
                continue
            return Fit(model, predictions, tuple(frame_recipes.what_was_done(recipe, read)))
        if looks_trained(estimator):
            raise self._failure("cannot predict these rows", failures, rows) from failures[0]
        raise OptionError(
            f"--prefit needs a trained estimator. Either {quoted(self.name)} is not, or it cannot "
            f"take these columns. {describe(failures[0])}",
            "Fit it on other rows first, or drop --prefit. If it is trained, name its columns "
            "with --feature.",
        ) from failures[0]

    def _new_estimator(self) -> Any:
        return new_estimator(self.source, self.params)

    def _fitted(self, attempt: _Attempt, features: Features, y: Any) -> Any:
        estimator, original = seeded(self._new_estimator(), self.seed), features.original
        X = original.cut() if original and attempt.recipe.form else attempt.recipe.matrix(features)
        estimator.fit(X, y, **(original.cut_params() if original else {}))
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


def _attempts(
    training: TrainingSet, read: list[FrameColumn], only: _Way | None = None
) -> Iterator[_Attempt]:
    """Lazily, since the first nearly always works and the last is dear."""
    features, original = training.features, training.features.original
    all_targets = list(enumerate(_ways_to_give_targets(training)))
    if original and not (only and only.step != _AS_GIVEN):
        recipe = frame_recipes.like_the_original(features, original, read)
        for number, (targets, notes) in all_targets:
            if (way := _Way(False, number, _AS_GIVEN)) == (only or way):
                yield _Attempt(way, recipe, targets, notes)
    if (only and only.step == _AS_GIVEN) or (original and original.complaint):
        return
    for as_array, (number, (targets, notes)) in product((False, True), all_targets):
        if only and (as_array, number) != only[:2]:
            continue
        for step, recipe in frame_recipes.recipes(features, read):
            if (way := _Way(as_array, number, step)) == (only or way):
                yield _Attempt(way, replace(recipe, as_array=as_array), targets, notes)


def _recipes_for_trained(
    estimator: Any, rows: TrainingSet, table: UsersTable
) -> Iterator[tuple[FrameRecipe, list[FrameColumn], bool]]:
    """Each recipe, the columns as they were read, and whether it is a last resort."""
    if original := rows.features.original:
        read = frame_recipes.as_read(rows.features, table.stored)
        yield frame_recipes.like_the_original(rows.features, original, read), read, False
        if original.complaint:
            return
    # scikit-learn warns of names if it was trained without them.
    unnamed = hasattr(estimator, "n_features_in_") and not trained_columns(estimator)
    categories = trained_categories(estimator)
    forms = (False,) if categories else (unnamed, not unnamed)
    for as_array, features in product(forms, _columns_to_try(estimator, rows, table)):
        read = frame_recipes.as_read(features, table.stored)
        typed = [
            frame_recipes.with_categories(own, categories[place]) if place in categories else own
            for place, own in enumerate(read)
        ]
        for _, recipe in frame_recipes.recipes(features, typed):
            if not (recipe.preprocessor or any(own.fill is not None for own in recipe.columns)):
                yield replace(recipe, as_array=as_array), read, as_array != forms[0]


def _columns_to_try(estimator: Any, rows: TrainingSet, table: UsersTable) -> Iterator[Features]:
    """Those that it was trained on. If it does not say, the table's own before any made here."""
    features = rows.features
    places = {column.name: place for place, column in enumerate(features.columns)}
    wanted = trained_columns(estimator)
    written = [typed.name for typed in table.stored if typed.name in places]
    choices = [wanted] if wanted and {*wanted} <= {*places} else [written, list(places)]
    for names in dict.fromkeys(map(tuple, filter(None, choices))):
        chosen = [places[name] for name in names]
        yield Features(features.values[:, chosen], tuple(features.columns[p] for p in chosen))


def _ways_to_give_targets(training: TrainingSet) -> Iterator[tuple[list[Any], tuple[str, ...]]]:
    """The targets of each estimator to fit, and what to tell the user."""
    targets = training.targets if training.target_type.numeric else training.targets.astype(int)
    if training.target_type is TargetType.CLASSES:
        indices = targets.argmax(axis=1)
        yield [np.array(training.classes)[indices]], ()
        yield [indices], ("Your estimator refuses the classes' names, so it gets 0, 1 and so on.",)
    elif targets.shape[1] == 1:
        yield [targets[:, 0]], ()
    else:
        yield [targets], ()
        yield list(targets.T), ("Your estimator takes one target, so each has its own copy.",)


def _frozen(
    estimators: list[Any],
    recipe: FrameRecipe,
    rows: TrainingSet,
    classes: Sequence[object],
    known: _WorkedOut | None,
) -> Pickled:
    """Unless their way is `known` to work, raises whatever they do when they first predict."""
    import cloudpickle

    payload, width = cloudpickle.dumps(estimators), rows.targets.shape[1]
    model = Pickled(
        payload=np.frombuffer(payload, dtype=np.uint8),
        recipe=replace(recipe, faithful=known.faithful if known else not recipe.form),
        probabilities=not rows.target_type.numeric,
        joint=rows.target_type is TargetType.CLASSES or len(estimators) < width,
        outputs=width // len(estimators),
        class_columns=_class_columns(estimators[0], list(map(str, classes))),
        libraries=known.libraries if known else _libraries(payload),
    )
    if known:
        return model
    sample = rows.features.take(slice(_COMPARED_ROWS if recipe.form else _CHECKED_ROWS))
    predictions = model.apply(estimators, sample)
    if not np.isfinite(predictions[:_CHECKED_ROWS]).all():
        raise ValueError("It gives no finite predictions.")
    return _rebuilding_if_faithful(model, estimators, sample, predictions) if recipe.form else model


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
    from cvcrc_cli.tables.cells.words import match_words

    places = match_words(classes, known, loosely=True)
    if np.all(places == len(known)):
        raise ValueError(f"Its classes are {listed(known)}, and the table's {listed(classes)}.")
    return tuple(np.where(places == len(known), NOT_PREDICTED, places).tolist())


def _ready_for_new_rows(
    model: Pickled, estimators: list[Any], features: Features, known: _WorkedOut | None
) -> tuple[Pickled, Refusals]:
    def accepts(recipe: FrameRecipe, rows: Features) -> bool:
        with suppress(Exception), warnings_dropped():
            return bool(np.isfinite(replace(model, recipe=recipe).apply(estimators, rows)).all())
        return False

    if model.recipe.preprocessor or not model.recipe.faithful:
        return model, Refusals()
    steps, before = partial(columns_of_each_step, estimators[0]), known.refusals if known else None
    refusals = frame_recipes.probe(model.recipe, features, accepts, before, steps)
    recipe = frame_recipes.ready_for_new_rows(model.recipe, features, refusals)
    return replace(model, recipe=recipe), refusals


def _libraries(payload: bytes) -> dict[str, str]:
    imported = [module for module in _distributions() if module in sys.modules]
    named = [module for module in imported if f"{module}.".encode() in payload]
    packages = {"python", *(_distributions()[module][0] for module in named)}
    return {package: installed_version(package) for package in sorted(packages)}


@cache
def _distributions() -> Mapping[str, list[str]]:
    return packages_distributions()
