from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import cvcrc_cli as cv
from tests.support import (
    QUICK,
    calibrate,
    class_table,
    in_time,
    label_table,
    linear_table,
    mixed_table,
)


def test_the_features_rank_as_their_effects_and_the_sets_stay_the_same(cvcrc):
    linear_table(200).to_csv("data.csv", index=False)
    linear_table(3000, seed=1).to_csv("new.csv", index=False)
    plain = cvcrc("calibrate data.csv --model ridge --folds 20 -o plain --json").json
    said = cvcrc("calibrate data.csv --model ridge --folds 20 --importance --report r.html").out
    assert plain["importance"] is None and "Matters" in said
    assert "Which features narrow" in Path("r.html").read_text()
    assert cvcrc("predict plain new.csv").raw == cvcrc("predict data.cvcrc new.csv").raw
    for line in ("inspect data.cvcrc", "evaluate plain new.csv --importance"):
        report = cvcrc(f"{line} --json").json
        assert list(report["importance"]) == ["b", "a", "c"]
        assert sum(report["importance"].values()) == pytest.approx(1)
        # A shuffled feature adds twice its effect's variance to the noise's 1.
        assert report["size_without"]["b"] == pytest.approx(np.sqrt(1 + 2 * 4), rel=0.2)


def test_a_category_or_a_date_is_one_feature():
    artifact = calibrate(mixed_table(200), model="ridge", folds=10, importance=True)
    assert set(artifact.report["importance"]) == {"size", "colour", "fresh", "day"}
    new = mixed_table(100, seed=1).replace({"colour": {"blue": "mauve"}})
    sizes = cv.evaluate(artifact, new, cv.EvaluateOptions(importance=True))["size_without"]
    assert min(sizes.values()) > 1.05


def test_a_feature_that_a_model_has_only_memorised_does_not_matter():
    noise = pd.DataFrame(np.random.default_rng(0).normal(size=(300, 2)), columns=["x", "y"])
    report = calibrate(
        noise,
        model="sklearn.neighbors:KNeighborsRegressor",
        params={"n_neighbors": 1},
        score="residual",
        folds=10,
        importance=True,
    ).report
    assert report["size_without"]["x"] == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize(
    ("table", "options"),
    [
        (class_table(150), {"model": "logistic", "folds": 10}),
        (label_table(150), {"model": "logistic", "targets": "y*", "method": "split"}),
        (linear_table(150), {"side": "each", "folds": 20}),
        (linear_table(150), {"method": "cv-plus", "side": "upper", "folds": 10}),
        (linear_table(90), {"loss": "distance", "maximum": 5, "alpha": 0.3, "method": "split"}),
        (linear_table(60), {"model": "auto"}),
        (linear_table(150), {"folds": 10, "segment": "s", "group": "g", "targets": "y"}),
    ],
)
def test_it_serves_other_tasks_and_methods(table, options):
    if "group" in options:
        table = table.assign(g=np.arange(150) // 2, s=np.arange(150) // 76)
    shares = calibrate(table, importance=True, **options).report["importance"]
    assert shares["b"] > shares["c"] and shares["b"] > 0.25


def test_a_tracked_artifact_has_it_from_evaluate_and_given_predictions_have_none(cvcrc):
    in_time(linear_table(120)).to_csv("data.csv", index=False)
    line = f"calibrate data.csv -t y --time day {QUICK}"
    assert "cvcrc evaluate" in cvcrc(f"{line} --importance", status=2).err
    cvcrc(line)
    assert "Matters   'b'" in cvcrc("evaluate data.cvcrc data.csv --importance").out
    in_time(linear_table(5)).to_csv("few.csv", index=False)
    assert "at least 20" in cvcrc("evaluate data.cvcrc few.csv --importance").err
    given = "calibrate data.csv -t y --model given --prediction a --importance"
    assert "Drop --importance" in cvcrc(given, status=2).err
