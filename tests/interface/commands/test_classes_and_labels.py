import json

import numpy as np
import pandas as pd
import pytest

from tests.support import class_table, label_table

LOGISTIC = "--model logistic --method split"


@pytest.mark.parametrize(
    ("labels", "suffix"),
    [
        (["007", "A b", "none"], "csv"),
        ([1, 2, 10], "csv"),
        (["Yes", "No", "No"], "csv"),
        (["1", "2", "3"], "parquet"),
        ([0.5, 1.0, 2.0], "parquet"),
        ([True, False, False], "parquet"),
    ],
)
def test_classes_keep_their_spelling_and_type(cvcrc, labels, suffix):
    table = class_table(90)
    table["y"] = table.y.map(dict(zip(["low", "mid", "high"], labels, strict=True)))
    getattr(table, f"to_{suffix}")(f"data.{suffix}", index=False)
    cvcrc(f"calibrate data.{suffix} {LOGISTIC}")
    lines = cvcrc(f"predict data.cvcrc data.{suffix} --format jsonl").out.splitlines()
    rows = list(map(json.loads, lines))
    assert list(rows[0]) == ["y_pred", "y_set", "y_size", "y_any"]
    assert {repr(label) for row in rows for label in row["y_set"]} == set(map(repr, labels))
    assert np.mean([row["y_pred"] == y for row, y in zip(rows, table.y, strict=True)]) > 0.6


def test_an_unseen_class_is_missed_unless_the_set_is_any_class(cvcrc):
    table = class_table(20)
    table.assign(y="new").to_csv("new.csv", index=False)
    class_table(90).to_csv("data.csv", index=False)
    cvcrc(f"calibrate data.csv {LOGISTIC}")
    assert cvcrc("evaluate data.cvcrc new.csv --json").json["risk"] == 1

    table.loc[:2, "y"] = ["once", "only", "single"]
    table.to_csv("data.csv", index=False)
    assert "hold everything" in cvcrc("calibrate data.csv --model logistic -j 1").err
    sets = cvcrc("predict data.cvcrc new.csv").frame
    assert sets.y_any.all() and (sets.y_size == 6).all()
    assert cvcrc("evaluate data.cvcrc new.csv --json").json["risk"] == 0


def test_empty_sets_are_counted_and_a_flag_fills_them(cvcrc):
    class_table(200).to_csv("data.csv", index=False)
    cvcrc(f"calibrate data.csv {LOGISTIC} --alpha 0.5")
    plain = cvcrc("predict data.cvcrc data.csv")
    empty = plain.frame.y_size == 0
    assert empty.any() and f"{empty.mean():.1%} of sets" in plain.err
    filled = cvcrc("predict data.cvcrc data.csv --never-empty").frame
    assert filled.y_set[empty].tolist() == [f'["{top}"]' for top in filled.y_pred[empty]]


@pytest.mark.parametrize("spelling", [(0, 1), ("no", "Yes"), (False, True)])
def test_the_false_negative_rate_of_labels(cvcrc, spelling):
    table, names = label_table(120), ["y1", "y2", "y3"]
    spelled = table.assign(**{name: table[name].map(dict(enumerate(spelling))) for name in names})
    spelled.to_csv("data.csv", index=False)
    assert cvcrc(f"calibrate data.csv -t y* {LOGISTIC} --json").json["task"] == "labels"
    sets = cvcrc("predict data.cvcrc data.csv").frame
    assert list(sets) == ["labels_set", "labels_size"]
    truths = [{name for name in names if row[name]} for _, row in table.iterrows()]
    pairs = zip(truths, map(json.loads, sets.labels_set), strict=True)
    risk = np.mean([len(truth - set(found)) / len(truth) if truth else 0 for truth, found in pairs])
    assert cvcrc("evaluate data.cvcrc data.csv --json").json["risk"] == pytest.approx(risk)


def test_given_predictions_all_validate(cvcrc):
    pd.DataFrame({"y": np.arange(1, 20) * 1.5, "guess": 0}).to_csv("data.csv", index=False)
    report = cvcrc("calibrate data.csv --model given --prediction guess --json").json
    assert (report["method"], report["lambda"], report["held_out_rows"]) == ("split", 54, 19)
    assert "must not have been trained on these rows" in cvcrc("inspect data.cvcrc").out
    assert "line 3" in cvcrc("predict data.cvcrc -", stdin="guess\n1\nNA\n", status=3).err


def test_given_probabilities_for_both_classes_or_for_one(cvcrc):
    random = np.random.default_rng(0)
    p = random.integers(0, 65, 99) / 64
    y = np.where(random.random(99) < p, ">=5", "<5")
    pd.DataFrame({"y": y, "p": p, "q": 1 - p}).to_csv("data.csv", index=False)
    expected = np.sort(np.where(y == ">=5", 1 - p, p))[89]
    for options in ("--prediction >=5=p --prediction <5=q", "--prediction >=5=p"):
        line = f"calibrate data.csv -t y --model given {options} --json"
        assert cvcrc(line).json["lambda"] == expected
    assert "probability from 0 to 1" in cvcrc("predict data.cvcrc -", stdin="p\n70\n", status=3).err
