"""A user's estimator that is trained already, and the columns as it was trained on them."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np

from cvcrc_cli.basics.errors import OptionError, listed, quoted
from cvcrc_cli.basics.notes import Notes
from cvcrc_cli.basics.schema import Features, Kind
from cvcrc_cli.basics.usercode import describe
from cvcrc_cli.models.fitted.frames import FrameColumn, FrameRecipe, as_word, words_and_codes
from cvcrc_cli.models.fitted.pickled import Pickled
from cvcrc_cli.models.learners.base import Fit, TrainingSet
from cvcrc_cli.models.learners.estimators import UserModel, looks_trained, parts_of, trained_columns
from cvcrc_cli.models.learners.preparation import (
    Preparation,
    as_read,
    preparations,
    what_was_done,
    with_categories,
)
from cvcrc_cli.models.learners.user import UserEstimator, UsersTable, frozen

Categories = dict[str, list[Any] | None]
"""By their names, the columns that were pandas categories. None where those were not saved."""
_ROWS_TO_CHECK_CODES = 1_000
_OUTSIDE = (
    "Or pass it in Python with the X that it takes, or predict outside and use --model given."
)


class TrainedEstimator(UserEstimator):
    """For `--prefit`. Every row validates, so none may supply a value for a gap."""

    def __init__(self, model: UserModel, table: UsersTable, notes: Notes) -> None:
        super().__init__(model, 0, table)
        self.estimator, self.notes = model.estimator, notes

    def learn(self, training: TrainingSet) -> Fit:
        self._require_method(self.estimator, training.target_type)
        failures: list[Exception] = []
        for recipe, read, guessed in self._recipes(training.features):
            try:
                model = frozen([self.estimator], recipe, training, training.classes)
                predictions = model.apply(model.estimators, training.features)
            except Exception as error:
                failures.append(error)
                continue
            for name in guessed:
                self._check_codes(model, training.take(slice(_ROWS_TO_CHECK_CODES)), name)
            return Fit(model, predictions, tuple(what_was_done(recipe, read)))
        if looks_trained(self.estimator):
            raise self._failure("cannot predict these rows", failures[:1], training) from failures[
                0
            ]
        raise OptionError(
            f"--prefit needs a trained estimator. Either {quoted(self.name)} is not, or it cannot "
            f"take these columns. {describe(failures[0])}",
            "Fit it on other rows first, or drop --prefit. If it is trained, name its columns "
            "with --feature.",
        ) from failures[0]

    def _recipes(
        self, every: Features
    ) -> Iterator[tuple[FrameRecipe, list[FrameColumn], list[str]]]:
        """Each recipe, the columns as they were read, and those whose categories are a guess."""
        if every.original:
            read = as_read(every, self.table.stored)
            yield Preparation("as given").recipe(every, read), read, []
            if every.original.complaint:
                return
        parts = list(parts_of(self.estimator))
        boosters = list(filter(_has_categories, parts))
        # scikit-learn warns of names if it was trained without them.
        unnamed = hasattr(self.estimator, "n_features_in_") and not trained_columns(self.estimator)
        # A booster would take an array's values for the codes of its categories, unless a step in
        # front of it makes those.
        has_steps = any(hasattr(part, "transform") for part in parts)
        forms = [unnamed and has_steps] if boosters else [unnamed, not unnamed]
        for as_array, features in product(forms, self._columns_to_try(every)):
            read = as_read(features, self.table.stored)
            categories = {n: own for b in boosters for n, own in _categories(b, features).items()}
            guessed = [name for name, own in categories.items() if not own]
            typed = [
                with_categories(own, categories[own.name] or _in_usual_order(features, place))
                if own.name in categories
                else own
                for place, own in enumerate(read)
            ]
            for columns in (typed, read) if categories and has_steps else (typed,):
                unfit = ("numbers", "floats") if categories else ("numbers",)
                for each in preparations(features, columns):
                    if each.types not in unfit and each.filled != "all":
                        recipe = replace(each, as_array=as_array).recipe(features, columns)
                        yield recipe, read, guessed if columns is typed else []

    def _columns_to_try(self, features: Features) -> Iterator[Features]:
        """Those that it was trained on. If it does not say, the table's own come first."""
        places = {column.name: place for place, column in enumerate(features.columns)}
        wanted = trained_columns(self.estimator)
        written = [typed.name for typed in self.table.stored if typed.name in places]
        choices = [wanted] if wanted and {*wanted} <= {*places} else [written, list(places)]
        for names in dict.fromkeys(map(tuple, filter(None, choices))):
            chosen = [places[name] for name in names]
            yield Features(features.values[:, chosen], tuple(features.columns[p] for p in chosen))

    def _check_codes(self, model: Pickled, rows: TrainingSet, name: str) -> None:
        """Refuse guessed codes if others, chosen on half of the rows, halve the rest's error."""
        place = [column.name for column in rows.features.columns].index(name)
        rows = rows.take(~np.isnan(rows.features.values[:, place]))
        values, errors = rows.features.values.copy(), []
        present, own = np.unique(values[:, place], return_inverse=True)
        for values[:, place] in present:
            predicted = model.predict(rows.features.with_values(values))
            errors.append(np.sum((predicted - rows.targets) ** 2, axis=1))
        by_code, totals = np.transpose(errors), np.zeros((len(present), len(present)))
        np.add.at(totals, own[::2], by_code[::2])
        rest = np.arange(1, len(own), 2)
        guessed, best = (by_code[rest, codes[rest]].sum() for codes in (own, totals.argmin(1)[own]))
        cause = f"Your XGBoost model did not save the order of the categories in {quoted(name)}"
        fix = f"Train it again with XGBoost 3.1 or later. {_OUTSIDE}"
        if best < guessed / 2:
            raise OptionError(f"{cause}, and it is not their sorted order.", fix)
        self.notes.warn(f"{cause}, so they are taken to be these rows' own, sorted. {fix}")


def _has_categories(part: Any) -> bool:
    is_xgboost = hasattr(part, "save_raw") and "c" in (part.feature_types or ())
    return is_xgboost or bool(getattr(part, "pandas_categorical", None))


def _categories(booster: Any, features: Features) -> Categories:
    """LightGBM and XGBoost know a category by its dtype, and take other values for its codes."""
    is_xgboost = hasattr(booster, "save_raw")
    places = _places(booster.feature_names if is_xgboost else booster.feature_name(), features)
    found: dict[int, list[Any] | None]
    if is_xgboost:
        found = {index: None for index, kind in enumerate(booster.feature_types) if kind == "c"}
        with suppress(Exception):  # Before 3.1 it saved none.
            saved = booster.get_categories(export_to_arrow=True).to_arrow()
            found = {index: saved[index][1].to_pylist() for index in found}
    else:
        found = dict(_of_lightgbm(booster, features, places))
    return {features.columns[places[i]].name: own for i, own in found.items() if i in places}


def _places(names: Sequence[str], features: Features) -> dict[int, int]:
    """For each of a booster's columns, the feature. A pipeline may have put a step's name first."""
    own = {column.name.replace(" ", "_"): place for place, column in enumerate(features.columns)}
    found = (
        own.get(n, own.get(n.partition("__")[2])) for n in (n.replace(" ", "_") for n in names)
    )
    by_name = {index: place for index, place in enumerate(found) if place is not None}
    return by_name or (dict(enumerate(range(len(own)))) if len(names) == len(own) else {})


def _of_lightgbm(
    booster: Any, features: Features, places: dict[int, int]
) -> Iterator[tuple[int, list[Any]]]:
    """It saves the lists of categories in order, but which column has each only if unordered."""
    lists, names = booster.pandas_categorical, booster.feature_name()
    ranges = booster.dump_model(num_iteration=1)["feature_infos"]

    def may_hold(index: int, categories: list[Any]) -> bool:
        if index not in places or ranges.get(names[index], {}).get("max_value", 0) >= len(
            categories
        ):
            return False
        words = words_and_codes(features.columns[places[index]], features.values[:, places[index]])
        return not set(words[0]).isdisjoint(map(as_word, categories))

    def first_that_may(step: int) -> list[int]:
        indices = iter(sorted(places)[::step])
        return [next((i for i in indices if may_hold(i, own)), -1) for own in lists[::step]][::step]

    declared = booster.params.get("categorical_column", booster.params.get("categorical_feature"))
    read_so = [i for i, place in places.items() if features.columns[place].kind is Kind.CATEGORY]
    earliest, latest = first_that_may(1), first_that_may(-1)
    for indices in (declared or [], read_so, earliest if earliest == latest else []):
        if len(indices) == len(lists) and all(map(may_hold, indices, lists)):
            return zip(indices, lists, strict=True)
    if -1 in earliest:
        return iter(())
    doubtful = [features.columns[places[index]].name for index in sorted({*earliest, *latest})]
    raise OptionError(
        "Your LightGBM model did not save which columns held its ordered categories. They may be "
        f"any of {listed(doubtful)}.",
        f"Name each of its categories with --categorical COL. {_OUTSIDE}",
    )


def _in_usual_order(features: Features, place: int) -> list[Any]:
    """The categories that pandas would make of a column. Whole numbers from 0 are their codes."""
    words = words_and_codes(features.columns[place], features.values[:, place])[0]
    if not all(word.isdecimal() for word in words):
        return list(words)
    numbers = sorted(map(int, words))
    return list(range(numbers[-1] + 1)) if numbers and not numbers[0] else numbers
