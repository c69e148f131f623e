import numpy as np
import pandas as pd
import pytest

from tests.support import QUICK, linear_table


def daily(rows, start=0):
    days = pd.Timestamp("2023-01-01") + pd.to_timedelta(start + np.arange(rows), "D")
    return linear_table(rows, start).assign(day=days)


@pytest.mark.parametrize("command", ["predict --fail-on-drift", "evaluate"])
def test_dates_well_past_calibration_get_a_warning_and_no_exit_status(cvcrc, command):
    daily(300).to_csv("data.csv", index=False)
    cvcrc(f"calibrate data.csv -t y {QUICK}")
    daily(10, start=300).to_csv("soon.csv", index=False)
    assert cvcrc(f"{command} data.cvcrc soon.csv -q").err == ""
    daily(1, start=330).to_csv("later.csv", index=False)
    warning = cvcrc(f"{command} data.cvcrc later.csv -q").err
    assert "outside calibration's 2023-01-01 to 2023-10-27 in 1 row" in warning
    assert "--time 'day'" in warning and "--ignore" in warning


def test_later_rows_whose_features_moved_too_are_told_only_of_their_dates_fix(cvcrc):
    daily(300).to_csv("data.csv", index=False)
    cvcrc(f"calibrate data.csv -t y {QUICK}")
    daily(200, start=330).eval("a = a + 2").to_csv("later.csv", index=False)
    warnings = cvcrc("predict data.cvcrc later.csv -q").err
    assert "Inputs have moved" in warnings and "--time 'day'" in warnings
    assert "--like" not in warnings


@pytest.mark.parametrize("memory", [0.0, 0.8])
def test_calibrate_says_when_errors_hang_together_in_time(cvcrc, memory):
    table = daily(300)
    noise = pd.Series(np.random.default_rng(1).normal(size=300)).ewm(alpha=1 - memory).mean()
    table.assign(y=table.a + noise).sample(frac=1, random_state=0).to_csv("data.csv", index=False)
    warning = cvcrc(f"calibrate data.csv -t y {QUICK} -q").err
    assert ("close in 'day'" in warning and "--time 'day'" in warning) if memory else not warning


def test_rows_of_one_group_may_share_their_date_and_their_error(cvcrc):
    pd.concat([daily(60).assign(g=range(60))] * 5).to_csv("data.csv", index=False)
    assert cvcrc(f"calibrate data.csv -t y --group g {QUICK} -q").err == ""
