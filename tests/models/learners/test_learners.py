import re
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import cvcrc_cli as cv
from cvcrc_cli.models.learners import scikit
from cvcrc_cli.models.learners.tree_export import export_boosting
from tests.support import calibrate, class_table, label_table, linear_table, mixed_table, settings

SMALL = {"forest": {"n_estimators": 20}, "boosting": {"max_iter": 30}}
FEW_FOLDS = {"folds": 5, "alpha": 0.3}
SCIKIT = ["sklearn.linear_model:LinearRegression", "sklearn.ensemble:ExtraTreesRegressor"]


@pytest.mark.parametrize("model", ["auto", "least-squares", "ridge", "forest", "boosting", *SCIKIT])
def test_every_type_of_feature_is_learned_from_without_preparation(model):
    params = SMALL.get("forest" if "Trees" in model else model)
    artifact = calibrate(mixed_table(225), model=model, params=params, **FEW_FOLDS)
    new = mixed_table(200, seed=1)
    new.loc[0, "colour"] = "mauve"
    sets = cv.predict(artifact, new)
    assert np.isfinite(sets.to_numpy()).all()
    assert np.median(np.abs(sets.y_pred - new.y)) < 0.9
    assert sets.attrs["report"]["unseen"] == {"colour": 1}


@pytest.mark.parametrize("table", [class_table, label_table])
@pytest.mark.parametrize(
    "model", ["auto", "logistic", "forest", "boosting", "sklearn.naive_bayes:GaussianNB"]
)
def test_classifiers_learn_and_cope_with_a_class_or_label_of_one_row(model, table):
    data = table(150)
    if table is class_table:
        data.loc[0, "y"] = "rare"
    else:
        data["y3"] = (data.index == 0).astype(int)
    artifact = calibrate(data, model=model, params=SMALL.get(model), targets=["y*"], **FEW_FOLDS)
    assert cv.evaluate(artifact, table(200, seed=1))["inefficiency"] < 2.1


def test_a_pipeline_gets_named_columns_and_survives_gaps_and_unseen_levels():
    artifact = calibrate(mixed_table(100), model="tests.user_code:named_pipeline", **FEW_FOLDS)
    new = pd.concat(
        [mixed_table(1).assign(colour=c, size=1.0) for c in ("red", "blue", "?!", None)],
        ignore_index=True,
    )
    predictions = cv.predict(artifact, new).y_pred
    assert predictions[0] - predictions[1] == pytest.approx(3, abs=1)
    assert predictions.notna().all()


@pytest.mark.parametrize("model", ["auto", "ridge", "least-squares", "forest"])
@pytest.mark.parametrize("quirk", ["constant target", "constant features", "one value", "tiny"])
def test_degenerate_tables_give_finite_sets(model, quirk):
    table = linear_table(4 if quirk == "tiny" else 12)
    if quirk == "constant target":
        table["y"] = 5.0
    if quirk == "constant features":
        table[["a", "b", "c"]] = 1.5
    if quirk == "one value":
        table = table[["a", "y"]].assign(a=np.where(table.index == 0, 1.5, np.nan))
    artifact = calibrate(table, model=model, params=SMALL.get(model), folds=2, alpha=0.4)
    sets = cv.predict(artifact, table)
    assert np.isfinite(sets.to_numpy()).all()
    assert ((sets.y_lower <= table.y) & (table.y <= sets.y_upper)).mean() >= 0.6


@pytest.mark.parametrize("model", ["auto", "ridge", "boosting"])
def test_the_unit_of_a_target_changes_nothing_else(model):
    table, new = linear_table(60, targets=2), linear_table(5, seed=1)
    options = {"model": model, "params": SMALL.get(model), "targets": ["y*"], "score": "scaled"}
    sets = cv.predict(calibrate(table.assign(y2=table.y1 * 2**20), **options, **FEW_FOLDS), new)
    np.testing.assert_allclose(sets.y2_size / 2**20, sets.y1_size, rtol=1e-6)


def test_auto_learns_a_step_in_a_large_table():
    def table(rows, seed):
        return linear_table(rows, seed).assign(y=lambda t: 3 * (t.a * t.b > 0) + t.y / 20)

    artifact = calibrate(table(7000, 0), model="auto", method="split")
    assert cv.evaluate(artifact, table(500, 1))["inefficiency"] < 2


@pytest.mark.parametrize("model", ["auto", "ridge", "forest"])
def test_neither_jobs_nor_row_order_change_the_artifact(model, tmp_path):
    table = pd.concat([mixed_table(40), mixed_table(40)[:7]], ignore_index=True)
    chosen = settings(model=model, params=SMALL.get(model), **FEW_FOLDS)
    for jobs, data in (
        (1, table),
        (2, table.sample(frac=1, random_state=0).reset_index(drop=True)),
    ):
        cv.save(cv.calibrate(data, chosen, compute=cv.Compute(jobs=jobs)), tmp_path / str(jobs))
    one, two = ((tmp_path / name / "manifest.json").read_text() for name in "12")
    assert one == two


@pytest.mark.parametrize(
    ("model", "task"),
    [("auto", "intervals"), ("ridge", "intervals"), ("auto", "classes"), ("logistic", "classes")],
)
def test_rows_that_tie_with_the_threshold_stay_in_their_sets_in_any_batch(model, task, tmp_path):
    random = np.random.default_rng(0)
    table = pd.DataFrame(random.integers(0, 3, (120, 3)) * 1.1, columns=["a", "b", "y"])
    table = table.assign(y=table.y + table.a, fold=np.where(table.index < 60, 1, np.nan))
    artifact = calibrate(table, model=model, task=task, fold="fold", method="split", alpha=0.3)
    cv.save(artifact, tmp_path / "a")
    loaded = cv.load(tmp_path / "a")
    one_by_one = [cv.evaluate(loaded, table[row : row + 1])["risk"] for row in range(60)]
    assert np.mean(one_by_one) == pytest.approx(artifact.report["held_out_risk"])


def test_rows_that_repeat_by_nature_give_the_widths_of_rows_that_do_not():
    def table(rows, seed, jitter):
        random = np.random.default_rng(seed)
        a, b, noise = random.integers(0, [4, 5, 3], (rows, 3)).T
        return pd.DataFrame(
            {"a": a, "b": b, "y": a * b + noise + jitter * random.normal(size=rows)}
        )

    def width(jitter):
        artifact = calibrate(table(8000, 0, jitter), model="auto", method="split")
        return cv.evaluate(artifact, table(500, 1, jitter))["inefficiency"]

    assert width(0) == pytest.approx(width(1e-9), rel=0.05)


@pytest.mark.parametrize("change", ["renamed", "means something else"])
def test_a_change_in_scikit_learns_private_attributes_names_a_model_that_works(monkeypatch, change):
    def export(boosting):
        private = {"_predictors": boosting._predictors, "_baseline_prediction": np.ones(1)}
        return export_boosting(SimpleNamespace(**({} if change == "renamed" else private)))

    monkeypatch.setattr(scikit, "export_boosting", export)
    options = {"params": {"max_iter": 3}, "method": "split", "score": "residual"}
    with pytest.raises(cv.CvcrcError, match="cannot be stored as plain arrays") as raised:
        calibrate(linear_table(60), model="boosting", **options)
    advised = re.search(r"name='(\S+)'", raised.value.fix)[1]
    assert calibrate(linear_table(60), model=advised, **options).report["model"] == advised
