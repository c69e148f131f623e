"""Options that each work alone, in the combinations that have gone wrong."""

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

import cvcrc_cli as cv
from tests.support import calibrate, class_table, in_time, linear_table


def with_given_ends(rows, seed=0):
    """Whole targets, and intervals so unlike in width that a negative threshold empties some."""
    random = np.random.default_rng(seed)
    centre, reach = random.uniform(0, 20, rows), random.choice([0.1, 5], rows, p=[0.05, 0.95])
    y = np.rint(centre + random.normal(size=rows))
    return pd.DataFrame({"low": centre - reach, "high": centre + reach, "y": y})


GIVEN = {"model": "given", "lower": ["low"], "upper": ["high"], "targets": ["y"]}


@pytest.mark.parametrize("whole", [False, True])
def test_a_users_loss_of_0_or_1_on_given_ends_agrees_with_the_built_in_one(whole):
    table, new = with_given_ends(120), with_given_ends(300, seed=1)
    ours, theirs = (
        cv.predict(calibrate(table, loss=loss, whole=whole, **GIVEN), new)
        for loss in (None, "tests.user_code:outside")
    )
    assert theirs.attrs["report"]["empty_share"] > 0
    np.testing.assert_allclose(theirs, ours, atol=1e-9)


def test_a_loss_that_raises_on_an_empty_set_is_charged_its_maximum():
    table = with_given_ends(120)
    artifact = calibrate(table, loss="tests.user_code:shortfall", maximum=2, alpha=0.2, **GIVEN)
    narrow = pd.DataFrame({"low": [3.0], "high": [3.0], "y": [3.0]})
    assert cv.evaluate(artifact, narrow)["risk"] == 2

    options = {"model": "logistic", "method": "split"}
    ours, theirs = (
        calibrate(class_table(80), loss=loss, **options).report["lambda"]
        for loss in (None, "tests.user_code:rarest_miss")
    )
    assert theirs == pytest.approx(ours)


@pytest.mark.parametrize("method", [{"time": "day"}, {"method": "split"}, {"folds": 20}])
def test_a_bound_that_could_be_as_low_as_the_range_keeps_the_size_of_the_data(method):
    table = linear_table(300).assign(y=lambda t: (t.y - 4).clip(0))
    table = in_time(table) if "time" in method else table
    options = {"side": "upper", "range": "0:", "loss": "distance", "alpha": 0.2, "targets": ["y"]}
    artifact = calibrate(table[:200], score="residual", **options, **method)
    assert -table.y.max() < artifact.report["lambda"] <= 0
    if "time" in method:  # Large misses stretch the threshold.
        artifact = cv.update(artifact, table[200:230].assign(y=5.0))
        assert 0 < cv.predict(artifact, table[230:].reset_index(drop=True)).y_upper.mean() < 10


def as_days(frame):
    return frame.apply(lambda column: column.dt.day if column.dtype.kind == "M" else column)


@pytest.mark.parametrize("time", ["day", "step"])
@pytest.mark.parametrize("columns", [None, ["b", "a"], ["a", "due"], ["a", "day"], ["step", "a"]])
def test_a_trained_estimator_gets_its_own_columns_when_rows_are_in_time_order(time, columns):
    table = in_time(linear_table(150), 1).assign(step=range(150), due=lambda t: t.day[::-1].values)
    if columns:
        model = make_pipeline(FunctionTransformer(as_days), Ridge()).fit(table[columns], table.y)
    else:
        table = table[[time, "a", "y"]]
        model = Ridge().fit(table[["a"]].to_numpy(), table.y)
    settings = cv.Settings(
        columns=cv.ColumnOptions(targets=["y"], time=time),
        model=cv.ModelOptions(name=model, prefit=True),
    )
    artifact = cv.calibrate(table[:100], settings)
    assert [column.name for column in artifact.models.models[0].recipe.columns] == (
        columns or ["a"]
    )
    assert cv.update(artifact, table).report["update"]["rows"] == 50


@pytest.mark.parametrize(("late", "written"), [("many", {"0", "1", "many"}), ("2", {0, 1, 2})])
def test_a_backtests_classes_keep_one_type_though_a_refit_meets_a_new_one(cvcrc, late, written):
    table = in_time(linear_table(180))
    classes = np.where((table.index >= 90) & (table.a > 0), late, np.where(table.y > 0, "1", "0"))
    table.assign(y=classes).to_csv("data.csv", index=False)
    options = "--task classes --model logistic --folds 2 --every 30 --refit 2"
    cvcrc(f"backtest data.csv -t y --time day {options} -o sets.parquet")
    assert set(pd.read_parquet("sets.parquet").y_set.explode().dropna()) == written
