"""`--like`: the guarantee is for the population that the held-out rows come from."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import Ridge

import cvcrc_cli as cv
from cvcrc_cli.calibration.examples import Examples
from tests.support import SERIAL, class_table, event_table, label_table, linear_table, settings

pytestmark = pytest.mark.filterwarnings("ignore")


def like(old, new, **options):
    return cv.calibrate(old, replace(settings(**options), like=new), compute=SERIAL)


def noisier_to_the_right(rows, seed, centre=0.0):
    """The target depends on the feature in one way, wherever the rows lie."""
    random = np.random.default_rng(seed)
    x = random.normal(centre, 1, rows)
    return pd.DataFrame({"x": x, "y": x + np.exp(0.8 * x) * random.normal(size=rows)})


def mean_risk(labelled):
    risks = []
    for run in range(12):
        old, new = noisier_to_the_right(600, run), noisier_to_the_right(1_200, 99 + run, 1.0)
        shown = new[:60] if labelled else new[:400].drop(columns="y")
        artifact = like(old, shown, model="ridge", score="residual", folds=10, bound="tight")
        risks.append(cv.evaluate(artifact, new[400:])["risk"])
    return np.mean(risks)


@pytest.mark.parametrize("labelled", [True, False])
def test_the_risk_holds_for_the_new_rows_only_because_of_which_are_held_out(labelled, monkeypatch):
    assert 0.03 < mean_risk(labelled) < 0.11
    every_unit = property(lambda examples: examples.segments[examples.unit_starts])
    monkeypatch.setattr(Examples, "unit_segments", every_unit)
    assert mean_risk(labelled) > 0.15


@pytest.mark.parametrize("model", ["auto", "ridge", Ridge()])
def test_a_few_new_labels_correct_a_shifted_level(model):
    new = linear_table(540, seed=1).eval("y = y + 6")
    artifact = like(linear_table(200), new[:40], model=model)
    report = cv.evaluate(artifact, new[40:])
    assert artifact.report["like"] == {"labelled": True, "held_out_rows": 40, "table": "the table"}
    assert report["risk"] < 0.15 and report["inefficiency"] < 6 and not report["drift"]
    assert artifact.report["features"] == ["a", "b", "c"]


def test_the_default_model_learns_a_slope_that_only_the_new_rows_have(tmp_path):
    new = linear_table(560, seed=1).eval("y = y - 8 * a")
    cv.save(like(linear_table(300), new[:60], model="auto"), tmp_path / "a")
    alone = cv.calibrate(new[:60], settings(model="auto"), compute=SERIAL)
    ours, theirs = (cv.evaluate(each, new[60:]) for each in (cv.load(tmp_path / "a"), alone))
    assert ours["error"] < 1.3 * theirs["error"]


def regions(rows, seed=0):
    number = np.arange(rows)
    return linear_table(rows, seed).assign(pair=1000 * seed + number // 2, side=number // 2 % 2)


def with_a_new_class(rows, seed=0):
    table = class_table(rows, seed)
    return table.assign(y=table.y.mask((table.c > 1) & bool(seed), "extra"))


@pytest.mark.parametrize(
    ("table", "options"),
    [
        (regions, {"group": "pair", "segment": "side"}),
        (linear_table, {"method": "split", "side": "upper"}),
        (linear_table, {"method": "cv-plus"}),
        (linear_table, {"model": "given", "predictions": ["a"]}),
        (linear_table, {"model": "given", "predictions": ["a"], "score": "adaptive"}),
        (with_a_new_class, {"model": "auto", "segment": "y", "folds": 5}),
        (label_table, {"model": "auto", "folds": 5}),
        (event_table, {"task": "events", "history": 6, "horizon": 2, "targets": ["time"]}),
    ],
)
def test_every_task_and_method_holds_out_only_new_rows(table, options, tmp_path):
    options = {"targets": ["y*"], "alpha": 0.25, "model": "ridge"} | options
    cv.save(like(table(90), table(80, 1), **options), tmp_path / "a")
    artifact = cv.load(tmp_path / "a")
    assert artifact.report["rows"] == 170 and 20 < artifact.report["held_out_rows"] <= 80
    assert cv.evaluate(artifact, table(300, 2))["risk"] < 0.35


def test_the_new_file_is_read_as_a_later_one_and_its_order_changes_nothing(cvcrc):
    old, new = (linear_table(80, seed).round(3).assign(town="x") for seed in (0, 1))
    new["town"] = np.resize(["x", "elsewhere"], 80)
    old.to_csv("old.csv", index=False)
    new.to_csv("new.csv", index=False)
    new[::-1].iloc[:, ::-1].to_csv("other.csv", index=False, sep=";", decimal=",")
    line = "calibrate old.csv -t y --model ridge --like"
    first, second = (cvcrc(f"{line} {name}.csv --json").json for name in ("new", "other"))
    assert (first["lambda"], first["fingerprint"]) == (second["lambda"], second["fingerprint"])
    assert "rows, from both tables" in cvcrc(f"{line} new.csv").out
    assert "80 rows of its own were held out" in cvcrc("inspect old.cvcrc").out


def test_without_labels_the_summary_says_what_is_assumed_and_drift_is_against_the_new_rows(cvcrc):
    noisier_to_the_right(800, 0).to_csv("old.csv", index=False)
    new = noisier_to_the_right(400, 1, 1.0)
    new.drop(columns="y").to_csv("bare.csv", index=False)
    new.to_csv("new.csv", index=False)
    cvcrc("calibrate old.csv --model ridge")
    assert "--like FILE" in cvcrc("predict old.cvcrc bare.csv").err
    said = cvcrc("calibrate old.csv --model ridge --like bare.csv").out
    assert "reweighted to resemble those of bare.csv" in said
    assert "that resemble it" in cvcrc("inspect old.cvcrc").out
    warnings = " ".join(cvcrc("evaluate old.cvcrc new.csv --json").json["warnings"])
    assert "moved" not in warnings and "calibration rows" not in warnings
    assert cvcrc("predict old.cvcrc old.csv --json -o sets.csv").json["drift"]


def test_drift_is_against_the_new_rows_though_their_texts_are_all_unseen():
    old, new = linear_table(300), linear_table(400, seed=1).eval("a = a + 1").drop(columns="y")
    old["note"], new["note"] = (
        [f"{word} row {n}" for n in t.index] for word, t in (("old", old), ("new", new))
    )
    artifact = like(old, new, model="ridge", targets="y", text="note", method="split")
    assert not cv.predict(artifact, new).attrs["report"]["drift"]


def test_files_that_a_date_tells_apart_are_refused_with_a_fix_that_works(cvcrc):
    days = pd.date_range("2024-01-01", periods=500)
    table = linear_table(500).assign(day=days)
    table[:300].to_csv("old.csv", index=False)
    table[300:].drop(columns="y").to_csv("new.csv", index=False)
    line = "calibrate old.csv -t y --model ridge --like new.csv"
    refusal = cvcrc(line, status=3).err
    assert "told apart by 'day'." in refusal and "--ignore 'day'" in refusal
    assert cvcrc(f"{line} --ignore day --json").json["like"]["held_out_rows"] > 100


@pytest.mark.parametrize(
    ("new", "options", "said"),
    [
        (regions(6, 1), {}, "has 6 rows, too few for 9 folds|needs at least 9"),
        (regions(60)[:40], {}, "40 rows of the table are in the table too"),
        (regions(40, 1).assign(pair=0), {"group": "pair"}, "Both tables have the groups '0'"),
        (regions(40, 1).drop(columns="y"), {"group": "pair"}, "not proved with"),
        (regions(40, 1).drop(columns="b"), {}, "lacks 1 column: 'b'"),
        (regions(40, 1), {"time": "pair"}, "chooses the held-out rows itself"),
        (regions(40, 1)[:0], {}, "has no rows"),
        (np.ones((9, 3)), {}, "needs a table"),
    ],
)
def test_what_cannot_work_says_why(new, options, said):
    with pytest.raises(cv.CvcrcError, match=said):
        like(regions(60), new, targets=["y"], model="ridge", **options)
