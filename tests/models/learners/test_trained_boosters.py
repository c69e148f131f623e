"""A trained booster gets its categories as it had them, however it is wrapped."""

import lightgbm
import numpy as np
import pandas as pd
import pytest
import xgboost
from sklearn.compose import TransformedTargetRegressor, make_column_transformer
from sklearn.ensemble import VotingRegressor
from sklearn.frozen import FrozenEstimator
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler

import cvcrc_cli as cv

pytestmark = pytest.mark.filterwarnings("ignore")
RANDOM = np.random.default_rng(0)
SHOPS = [4, 1, 3, 2]
TABLE = pd.DataFrame({"size": RANDOM.normal(size=400), "shop no": RANDOM.choice(SHOPS, 400)})
Y = TABLE["shop no"].map({1: 0, 2: 50, 3: 10, 4: 80}) + TABLE["size"]


def typed(table, ordered=False, categories=SHOPS):
    return table.astype({"shop no": pd.CategoricalDtype(categories, ordered)})


def light():
    return lightgbm.LGBMRegressor(n_estimators=20, min_data_per_group=5, verbose=-1, n_jobs=1)


def extreme():
    return xgboost.XGBRegressor(n_estimators=10, enable_categorical=True, n_jobs=1)


def reordering():
    steps = make_column_transformer(("passthrough", ["shop no"]), (StandardScaler(), ["size"]))
    return steps.set_output(transform="pandas")


class Holder:
    def __init__(self, inner):
        self.inner = inner

    def fit(self, X, y):
        self.inner.fit(X, y)
        return self

    def predict(self, X):
        return self.inner.predict(X)


WRAPPERS = {
    "search": lambda booster: GridSearchCV(booster, {"max_depth": [3]}, cv=2),
    "pipeline": lambda booster: make_pipeline(reordering(), booster),
    "target": TransformedTargetRegressor,
    "voting": lambda booster: VotingRegressor([("only", booster)]),
    "own class": Holder,
}


def through_us(trained, table, tmp_path, **read):
    table.assign(y=Y).to_csv(tmp_path / "rows.csv", index=False)
    settings = cv.Settings(model=cv.ModelOptions(name=trained, prefit=True))
    artifact = cv.calibrate(tmp_path / "rows.csv", settings, read=cv.ReadOptions(**read))
    return cv.predict(artifact, tmp_path / "rows.csv").y_pred, artifact.report


@pytest.mark.parametrize("ordered", [False, True])
@pytest.mark.parametrize("booster", [light, extreme])
@pytest.mark.parametrize("wrapper", WRAPPERS)
def test_a_wrapped_booster_predicts_as_it_does_outside(wrapper, booster, ordered, tmp_path):
    X = typed(TABLE, ordered)
    trained = WRAPPERS[wrapper](booster()).fit(X, Y)
    np.testing.assert_allclose(through_us(trained, TABLE, tmp_path)[0], trained.predict(X), 1e-5)


def test_so_does_a_bare_frozen_or_reloaded_one_whose_columns_come_in_another_order(tmp_path):
    trained = light().fit(typed(TABLE), Y)
    reloaded = lightgbm.Booster(model_str=trained.booster_.model_to_string())
    for model in (trained.booster_, reloaded, FrozenEstimator(trained)):
        ours = through_us(model, TABLE[["shop no", "size"]], tmp_path)[0]
        np.testing.assert_allclose(ours, trained.predict(typed(TABLE)), 1e-5)


@pytest.mark.parametrize("booster", [light, extreme])
def test_a_pipeline_that_makes_its_own_categories_gets_the_plain_column(booster, tmp_path):
    step = FunctionTransformer(lambda X: typed(X.assign(**{"shop no": 5 - X["shop no"]})))
    trained = make_pipeline(step, booster()).fit(TABLE, Y)
    np.testing.assert_allclose(
        through_us(trained, TABLE, tmp_path)[0], trained.predict(TABLE), 1e-5
    )


def test_where_two_columns_may_be_the_ordered_one_the_advice_settles_it(tmp_path):
    table = TABLE.assign(floor=RANDOM.integers(1, 4, 400))
    trained = light().fit(typed(table, ordered=True), Y)
    with pytest.raises(cv.OptionError, match=r"any of 'shop no'.*'floor'"):
        through_us(trained, table, tmp_path)
    ours = through_us(trained, table, tmp_path, categorical=["shop no"])[0]
    np.testing.assert_allclose(ours, trained.predict(typed(table, ordered=True)), 1e-5)


def test_categories_that_were_not_saved_get_a_warning_if_sorted_and_else_a_refusal(tmp_path):
    def as_before_3_1(categories):
        codes = typed(TABLE, categories=categories)["shop no"].cat.codes
        model = extreme().set_params(feature_types=["q", "c"])
        return model.fit(TABLE.assign(**{"shop no": codes}), Y), TABLE.assign(**{"shop no": codes})

    trained, coded = as_before_3_1(sorted(SHOPS))
    ours, report = through_us(trained, TABLE, tmp_path)
    np.testing.assert_allclose(ours, trained.predict(coded), 1e-5)
    assert any("did not save the order" in warning for warning in report["warnings"])
    with pytest.raises(cv.OptionError, match="not their sorted order"):
        through_us(as_before_3_1(SHOPS)[0], TABLE, tmp_path)
