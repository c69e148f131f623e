"""The proof's own identity, for every design.

Of K + 1 folds, calibrate once without fold k and once without fold j, each from scratch. The first
run's model for fold j and the second's for fold k have seen the same rows, so they must agree.
"""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from sklearn.compose import make_column_transformer
from sklearn.linear_model import Ridge
from sklearn.naive_bayes import GaussianNB
from sklearn.neighbors import KNeighborsRegressor, RadiusNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder
from sklearn.tree import DecisionTreeRegressor

import cvcrc_cli as cv
from cvcrc_cli.basics.notes import Notes
from cvcrc_cli.calibration.fitting.combinations import checked_settings
from cvcrc_cli.models.designs import DESIGNS
from cvcrc_cli.models.designs.bags import Bags
from cvcrc_cli.models.learners.effects import backfitting, levels, texts
from cvcrc_cli.models.learners.user import UserEstimator
from cvcrc_cli.tables.cells.features import read_features
from cvcrc_cli.tables.sources.opening import open_table
from tests import user_code
from tests.support import SERIAL, advert_table, class_table, linear_table, mixed_table, settings
from tests.validity.test_bags import planned

pytestmark = pytest.mark.filterwarnings("ignore")
FOLDS, FOLD_SIZE, SPARE = 7, 6, 12
ROWS = FOLDS * FOLD_SIZE + SPARE
FOLD = np.append(np.arange(FOLDS).repeat(FOLD_SIZE), [np.nan] * SPARE)
J, K = 0, 1
LACKING = np.random.default_rng(3).random((40, FOLDS)) < 0.45
LACKING[0, :3] = False, True, True  # The first bag of one run lacks fold 2, and the other's has it.
LACKING[1, :3] = True, False, False


def model_for(fold, without, table, design, model, **options):
    """What the model for one fold predicts, in the run that lacks another."""
    rows = table.assign(fold=FOLD)[without != FOLD].reset_index(drop=True)
    options = {"targets": ["y"], "fold": "fold", "alpha": 0.4} | options
    prepared, plan = planned(rows, model=model, **options)
    if design == "rescaled":  # A trained model takes no column of folds, so it comes in only now.
        prepared = replace(prepared, settings=checked_settings(settings(model, prefit=True)))
    bags = Bags(np.delete(LACKING[LACKING[:, without]], without, axis=1))
    plan = replace(plan, design=bags if design == "bags" else DESIGNS[design]())
    with open_table(table, cv.ReadOptions(), Notes()) as every:
        new = read_features(every.whole(every.names.all), prepared.inputs.features)
    predicted = prepared.train(plan, SERIAL).models.predict(new)
    parts = [predicted.centres, predicted.scales, predicted.scales_below]
    if predicted.distributions:
        parts += predicted.distributions.ends(*parts[:2], np.array(2.5), "both", predicted.anchors)
    parts = np.broadcast_arrays(*parts)
    return np.array(parts)[:, fold - (fold > without)]


def difference(table, design, model, **options):
    first = model_for(J, K, table, design, model, **options)
    second = model_for(K, J, table, design, model, **options)
    assert np.array_equal(np.isnan(first), np.isnan(second)) and np.isnan(first).mean() < 0.2
    return np.nanmax(np.abs(first - second))


def with_copies():
    table = linear_table(ROWS)
    table.iloc[[0, 7, 8, 20]] = table.iloc[[30, 30, 45, 1]].to_numpy()
    return table


def with_one_gap():
    table = linear_table(ROWS)
    return table.assign(a=table.a.mask(table.index == 0))


def with_an_odd_code():
    """Nearest neighbours take text such as "30" for a number, unless they also meet a "7b"."""
    codes = np.resize(["1", "2", "30"], ROWS).astype(object)
    codes[[K * FOLD_SIZE, 2 * FOLD_SIZE]] = "7b"
    return linear_table(ROWS).assign(code=pd.Categorical(codes))


def with_far_rows():
    """Some rows have only one or two neighbours, which some bags lack."""
    table = linear_table(ROWS)
    table.loc[[2 * FOLD_SIZE, 3 * FOLD_SIZE], "a"] = 50.0
    table.loc[[K * FOLD_SIZE, 4 * FOLD_SIZE, 5 * FOLD_SIZE], "b"] = 50.0
    return table


def strict_encoder():
    columns = make_column_transformer((OneHotEncoder(), ["rooms"]), remainder="passthrough")
    return make_pipeline(columns, Ridge())


def with_a_rare_number():
    rooms = np.resize([1, 2], ROWS)
    rooms[[K * FOLD_SIZE, 4 * FOLD_SIZE, 2 * FOLD_SIZE]] = 9
    return linear_table(ROWS).assign(rooms=rooms)


CASES = {
    "gaps and categories": (mixed_table(ROWS), DecisionTreeRegressor(max_features=0.5)),
    "copies": (with_copies(), DecisionTreeRegressor(splitter="random")),
    "classes": (class_table(ROWS), GaussianNB()),
    "one gap": (with_one_gap(), KNeighborsRegressor(3)),
    "an odd code": (with_an_odd_code(), KNeighborsRegressor(3)),
}


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("design", sorted(DESIGNS.keys() - {"prefit", "rescaled", "trunk"}))
def test_two_runs_agree_on_a_users_estimator(design, case):
    assert difference(CASES[case][0], design, CASES[case][1]) < 1e-9


@pytest.mark.parametrize("table", [mixed_table(ROWS), with_copies(), class_table(ROWS)])
@pytest.mark.parametrize("design", ["refits", "trunk"])
def test_two_runs_agree_on_the_default_model(design, table):
    assert difference(table, design, "auto") < 1e-4  # Its weights are kept in single precision.


@pytest.mark.parametrize("exact_rows", [0, 1_200])
@pytest.mark.parametrize(
    ("design", "model"), [("refits", "auto"), ("trunk", "auto"), ("bags", "ridge")]
)
def test_two_runs_agree_on_texts_and_rare_levels(design, model, exact_rows, monkeypatch):
    """Each run's lists have texts and levels that only its held-out rows have."""
    for module in (backfitting, levels):
        monkeypatch.setattr(module, "MOST_LEVELS", 3)
    monkeypatch.setattr(texts, "_MOST_EXACT_ROWS", exact_rows)
    shops = [f"s{row % 11}" if row % 6 else f"only {row}" for row in range(ROWS)]
    table = advert_table(ROWS).assign(shop=shops)
    assert difference(table, design, model, text="advert") < 1e-3


def test_two_runs_agree_on_a_trained_models_scale_and_distribution():
    other = linear_table(30, seed=1)
    assert difference(with_copies(), "rescaled", Ridge().fit(other[[*"abc"]], other.y)) < 1e-9


def test_a_trained_model_is_the_same_whatever_rows_validate_it():
    runs = (
        planned(rows, model=user_code.trained_mean, prefit=True)
        for rows in (linear_table(30), linear_table(30, seed=1))
    )
    first, second = (rows.train(plan, SERIAL).held_out.predicted for rows, plan in runs)
    np.testing.assert_array_equal(first.centres, second.centres)


@pytest.mark.parametrize(
    ("table", "model"),
    [(with_far_rows(), RadiusNeighborsRegressor(4.0)), (with_a_rare_number(), strict_encoder())],
)
def test_a_bag_stays_though_it_has_no_answer_for_a_held_out_row(table, model):
    assert difference(table, "bags", model) < 1e-9


def test_a_bag_that_lacks_the_odd_code_must_not_settle_the_preparation(monkeypatch):
    monkeypatch.setattr(UserEstimator, "can_settle_on", lambda *_: True)
    with pytest.raises(cv.CvcrcError, match="7b"):
        difference(with_an_odd_code(), "bags", KNeighborsRegressor(3))


def test_a_row_that_some_bags_refuse_gets_a_set_and_one_that_all_refuse_gets_their_error():
    table = linear_table(60).assign(rooms=[9, 9, *np.resize([1, 2], 58)])
    X = table.drop(columns="y")
    model = cv.RiskControlRegressor(strict_encoder(), random_state=1).fit(X, table.y)
    assert any(9 not in each[0].transformers_[0][1].categories_[0] for each in model.estimators_)
    alone = pd.DataFrame([model.predict_interval(X[row : row + 1])[0] for row in range(3)])
    np.testing.assert_allclose(model.predict_interval(X)[:3], alone)
    with pytest.raises(ValueError, match="unknown categories"):
        model.predict(X.assign(rooms=7))
