import numpy as np
import pandas as pd
import pytest

import cvcrc_cli as cv
from cvcrc_cli.basics.notes import Notes
from cvcrc_cli.jobs.backtesting import run_backtest
from cvcrc_cli.timeseries.rows import update as batch
from tests.support import QUICK, SERIAL, calibrate, class_table, in_time, linear_table, settings

GIVEN = {"model": "given", "predictions": ["guess"], "targets": ["y"], "time": "day"}
OPTIONS = "--model given --prediction guess -t y --time day -o m"


def shop(name, days, level=10.0, noise=1.0, wander=0.0):
    random = np.random.default_rng(list(name.encode()))
    guess = level * random.uniform(0.8, 1.2, 400)
    errors = noise * random.normal(size=400) + wander * random.normal(size=400).cumsum()
    table = pd.DataFrame({"shop": name, "day": range(400), "guess": guess, "y": guess + errors})
    return table.iloc[days]


def replayed(table, **options):
    parts = []
    chosen, replay = settings(segment="shop", **GIVEN), cv.BacktestOptions(keep=["shop"], **options)
    report = run_backtest(table, chosen, replay, cv.ReadOptions(), SERIAL, Notes(), parts.append)
    return report, pd.concat(part.to_pandas() for part in parts)


def test_one_segments_labels_move_no_other_segments_sets():
    small, large = shop("small", slice(80), 5, 0.2), shop("large", slice(80), 5e4, 400, 400)
    other = large.assign(y=large.y + np.where(large.day > 40, 1e5, 0))
    sets = [replayed(pd.concat([small, one]), start=60)[1] for one in (large, other)]
    kiosk, again = (one[one.shop == "small"] for one in sets)
    assert kiosk.equals(again) and not sets[0].equals(sets[1])
    assert (kiosk.y - kiosk.y_pred).abs().mean() < 2 * 0.2


@pytest.mark.parametrize("declared", ["", "--range 0:9000"])
def test_a_new_segment_learns_and_its_first_sets_do_not_flatter_the_record(cvcrc, declared):
    shop("old", slice(100)).to_csv("history.csv", index=False)
    cvcrc(f"calibrate history.csv {OPTIONS} --segment shop {declared}")

    def day(number):
        rows = pd.concat([shop("old", [number]), shop("new", [number], 1000, 50)])
        sets = cvcrc("predict m - --keep-all", stdin=rows.to_csv(index=False))
        return sets.frame, cvcrc("update m - --json", stdin=sets.out).json

    sets, reports = zip(*map(day, range(100, 125)), strict=True)
    assert "Started to track 1 new segment: 'new'" in reports[0]["notes"][0]
    sizes = [one.y_size[1] for one in sets]
    assert min(sizes[:9]) >= 9000 and 50 < min(sizes[9:]) < max(sizes[9:]) < 500
    judged = pd.concat([*(one[:1] for one in sets[:9]), *sets[9:]])
    record = reports[-1]["record"]
    assert (record["rows"], record["new_segment_rows"]) == (50, 9)
    assert record["risk"] == pytest.approx(
        1 - judged.y.between(judged.y_lower, judged.y_upper).mean()
    )
    assert "neither includes 9 sets of new segments" in cvcrc("inspect m").out


def test_a_backtest_takes_in_a_new_segment_as_the_real_loop_does():
    table = pd.concat([shop("old", slice(60)), shop("new", slice(40, 60), 100, 5)])
    report, sets = replayed(table, start=30)
    artifact = calibrate(table[:30], segment="shop", **GIVEN)
    for day in range(30, 60):
        rows = table[table.day == day].reset_index(drop=True)
        np.testing.assert_allclose(
            cv.predict(artifact, rows).y_upper, sets[sets.day == day].y_upper
        )
        artifact = cv.update(artifact, rows)
    assert report["risk"] == pytest.approx(artifact.report["record"]["risk"])
    assert report["new_segment_rows"] == 9


def test_rows_of_no_segment_that_can_be_tracked_say_what_to_run(cvcrc, monkeypatch):
    classes = in_time(class_table(150))
    classes[:100].to_csv("history.csv", index=False)
    line = "--time day -t y --segment y --model logistic --folds 2 -j 1 -o m"
    cvcrc(f"calibrate history.csv {line}")
    classes.assign(y=classes.y.mask(classes.index >= 110, "odd")).to_csv("all.csv", index=False)
    assert "40 rows of a class that the models do not know" in cvcrc("update m all.csv").err
    assert "odd" in cvcrc(f"calibrate all.csv {line} --resume --json").json["stretch"]

    monkeypatch.setattr(batch, "MOST_NEW_SEGMENTS", 2)
    artifact = calibrate(shop("old", slice(50)), segment="shop", **GIVEN)
    for names in (list("abcd"), [None] * 4):
        report = cv.update(artifact, shop("x", slice(50, 54)).assign(shop=names)).report["update"]
        assert "4 rows of no segment" in report["warnings"][0] and report["risk"] is None


@pytest.mark.parametrize("more", ["--folds 10", "--time day"])
def test_each_combination_of_repeated_segments_is_a_segment(cvcrc, more):
    table = in_time(linear_table(240)).assign(area=["n", "s"] * 120, step=[1, 1, 2, 2] * 60)
    table["y"] += 20 * table.a.sample(frac=1, random_state=0).to_numpy() * (table.index % 4 == 3)
    table.to_csv("data.csv", index=False)
    line = f"calibrate data.csv -t y --segment area --segment step {QUICK} {more}"
    thresholds = cvcrc(f"{line} --json").json["lambda"]
    assert list(thresholds) == ["n / 1", "n / 2", "s / 1", "s / 2"]
    assert max(thresholds, key=thresholds.get) == "s / 2"
    new = table[:4].assign(area=["N", "s", "s", "west"], step=[1.0, 2, 3, 1])
    result = cvcrc("predict data.cvcrc -", stdin=new.to_csv(index=False))
    assert np.isfinite(result.frame.y_size).tolist() == [True, True, False, False]
    assert "unseen segment in 'area / step', such as 's / 3.0'" in result.err
    assert "no other --segment" in cvcrc(f"{line} --segment y", status=2).err


def test_another_option_that_names_a_column_warns_when_repeated(cvcrc):
    linear_table(60).assign(g=range(60), h=range(60)).to_csv("data.csv", index=False)
    line = "calibrate data.csv -t y --model ridge --folds 10 -q --group g --group=h"
    assert "--group was given 2 times, and only the last, h, counts" in cvcrc(line).err
