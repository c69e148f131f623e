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
