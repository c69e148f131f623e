"""Getting the estimator that a user names, and what it says about itself before it is fitted."""

import copy
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cvcrc_cli.basics.arrays import Ints
from cvcrc_cli.basics.captured_output import printing_aside
from cvcrc_cli.basics.errors import OptionError, quoted
from cvcrc_cli.basics.notes import Notes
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

    def examine(self, notes: Notes, in_time: bool) -> None:
        """Refuse, or warn of, what would go wrong when it is fitted without each fold."""
        if self.prefit:
            return
        if _takes_a_kernel(self.estimator):
            raise OptionError(
                "Your estimator takes a precomputed kernel, which cannot be cut into folds.",
                "Pass the features, and give it the kernel as a function. Or train it on other "
                "rows and add --prefit.",
            )
        if self.discards_training:
            notes.warn(
                "Your estimator is trained already, and that training is discarded: a fresh copy "
                "is fitted for each fold. If it has never seen these rows, add --prefit to use it "
                "as it is."
            )
        kinds = (type(part).__name__ for part in parts_of(self.estimator, frozen_too=False))
        if not in_time and "TimeSeriesSplit" in kinds:
            notes.warn(
                "Your estimator has a TimeSeriesSplit, but gets its rows in random order, as the "
                "guarantee needs. For rows in time order, use --time COL."
            )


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
                estimator = given(**copy.deepcopy(params))
            else:
                estimator = given if as_it_is else _untrained_copy(given)
                if params and not as_it_is:
                    estimator.set_params(**copy.deepcopy(params))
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


def parts_of(thing: Any, frozen_too: bool = True, seen: set[int] | None = None) -> Iterator[Any]:
    """An estimator, and each estimator, booster and splitter that it holds, however deep."""
    seen = set() if seen is None else seen
    if id(thing) in seen or (type(thing).__name__ == "FrozenEstimator" and not frozen_too):
        return
    inner: Any = thing.values() if isinstance(thing, dict) else ()
    if isinstance(thing, list | tuple):
        inner = thing
    elif _is_estimator(thing) or (hasattr(thing, "get_n_splits") and not isinstance(thing, type)):
        yield thing
        inner = list(getattr(thing, "__dict__", {}).values())
    seen.add(id(thing))
    for part in inner:
        yield from parts_of(part, frozen_too, seen)


def repeatable(estimator: Any, seed: int) -> Any:
    """The same estimator, with the seed and one thread wherever it leaves those open."""
    for part in parts_of(estimator, frozen_too=False):
        settings = _settings(part)
        unset = {name: seed for name in settings if name.endswith("random_state")}
        unset |= {name: 1 for base in type(part).__mro__ if (name := _threads_setting(base))}
        if unset := {name: value for name, value in unset.items() if settings.get(name) is None}:
            part.set_params(**unset)
        if hasattr(part, "get_n_splits") and getattr(part, "random_state", seed) is None:
            part.random_state = seed
    return estimator


def _threads_setting(kind: type) -> str | None:
    """Unless it is set, these libraries take every core, whatever limit the process has."""
    return {"LGBMModel": "n_jobs", "CatBoost": "thread_count"}.get(kind.__name__)


def fit_with_groups(estimator: Any, X: Any, y: Any, groups: Ints, params: dict[str, Any]) -> None:
    """Fit it, and give the groups to any part that asks for them, as a `GroupKFold` does."""
    from sklearn import config_context
    from sklearn.utils.metadata_routing import get_routing_for_object

    def asks(part: Any, method: str) -> bool:
        with suppress(NotImplementedError):
            return bool(get_routing_for_object(part).consumes(method, ["groups"]))
        return False

    is_a_search = hasattr(estimator, "refit") and hasattr(estimator, "error_score")
    directly = is_a_search and asks(estimator.cv, "split")
    if any(name.endswith("groups") for name in params) or not (directly or asks(estimator, "fit")):
        estimator.fit(X, y, **params)
        return
    # Only a search takes them without metadata routing.
    with config_context(enable_metadata_routing=None if directly else True):
        estimator.fit(X, y, groups=groups, **params)


def is_classifier(estimator: Any) -> bool:
    with suppress(Exception):
        if kind := estimator.__sklearn_tags__().estimator_type:
            return bool(kind == "classifier")
    # A mixin that comes after BaseEstimator sets no tag.
    regresses = any(base.__name__ == "RegressorMixin" for base in type(estimator).__mro__)
    return hasattr(estimator, "predict_proba") and not regresses


def _takes_a_kernel(estimator: Any) -> bool:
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
    for attribute in ("feature_names_in_", "feature_names_", "feature_name"):
        names: Any = getattr(estimator, attribute, None)
        names = names() if callable(names) else names  # LightGBM's own booster.
        if np.ndim(names) == 1 and all(isinstance(name, str) for name in names):
            return list(map(str, names))
    return []


def trained_classes(estimator: Any) -> list[str]:
    classes = getattr(estimator, "classes_", [])
    return (
        [str(label) for label in classes] if all(np.ndim(label) == 0 for label in classes) else []
    )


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
