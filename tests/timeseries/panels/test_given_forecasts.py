"""`--series` and `--origin`, around forecasts from elsewhere."""

import numpy as np
import pandas as pd
import pytest

import cvcrc_cli as cv
from tests.support import SERIAL
from tests.timeseries.panels.panels import (
    GIVEN,
    calibrated,
    not_above_alpha,
    panel,
    replayed,
    rolling,
)

HISTORY = panel(60)
FORECASTS = rolling(HISTORY)
FIRST = pd.Timestamp("2024-02-15")


@pytest.fixture
def run(on_rows):
    on_rows(f"calibrate {GIVEN} -o m", FORECASTS[FORECASTS.day <= FIRST])
    return on_rows


def made_on(day):
    return FORECASTS[FORECASTS.made == FIRST + pd.Timedelta(days=day)]


def test_a_history_of_series_time_and_value_labels_every_remembered_step(run):
    issued = [run("predict m --remember -o sets.csv", made_on(day)) for day in range(3)]
    assert list(pd.read_csv("sets.csv"))[:4] == ["shop", "day", "made", "y_pred"]
    result = run("update m", HISTORY[HISTORY.day <= FIRST + pd.Timedelta(days=3)])
    assert (result["rows"], result["issued_rows"], result["waiting_rows"]) == (36, 36, 18)
    assert [step["rows"] for step in result["steps"]] == [18, 12, 6]
    record = run("update m", HISTORY)["record"]
    for key in ("risk", "inefficiency"):
        assert record[key] == pytest.approx(np.mean([figures[key] for figures in issued]))
    assert (
        run("update m", FORECASTS[FORECASTS.made.between(FIRST, made_on(2).made.max())])["rows"]
        == 0
    )


def test_a_file_of_sets_is_recorded_as_issued_and_once(run, cvcrc):
    issued = run("predict m --keep-all -o sets.csv", made_on(0))
    assert run("update m", made_on(4))["issued_rows"] == 0
    result = cvcrc("update m sets.csv --json").json
    assert (result["issued_rows"], result["risk"]) == (18, issued["risk"])
    assert result["inefficiency"] == pytest.approx(issued["inefficiency"])
    assert cvcrc("update m sets.csv --json").json["repeated_rows"] == 18


def test_each_step_has_its_own_slower_stretch(run):
    run("predict m --remember -o sets.csv", made_on(0))
    steps = run("update m", HISTORY.assign(y=HISTORY.y.mask(HISTORY.day > FIRST, 0)))["steps"]
    assert [s["stretch"] for s in steps] == pytest.approx(0.01 / np.sqrt([1, 2, 3]) * 6 * 0.9)


def test_forecasts_with_no_origin_are_from_the_latest_value(run):
    named = run("predict m -o named.csv", made_on(0))
    result = run("predict m -o sets.csv", made_on(0).drop(columns="made"))
    assert "taken to be from 2024-02-15" in result["notes"][0]
    assert result["inefficiency"] == named["inefficiency"]


def test_what_cannot_be_tracked_is_said(run):
    far = run("predict m -o sets.csv --remember", made_on(1).assign(made=FIRST))
    assert (
        "saw 3 steps" in far["warnings"][0] and np.isinf(pd.read_csv("sets.csv").y_size).sum() == 6
    )
    result = run("update m", HISTORY[:-12])
    assert "Nothing was learned from 6 rows" in result["warnings"][0]
    assert result["record"]["new_segment_rows"] == 6
    assert "Predict with --remember" in run("update m", HISTORY)["warnings"][0]
    assert "not after its origin" in run(
        "predict m -o sets.csv", made_on(0).assign(made=lambda t: t.day), 3
    )


def test_remembered_steps_outlast_a_new_calibration_with_other_steps(run):
    issued = run("predict m --remember -o sets.csv", made_on(0))
    longer = rolling(HISTORY, 4)
    resumed = run(
        f"calibrate {GIVEN} -o m --resume", longer[longer.day <= FIRST].assign(guess=lambda t: t.y)
    )
    assert resumed["waiting_rows"] == 18
    result = run("update m", HISTORY)
    assert [step["rows"] for step in result["steps"]] == [6, 6, 6, 0] and result["risk"] == issued[
        "risk"
    ]
    assert "same --series" in run(
        f"calibrate {GIVEN.replace('--series shop', '')} -o m --resume",
        FORECASTS[FORECASTS.shop == "s0"],
        2,
    )


def test_prophets_table_of_one_series_with_its_own_intervals_and_few_origins():
    table = rolling(panel(200, 1), 20).query("made.dt.day % 10 == 1")
    table = table.assign(
        made=table.made + pd.Timedelta(hours=12), low=table.guess - 1, high=table.guess + 1
    )
    report, _ = replayed(
        table.drop(columns="shop"), series=(), origin="made", lower=["low"], upper=["high"]
    )
    assert len(report["steps"]) == 21 and not_above_alpha(report, overlap=10)


def test_small_series_are_not_moved_by_large_ones_and_each_keeps_its_risk():
    table = rolling(panel(260), 1)
    report, sets = replayed(table.drop(columns="made"), model="given", predictions=["guess"])
    assert all(map(not_above_alpha, report["worst_series"])) and report["risk"] > 0.05
    widths = sets.groupby("shop").y_size.mean() / 10.0 ** np.arange(6)
    assert widths.max() < 1.3 * widths.min()


def test_a_trained_model_serves_series_of_unlike_sizes_and_a_new_one():
    table = panel(200).assign(x=np.random.default_rng(0).normal(size=1200))
    report, sets = replayed(table[(table.shop != "s2") | (table.index > 600)], folds=2)
    assert not_above_alpha(report) and np.isfinite(sets.y_size).all()
    assert (sets.y_size / sets.y)[-120:].max() < 0.2


def test_without_the_latest_values_sets_fall_back_on_the_given_forecasts():
    table = rolling(panel(240, 12), 2)
    artifact = calibrated(table[table.day < "2024-04-01"], origin="made")
    assert not_above_alpha(
        cv.evaluate(artifact, table[table.made >= "2024-04-01"], compute=SERIAL), overlap=4
    )


def test_only_a_second_update_with_nothing_remembered_warns(run):
    first, second = (run("update m", HISTORY[:end]) for end in (-12, None))
    assert first["warnings"] == [] and "Predict with --remember" in second["warnings"][0]


def test_a_forecast_made_within_a_day_does_not_know_that_days_value():
    table = FORECASTS.assign(made=FORECASTS.made + pd.Timedelta(hours=26))
    day = FIRST + pd.Timedelta(days=4)
    changed = table.assign(y=table.y.mask(table.day == day, 1.05 * table.y))
    (report, before), (_, after) = (
        replayed(t, {"from_time": FIRST}, origin="made") for t in (table, changed)
    )
    early = before.origin < day + pd.Timedelta(days=1)
    assert before.y_upper[early].equals(after.y_upper[early])
    assert not before.y_upper.equals(after.y_upper)
    assert len(report["steps"]) == 3 and "lies within a period" in str(report["notes"])


def test_a_cutoff_just_before_a_months_end_is_before_that_month():
    table = rolling(panel(40, 1, frequency="ME"), 2)
    table["made"] += pd.Timedelta(days=27)
    assert calibrated(table, origin="made").report["step_count"] == 2


def test_each_side_of_given_ends_shapes_its_own_side():
    random, table = np.random.default_rng(0), rolling(panel(150, 12), 1)
    below, above = np.exp(random.normal(size=(2, len(table))))
    errors = random.normal(size=len(table))
    table["y"] = errors * np.where(errors < 0, below, above)
    table = table.assign(guess=0.0, low=-1.6 * below, high=1.6 * above)
    report, sets = replayed(table, origin="made", lower=["low"], upper=["high"])
    sets = sets.merge(table, on=["shop", "day"])
    own = np.log((sets.y_upper - sets.y_pred) / (sets.y_pred - sets.y_lower))
    assert np.corrcoef(own, np.log(sets.high / -sets.low))[0, 1] > 0.9
    assert not_above_alpha(report)
    assert report["inefficiency"] < replayed(table, origin="made")[0]["inefficiency"]
