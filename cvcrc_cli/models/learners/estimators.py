"""Getting the estimator that a user names, and what it says about itself before it is fitted."""

import copy
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cvcrc_cli.basics.captured_output import printing_aside
from cvcrc_cli.basics.errors import OptionError, quoted
from cvcrc_cli.basics.options import ModelOptions
from cvcrc_cli.basics.usercode import describe, import_named, names_code


@dataclass(frozen=True, kw_only=True)
class UserModel(ModelOptions):
    """Options whose estimator has been loaded, once for the whole job. `name` is its label."""

    source: Any
    """As the user gave it: a name to import, an estimator, its class, or a function."""
    estimator: Any
    """With `prefit` the trained one, and otherwise what each fold starts from."""
    discards_training: bool


def loaded(options: ModelOptions) -> ModelOptions:
    source, params = options.name, options.params
    if isinstance(options, UserModel) or not names_code(source):
        return options
    estimator = new_estimator(source, params, as_it_is=options.prefit)
    given = _resolved(source)
    return UserModel(
        **vars(replace(options, name=_label(source))),
        source=source,
        estimator=estimator,
        discards_training=_is_estimator(given) and _lost_training(given, estimator),
    )


def estimator_of(options: ModelOptions) -> Any:
    """To ask questions of. None for a built-in model."""
    return options.estimator if isinstance(options, UserModel) else None


def new_estimator(source: Any, params: Mapping[str, Any], as_it_is: bool = False) -> Any:
    """An untrained copy, unless it is wanted `as_it_is`."""
    with printing_aside():
        given = _resolved(source)
        try:
            if not _is_estimator(given):
                estimator = given(**params)
            else:
                estimator = given if as_it_is else _untrained_copy(given)
                if params and not as_it_is:
                    estimator.set_params(**params)
            if not _is_estimator(estimator):
                raise TypeError(f"{type(estimator).__name__} has neither fit nor predict")
        except Exception as error:
            raise OptionError(
                f"--model {quoted(_label(source))} gives no estimator. {describe(error)}",
                "Name an estimator, its class or a function that returns one, and check --param.",
            ) from error
    return estimator


def _resolved(source: Any) -> Any:
    return import_named(source) if isinstance(source, str) else source


def _label(source: Any) -> str:
    if isinstance(source, str):
        return source
    named = source if hasattr(source, "__qualname__") else type(source)
    public_module = str(named.__module__).split("._")[0]
    return f"{public_module}:{named.__qualname__}"


def _lost_training(original: Any, copied: Any) -> bool:
    """A frozen estimator keeps its training when it is copied."""

    def state(estimator: Any) -> set[str]:
        attributes = getattr(estimator, "__dict__", {}).items()
        return {name for name, value in attributes if value is not None and name[0] != "_"}

    return copied is not original and (
        bool(state(original) - state(copied))
        or (looks_trained(original) and not looks_trained(copied))
    )


def seeded(estimator: Any, seed: int) -> Any:
    settings = _settings(estimator)
    if unseeded := [k for k, v in settings.items() if k.endswith("random_state") and v is None]:
        estimator.set_params(**dict.fromkeys(unseeded, seed))
    return estimator


def is_classifier(estimator: Any) -> bool:
    with suppress(Exception):
        if kind := estimator.__sklearn_tags__().estimator_type:
            return bool(kind == "classifier")
    # A mixin that comes after BaseEstimator sets no tag.
    regresses = any(base.__name__ == "RegressorMixin" for base in type(estimator).__mro__)
    return hasattr(estimator, "predict_proba") and not regresses


def takes_a_kernel(estimator: Any) -> bool:
    """Whether its X is rows by training rows, as with `kernel="precomputed"`."""
    with suppress(Exception):
        return bool(estimator.__sklearn_tags__().input_tags.pairwise)
    return False


def looks_trained(estimator: Any) -> bool:
    """A no proves nothing: scikit-learn only looks for attributes that end in an underscore."""
    from sklearn.utils.validation import check_is_fitted

    with suppress(Exception):
        if hasattr(estimator, "is_fitted"):  # CatBoost.
            return bool(estimator.is_fitted())
        check_is_fitted(estimator)
        return True
    return False


def trained_columns(estimator: Any) -> list[str]:
    for attribute in ("feature_names_in_", "feature_names_"):
        names = getattr(estimator, attribute, None)
        if names is not None and all(isinstance(name, str) for name in names):
            return list(map(str, names))
    return []


def trained_classes(estimator: Any) -> list[str]:
    classes = getattr(estimator, "classes_", [])
    return (
        [str(label) for label in classes] if all(np.ndim(label) == 0 for label in classes) else []
    )


def trained_categories(estimator: Any) -> dict[int, list[Any]]:
    """For each column that LightGBM or XGBoost was trained on as a pandas category, its categories.

    They tell such a column by its dtype, and would take any other for the categories' codes.
    """
    with suppress(Exception):
        booster = estimator.booster_
        return dict(
            zip(booster.params["categorical_column"], booster.pandas_categorical, strict=True)
        )
    with suppress(Exception):
        columns = enumerate(estimator.get_booster().get_categories(export_to_arrow=True).to_arrow())
        return {place: own.to_pylist() for place, (_, own) in columns if own is not None}
    return {}


def columns_of_each_step(estimator: Any) -> list[set[str | int]]:
    """The names or places that each step of a fitted estimator's column transformers takes."""
    parts = [estimator, *_settings(estimator).values()]
    steps = [step for part in parts for step in getattr(part, "transformers_", ())]
    return [set(step[2]) for step in steps if isinstance(step[2], list | tuple)]


def columns_in_settings(estimator: Any) -> set[str]:
    """Every word in a list among its settings, which is where a pipeline names its columns."""
    lists = [value for value in _settings(estimator).values() if isinstance(value, list | tuple)]
    return set(_words_in(lists))


def _words_in(value: Any) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, list | tuple):
        is_step = isinstance(value, tuple) and len(value) > 1 and hasattr(value[1], "fit")
        for item in value[2:] if is_step else value:  # A step's own name is no column.
            yield from _words_in(item)


def _settings(estimator: Any) -> dict[str, Any]:
    return dict(estimator.get_params()) if hasattr(estimator, "get_params") else {}


def _is_estimator(value: Any) -> bool:
    methods = ("fit", "predict", "predict_proba")
    return not isinstance(value, type) and any(hasattr(value, method) for method in methods)


def _untrained_copy(estimator: Any) -> Any:
    if not hasattr(estimator, "get_params"):
        return copy.deepcopy(estimator)
    from sklearn.base import clone

    try:
        return clone(estimator)
    except RuntimeError:  # CatBoost copies its lists of columns, which `clone` takes for a fault.
        return type(estimator)(**copy.deepcopy(estimator.get_params(deep=False)))
