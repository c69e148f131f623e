"""`--also-alpha`."""

import numpy as np
import pandas as pd
import pytest

from tests.support import QUICK, class_table, in_time, linear_table

ALPHAS = "--alpha 0.5 --alpha 0.1 --alpha 0.11"


@pytest.fixture
def days(cvcrc):
    stream = in_time(linear_table(300))
    for name, rows in {"old": stream[:200], "new": stream[200:250], "later": stream[250:]}.items():
        rows.to_csv(f"{name}.csv", index=False)
    cvcrc(f"calibrate old.csv --time day -t y {QUICK} -o m --also-alpha 0.5 --also-alpha 0.11")
    return stream


@pytest.mark.parametrize("how", ["--remember", "--keep-all"])
def test_each_alpha_is_recorded_as_it_was_issued(cvcrc, days, how):
    issued = cvcrc(f"predict m new.csv {ALPHAS} {how} -o sets.csv --json").json["alphas"]
    cvcrc("update m later.csv")
    before = cvcrc("inspect m --json").json["record"]["alphas"]
    after = cvcrc(f"update m {'new' if how == '--remember' else 'sets'}.csv --json").json["record"][
        "alphas"
    ]
    for alpha, figures in issued.items():
        for key in ("risk", "inefficiency"):
            assert 2 * after[alpha][key] - before[alpha][key] == pytest.approx(figures[key])
    assert "alpha  rows" in cvcrc("inspect m").out


@pytest.mark.parametrize("table", [linear_table, class_table])
def test_bands_nest_and_each_keeps_its_own_risk(cvcrc, table):
    stream = in_time(table(1200))
    stream.loc[200:, ["a", "b"]] = stream.loc[200:, ["b", "a"]].to_numpy()
    stream.to_csv("t.csv", index=False)
    model = "ridge" if table is linear_table else "logistic"
    options = (
        f"--time day -t y --model {model} --folds 2 --also-alpha 0.5 --also-alpha 0.11 --start 200"
    )
    report = cvcrc(f"backtest t.csv {options} -j 1 -o sets.csv --json").json
    sizes = pd.read_csv("sets.csv")[["y_size_0.5", "y_size_0.11", "y_size"]]
    assert (np.diff(sizes, axis=1) >= 0).all()
    for alpha, figures in report["alphas"].items():
        error = np.sqrt(float(alpha) * (1 - float(alpha)) / 1000)
        assert figures["risk"] == pytest.approx(float(alpha), abs=3 * error)


def test_an_alpha_that_is_not_tracked_can_be_added_by_resuming(cvcrc, days):
    cvcrc("predict m new.csv --remember")
    error = cvcrc("predict m new.csv --alpha 0.3", status=2).err
    assert "0.1, 0.5, 0.11" in error and "--resume and --also-alpha 0.3" in error
    cvcrc(f"calibrate old.csv --time day -t y {QUICK} -o m --resume --also-alpha 0.3")
    cvcrc("predict m new.csv --alpha 0.3")
    result = cvcrc("update m new.csv --json").json
    assert result["issued_rows"] == result["record"]["alphas"]["0.3"]["rows"] == 50


def test_it_needs_time_and_another_alpha(cvcrc, days):
    assert "predict with --alpha" in cvcrc("calibrate old.csv --also-alpha 0.2", status=2).err
    assert "repeats" in cvcrc("calibrate old.csv --time day --also-alpha 1/10", status=2).err
