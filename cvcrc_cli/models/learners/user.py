"""A user's own scikit-learn-style estimator. It gets what it would get outside this tool."""

import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cache
from importlib.metadata import packages_distributions
from itertools import product
from typing import Any

import numpy as np

from cvcrc_cli.basics.captured_output import warnings_dropped, warnings_unless_it_fails
from cvcrc_cli.basics.errors import OptionError, listed, quoted
from cvcrc_cli.basics.schema import Features, TargetType
from cvcrc_cli.basics.threads import one_thread_each
from cvcrc_cli.basics.usercode import describe
from cvcrc_cli.models.fitted.frames import FrameRecipe
from cvcrc_cli.models.fitted.pickled import NOT_PREDICTED, Pickled, installed_version
from cvcrc_cli.models.learners import frame_recipes
from cvcrc_cli.models.learners.base import Fit, Learner, TrainingSet
from cvcrc_cli.models.learners.estimators import (
    UserModel,
    looks_trained,
    new_estimator,
    seeded,
    trained_classes,
    trained_columns,
)
from cvcrc_cli.tables.cells.words import match_words

_CHECKED_ROWS = 3


class UserEstimator(Learner):
    """Tries the table as it is first, and then ever more preparation."""

    defaults = None
    threaded = False

    def __init__(self, model: UserModel, seed: int) -> None:
        super().__init__(model.name, model.params, seed)
        self.source = model.source

    def learn(self, training: TrainingSet) -> Fit:
        self._require_method(self._new_estimator(), training.target_type)
        features, failures = training.features, []
        read = frame_recipes.as_read(features, training.stored)
        attempts = (  # Lazily, since the first nearly always works and the last is dear.
            (targets, notes, replace(recipe, as_array=as_array))
            for as_array in (False, True)
            for targets, notes in _ways_to_give_targets(training)
            for recipe in frame_recipes.recipes(features, read)
        )
        for targets, notes, recipe in attempts:
            try:
                with one_thread_each(), warnings_unless_it_fails():
                    estimators = [self._fitted(recipe, features, target) for target in targets]
                    classes = training.classes if not notes else range(len(training.classes))
                    model = _frozen(estimators, recipe, training, list(map(str, classes)))
            except Exception as error:
                failures += [] if recipe.as_array else [error]  # A last resort's would mislead.
                continue
            model = _ready_for_new_rows(model, estimators, features)
            return Fit(model, notes=(*notes, *frame_recipes.what_was_done(model.recipe, read)))
        raise self._failure("could not be fitted", failures) from failures[0]

    def as_trained(self, estimator: Any, rows: TrainingSet) -> Fit:
        """For `--prefit`. Every row validates, so none may supply a value for a gap."""
        self._require_method(estimator, rows.target_type)
        failures = []
        # scikit-learn warns of names if it was trained without them.
        unnamed = hasattr(estimator, "n_features_in_") and not trained_columns(estimator)
        for as_array, features in product((unnamed, not unnamed), _columns_to_try(estimator, rows)):
            read = frame_recipes.as_read(features, rows.stored)
            for recipe in frame_recipes.recipes(features, read):
                if recipe.preprocessor or any(column.fill is not None for column in recipe.columns):
                    continue
                recipe = replace(recipe, as_array=as_array)
                try:
                    model = _frozen([estimator], recipe, rows, list(map(str, rows.classes)))
                    predictions = model.apply(model.estimators, rows.features)
                except Exception as error:
                    failures += [error] if as_array == unnamed else []
                    continue
                return Fit(model, predictions, tuple(frame_recipes.what_was_done(recipe, read)))
        if looks_trained(estimator):
            raise self._failure("cannot predict these rows", failures) from failures[0]
        raise OptionError(
            f"--prefit needs a trained estimator. Either {quoted(self.name)} is not, or it cannot "
            f"take these columns. {describe(failures[0])}",
            "Fit it on other rows first, or drop --prefit. If it is trained, name its columns "
            "with --feature.",
        ) from failures[0]

    def _new_estimator(self) -> Any:
        return new_estimator(self.source, self.params)

    def _fitted(self, recipe: FrameRecipe, features: Features, target: Any) -> Any:
        estimator = seeded(self._new_estimator(), self.seed)
        estimator.fit(recipe.matrix(features), target)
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

    def _failure(self, what: str, failures: Sequence[Exception]) -> OptionError:
        first, last = describe(failures[0]), describe(failures[-1])
        return OptionError(
            f"--model {quoted(self.name)} {what}. {first}"
            + ("" if last == first else f" With the table prepared for it: {last}"),
            "If it needs a column that was left out, name all its columns with --feature. "
            "Run with --debug to see more.",
        )


def _columns_to_try(estimator: Any, rows: TrainingSet) -> Iterator[Features]:
    """Those that it was trained on. If it does not say, the table's own before any made here."""
    features = rows.features
    places = {column.name: place for place, column in enumerate(features.columns)}
    wanted = trained_columns(estimator)
    written = [typed.name for typed in rows.stored if typed.name in places]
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
    estimators: list[Any], recipe: FrameRecipe, rows: TrainingSet, classes: list[str]
) -> Pickled:
    """Raises whatever they do when they first predict."""
    import cloudpickle

    payload, width = cloudpickle.dumps(estimators), rows.targets.shape[1]
    model = Pickled(
        payload=np.frombuffer(payload, dtype=np.uint8),
        recipe=recipe,
        probabilities=not rows.target_type.numeric,
        joint=rows.target_type is TargetType.CLASSES or len(estimators) < width,
        outputs=width // len(estimators),
        class_columns=_class_columns(estimators[0], classes),
        libraries=_libraries(payload),
    )
    if not np.isfinite(model.apply(estimators, rows.features.take(slice(_CHECKED_ROWS)))).all():
        raise ValueError("It gives no finite predictions.")
    return model


def _class_columns(estimator: Any, classes: list[str]) -> tuple[int, ...]:
    known = trained_classes(estimator)
    if not (classes and known):
        return tuple(range(len(classes)))
    places = match_words(classes, known, loosely=True)
    if np.all(places == len(known)):
        raise ValueError(f"Its classes are {listed(known)}, and the table's {listed(classes)}.")
    return tuple(np.where(places == len(known), NOT_PREDICTED, places).tolist())


def _ready_for_new_rows(model: Pickled, estimators: list[Any], features: Features) -> Pickled:
    def accepts(recipe: FrameRecipe, rows: Features) -> bool:
        with suppress(Exception), warnings_dropped():
            return bool(np.isfinite(replace(model, recipe=recipe).apply(estimators, rows)).all())
        return False

    if model.recipe.preprocessor:
        return model
    return replace(model, recipe=frame_recipes.ready_for_new_rows(model.recipe, features, accepts))


def _libraries(payload: bytes) -> dict[str, str]:
    imported = [module for module in _distributions() if module in sys.modules]
    named = [module for module in imported if f"{module}.".encode() in payload]
    packages = {"python", *(_distributions()[module][0] for module in named)}
    return {package: installed_version(package) for package in sorted(packages)}


@cache
def _distributions() -> Mapping[str, list[str]]:
    return packages_distributions()
