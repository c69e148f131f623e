import dataclasses
import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.linear_model import LogisticRegression, Ridge

import cvcrc_cli as api
from cvcrc_cli.basics.errors import ArtifactError, OptionError
from tests import own_estimators, user_code
from tests.support import ROOT, in_time

ONE = api.Compute(jobs=1)


def houses(rows, seed=0):
    random = np.random.default_rng(seed)
    table = pd.DataFrame(
        {
            "area": random.uniform(30, 200, rows).round(1),
            "rooms": random.integers(1, 5, rows),
            "town": random.choice(["east", "<5 [km]", "west"], rows),
            "garden": random.choice(["Yes", "No"], rows),
        }
    )
    price = table.area + 9 * table.rooms + 40 * (table.town == "west") + 9 * (table.garden == "No")
    return table.assign(y=price + random.normal(0, 3, rows))


def messages(rows, seed=0):
    random = np.random.default_rng(seed)
    teams = random.choice(["billing", "tech"], rows)
    words = {"billing": "invoice card", "tech": "crash freeze"}
    texts = [f"{words[team]} ticket{random.integers(10**6)}" for team in teams]
    return pd.DataFrame({"message": texts, "age": random.normal(size=rows), "y": teams})


def settings(model, targets=("y",), fold=None, task=None, **more):
    name = f"tests.own_estimators:{model}" if hasattr(own_estimators, str(model)) else model
    return api.Settings(
        task=task,
        columns=api.ColumnOptions(targets=targets, fold=fold),
        model=api.ModelOptions(name=name, **more),
        method=api.MethodOptions(method="split"),
    )


def through_us(model, training, new, targets=("y",), **more):
    """The predictions of a model that was fitted on exactly these rows."""
    table = pd.concat([training.assign(part=None), training.head(20).assign(part="held out")])
    artifact = api.calibrate(table, settings(model, targets, "part", **more), compute=ONE)
    return api.predict(artifact, new, compute=ONE), artifact.report


@pytest.mark.parametrize(
    ("model", "columns", "categories"),
    [
        ("by_dtype", ["rooms", "town"], True),
        ("yes_no_as_text", ["area", "garden"], False),
        ("lightgbm", ["area", "rooms", "town"], True),
        ("xgboost", ["area", "rooms", "town"], True),
    ],
)
def test_an_estimator_predicts_what_it_does_outside(model, columns, categories):
    training, new = houses(150)[[*columns, "y"]], houses(30, seed=1)[columns]
    if categories:
        training, new = (own.astype({"town": "category"}) for own in (training, new))
    outside = getattr(own_estimators, model)().fit(training[columns], training.y).predict(new)
    np.testing.assert_allclose(through_us(model, training, new)[0].y_pred, outside, 1e-5)


def test_catboost_gets_whole_numbers_as_categories():
    columns = ["area", "rooms", "town"]
    training, new = houses(150)[[*columns, "y"]], houses(30, seed=1)
    ours = through_us("catboost", training, new)[0].y_pred
    # It depends on the order of the rows, which is ours.
    outside = own_estimators.catboost().fit(training[columns], training.y).predict(new[columns])
    assert np.corrcoef(ours, outside)[0, 1] > 0.95


@pytest.mark.parametrize("model", ["lightgbm", "xgboost"])
def test_text_becomes_categories_for_those_that_need_it_and_new_ones_pass(model):
    new = houses(3, seed=1).assign(town=["north", None, "west"])
    sets, report = through_us(model, houses(100), new)
    assert np.isfinite(sets.y_pred).all()
    assert any("pandas categories: 'town'" in note for note in report["notes"])


def test_a_text_pipeline_sees_each_new_text_and_keeps_its_column():
    new = messages(40, seed=1)
    new.loc[0, "message"] = None
    sets, report = through_us("text_pipeline", messages(60), new.drop(columns="y"))
    assert (sets.y_pred == new.y)[1:].all()
    assert any("empty text in: 'message'" in note for note in report["notes"])


def test_a_gap_is_filled_only_in_a_column_where_the_estimator_refuses_it():
    training = houses(80)[["area", "rooms", "y"]]
    new = pd.DataFrame({"area": [np.nan, 50], "rooms": [2, np.nan]})
    outside = own_estimators.imputes_one_column().fit(training[["area", "rooms"]], training.y)
    expected = outside.predict(new.fillna({"rooms": training.rooms.median() // 1}))
    np.testing.assert_allclose(through_us("imputes_one_column", training, new)[0].y_pred, expected)


@pytest.mark.parametrize("spelled", [int, "{}.0".format])
def test_a_classifier_gets_classes_by_their_own_codes(spelled):
    training = houses(120)[["area"]].assign(y=lambda t: np.where(t.index % 5, 2, 1))
    written = training.assign(y=training.y.map(spelled))
    sets, report = through_us(
        "weighted", written, training[["area"]], task="classes" if spelled is not int else None
    )
    outside = own_estimators.weighted().fit(training[["area"]], training.y)
    assert report["task"] == "classes"
    assert list(map(float, sets.y_pred)) == list(outside.predict(training[["area"]]))


def test_built_in_models_take_class_weights_by_name():
    training = houses(120)[["area"]].assign(y=lambda t: np.where(t.index % 5, "ok", "fraud"))
    sets, _ = through_us("logistic", training, training, params={"class_weight": {"fraud": 19}})
    assert set(sets.y_pred) == {"fraud"}
    with pytest.raises(OptionError, match="a class that the table lacks"):
        through_us("logistic", training, training, params={"class_weight": {"frd": 19}})


def test_xgboost_still_gets_indices():
    training = houses(90)[["area"]].assign(y=lambda t: np.where(t.area > 100, "big", "small"))
    sets, report = through_us("xgboost:XGBClassifier", training, training, params={"n_jobs": 1})
    assert (sets.y_pred == training.y).mean() > 0.95
    assert any("0, 1 and so on" in note for note in report["notes"])


@pytest.mark.parametrize("model", ["chain", "forest"])
def test_several_targets_are_fitted_at_once(model):
    training = houses(80)[["area", "y"]].assign(z=lambda t: np.sin(t.y))
    new = houses(10, seed=1)[["area"]]
    outside = getattr(own_estimators, model)().fit(training[["area"]], training[["y", "z"]])
    sets, _ = through_us(model, training, new, targets=("y", "z"))
    np.testing.assert_allclose(sets[["y_pred", "z_pred"]], outside.predict(new), 1e-6)


@pytest.mark.parametrize("loss", ["poisson", "gamma"])
def test_losses_for_positive_targets_fit(loss):
    training, new = houses(100)[["rooms", "y"]], houses(10, seed=1)[["rooms"]]
    outside = HistGradientBoostingRegressor(loss=loss, min_samples_leaf=5)
    expected = outside.fit(training[["rooms"]], training.y).predict(new)
    sets, _ = through_us("boosting", training, new, params={"loss": loss})
    np.testing.assert_allclose(sets.y_pred, expected, 1e-3)


@pytest.mark.parametrize(
    ("model", "table", "cause"),
    [
        ("sklearn.svm:LinearSVC", messages(40), "has no predict_proba"),
        ("TwoColumns", houses(40), "predict returned 2 columns"),
        ("model.joblib", houses(40), "prefit=True"),
    ],
)
def test_the_real_cause_of_a_failure_is_shown(model, table, cause):
    with pytest.raises(OptionError, match=cause):
        api.calibrate(table, settings(model), compute=ONE)


def test_a_noisy_estimator_leaves_json_whole_and_warns_once(tmp_path):
    houses(40).to_csv(tmp_path / "data.csv", index=False)
    line = (
        f"calibrate {tmp_path}/data.csv --model tests.own_estimators:Noisy --folds 20 -j 1 --json"
    )
    command = [sys.executable, "-m", "cvcrc_cli", *line.split(), "-o", str(tmp_path / "a")]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=True)
    assert sum("converge" in own for own in json.loads(done.stdout)["warnings"]) == 1
    assert done.stderr.count("Did not converge") == 1


def test_a_failure_after_an_upgrade_names_both_versions():
    artifact = api.calibrate(houses(40)[["area", "y"]], settings("forest"), compute=ONE)
    (model,) = artifact.models.models
    assert "scikit-learn" in model.libraries
    broken = dataclasses.replace(model, payload=model.payload[:9], libraries={"numpy": "1.0"})
    with pytest.raises(ArtifactError, match=rf"numpy 1.0 \(here: {np.__version__}\)"):
        broken.estimators  # noqa: B018


def test_prefit_uses_the_estimator_as_it_is_on_the_columns_that_it_knows(monkeypatch, tmp_path):
    other, table = houses(60, seed=2), houses(40)
    trained = own_estimators.forest().fit(other[["rooms", "area"]], other.y)
    monkeypatch.setattr(own_estimators, "trained", trained)
    api.save(api.calibrate(table, settings("trained", prefit=True)), tmp_path / "a")
    artifact = api.load(tmp_path / "a", trust=True)
    expected = trained.predict(table[["rooms", "area"]])
    np.testing.assert_allclose(api.predict(artifact, table).y_pred, expected)
    assert artifact.report["held_out_rows"] == 40
    assert artifact.report["lambda"] == pytest.approx(2 * np.sort(abs(expected - table.y))[36])
    retrained = api.calibrate(table, settings("trained"), compute=ONE)
    assert any("--prefit" in warning for warning in retrained.report["warnings"])


def test_prefit_keeps_a_class_that_the_calibration_rows_lack(monkeypatch):
    other = houses(90).assign(y=lambda t: pd.cut(t.area, [0, 80, 150, 300], labels=[*"cab"]))
    trained = LogisticRegression(max_iter=999).fit(other[["area"]], other.y.astype(str))
    monkeypatch.setattr(own_estimators, "trained", trained)
    artifact = api.calibrate(other[other.y != "a"], settings("trained", prefit=True))
    assert list(api.predict(artifact, other).y_pred) == list(trained.predict(other[["area"]]))


@pytest.mark.parametrize(("model", "cause"), [("forest", "is not"), ("ridge", "package.module")])
def test_prefit_needs_a_trained_estimator(model, cause):
    with pytest.raises(OptionError, match=cause):
        api.calibrate(houses(40), settings(model, prefit=True))


def test_an_estimator_that_refuses_unknown_codes_is_not_taken_for_damage(tmp_path):
    api.save(
        api.calibrate(houses(60), settings("rooms_as_categories"), compute=ONE), tmp_path / "a"
    )
    assert len(api.predict(api.load(tmp_path / "a", trust=True), houses(5, seed=1))) == 5


def test_a_backtest_keeps_the_columns_that_a_pipeline_names():
    tracked = api.Settings(
        columns=api.ColumnOptions(targets=["y"], time="day"),
        model=api.ModelOptions(name="tests.own_estimators:text_pipeline"),
        method=api.MethodOptions(folds=2),
    )
    assert api.backtest(in_time(messages(120)), tracked, compute=ONE)["inefficiency"] < 1.1


def test_gaps_among_numbers_stay_when_only_those_among_words_are_refused():
    table = houses(80).drop(columns="garden")
    table.loc[::9, ["area", "town"]] = None
    notes = " ".join(through_us("catboost", table, table)[1]["notes"])
    assert "empty text in: 'town'" in notes and "'area'" not in notes


@pytest.mark.parametrize(
    ("model", "task"),
    [("Wrapper", "classes"), ("LateClassifier", "classes"), ("LateRegressor", "intervals")],
)
def test_an_estimator_without_a_tag_is_known_by_its_methods(model, task):
    table = houses(60)[["area", "rooms"]]
    assert api.calibrate(table, settings(model, ["rooms"]), compute=ONE).report["task"] == task


def test_prefit_judges_an_estimator_by_whether_it_predicts():
    table = houses(60)[["area"]].assign(y=lambda t: 1 * (t.area > 100))
    trained = own_estimators.Wrapper().fit(table[["area"]], table.y)
    artifact = api.calibrate(table, settings(trained, prefit=True))
    assert list(api.predict(artifact, table).y_pred) == list(trained.predict(table[["area"]]))
    assert "--prefit" in api.calibrate(table, settings(trained), compute=ONE).report["warnings"][0]
    for untrained in (own_estimators.Wrapper(), "catboost"):
        with pytest.raises(OptionError, match="needs a trained estimator"):
            api.calibrate(table, settings(untrained, task="intervals", prefit=True))


def test_prefit_loads_the_estimator_once_and_predicts_each_row_once():
    calls = []

    def load():
        calls.append("load")
        spy = user_code.Spy()
        spy.fit(houses(5), [0])
        return spy

    user_code.SEEN.clear()
    api.calibrate(houses(50), settings(load, prefit=True))
    assert calls == ["load"] and [len(rows) for _, rows in user_code.SEEN].count(50) == 1


@pytest.mark.parametrize("jobs", [1, 2])
def test_an_estimator_object_gives_what_its_name_does_and_stays_untrained(jobs):
    table, estimator = houses(40)[["area", "y"]], Ridge(alpha=5.0)

    def calibrated(model, **more):
        method = api.MethodOptions(alpha=0.4, folds=2)
        options = api.Settings(model=api.ModelOptions(name=model, **more), method=method)
        return api.calibrate(table, options, compute=api.Compute(jobs=jobs))

    given, named = (
        calibrated(estimator),
        calibrated("sklearn.linear_model:Ridge", params={"alpha": 5.0}),
    )
    assert api.predict(given, table).equals(api.predict(named, table))
    assert given.report["model"] == named.report["model"] and not hasattr(estimator, "coef_")
