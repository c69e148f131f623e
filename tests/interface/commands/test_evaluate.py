import numpy as np
import pandas as pd
import pytest

from tests.support import QUICK, linear_table


def test_figures_agree_with_the_sets_overall_by_target_and_by_column(cvcrc):
    linear_table(60, targets=2).to_csv("data.csv", index=False)
    new = linear_table(200, seed=1, targets=2).assign(
        side=lambda table: np.sign(table.a).astype(int)
    )
    new.to_csv("new.csv", index=False)
    cvcrc(f"calibrate data.csv -t y* {QUICK} --method split --weight y1=3")
    sets = cvcrc("predict data.cvcrc new.csv").frame
    missed = {t: ~new[t].between(sets[f"{t}_lower"], sets[f"{t}_upper"]) for t in ("y1", "y2")}
    loss = 0.75 * missed["y1"] + 0.25 * missed["y2"]

    report = cvcrc("evaluate data.cvcrc new.csv --by side --json").json
    assert report["risk_low"] < report["risk"] == pytest.approx(loss.mean())
    assert report["risk"] < report["risk_high"]
    expected = {"risk": missed["y2"].mean(), "inefficiency": sets.y2_size.mean()}
    assert report["targets"]["y2"] == pytest.approx(expected)
    assert report["by"]["-1"]["risk"] == pytest.approx(loss[new.side < 0].mean())

    truth = new[["y1", "y2"]].to_numpy()
    lower, upper = (sets[[f"y1_{end}", f"y2_{end}"]].to_numpy() for end in ("lower", "upper"))
    beyond = np.abs(truth - np.clip(truth, lower, upper))
    assert report["interval_score"] == pytest.approx(np.mean(upper - lower + 20 * beyond))
    assert report["below"] == pytest.approx(np.mean((truth < lower) @ [0.75, 0.25]))
    assert report["below"] + report["above"] == pytest.approx(report["risk"])


def test_only_a_clear_excess_fails_the_check(calibrated):
    far = linear_table(50, seed=2).assign(y=lambda table: table.y + 100)
    far.to_csv("far.csv", index=False)
    pd.concat([far[:1], pd.read_csv("new.csv")[:2]]).to_csv("few.csv", index=False)
    assert calibrated("evaluate data.cvcrc few.csv --fail-on-risk --json").json["risk"] > 0.3
    assert calibrated("evaluate data.cvcrc far.csv --json").json["passed"] is False
    assert "clearly above" in calibrated("evaluate data.cvcrc far.csv --fail-on-risk", status=5).out
    calibrated("evaluate data.cvcrc far.csv --fail-on-risk --max-risk 0.99")


def test_groups_are_the_unit_of_the_mean_and_of_the_interval(cvcrc):
    linear_table(60).assign(g=np.arange(60) // 3).to_csv("data.csv", index=False)
    cvcrc(f"calibrate data.csv {QUICK} --group g")
    new = linear_table(100).assign(g=np.minimum(np.arange(100)[::-1], 9))
    new.assign(y=new.a - 2 * new.b + new.c / 2 + 100 * (new.g == 9)).to_csv("new.csv", index=False)
    report = cvcrc("evaluate data.cvcrc new.csv --fail-on-risk --json").json
    assert (report["rows"], report["groups"], report["risk"]) == (100, 10, pytest.approx(0.1))
    assert report["risk_high"] > 0.4


def test_rows_with_no_target_are_dropped_and_counted(calibrated):
    pd.read_csv("new.csv").assign(y=lambda t: t.y.mask(t.index < 5)).to_csv("new.csv", index=False)
    report = calibrated("evaluate data.cvcrc new.csv --json").json
    assert (report["rows"], report["dropped_rows"]) == (35, 5)
    assert calibrated("predict data.cvcrc new.csv -o s.csv --json").json["risk"] == report["risk"]


def test_evaluating_on_the_calibration_rows_gets_a_warning(calibrated):
    assert "look like the calibration rows" in calibrated("evaluate data.cvcrc data.csv").err
    assert calibrated("evaluate data.cvcrc new.csv").err == ""
