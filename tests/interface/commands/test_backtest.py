from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from tests.interface.commands.test_reports import charts_of
from tests.support import class_table, in_time, linear_table

OPTIONS = "--time day -t y --model ridge --folds 3"
STREAM = in_time(linear_table(200)).assign(y=lambda table: table.y + table.index / 30)


@pytest.mark.parametrize(("delay", "refit"), [(0, None), (2, None), (1, 4)])
def test_a_backtest_gives_the_sets_of_the_real_loop(cvcrc, delay, refit):
    stream = STREAM.assign(y=STREAM.y.mask(STREAM.index == 125))
    stream.to_csv("all.csv", index=False)
    more = f"--delay {delay}" + (f" --refit {refit}" if refit else "")
    report = cvcrc(f"backtest all.csv {OPTIONS} --start 100 {more} -o replayed.csv --json").json

    stream[:100].to_csv("known.csv", index=False)
    cvcrc(f"calibrate known.csv {OPTIONS} -o m")
    fixed = cvcrc("evaluate m - --json", stdin=stream[100:].to_csv(index=False)).json
    for day in range(10):
        if refit and day and not day % refit:
            stream[: 100 + 10 * (day - delay)].to_csv("known.csv", index=False)
            cvcrc(f"calibrate known.csv {OPTIONS} -o m --resume")
        today = stream[100 + 10 * day : 110 + 10 * day].to_csv(index=False)
        cvcrc(f"predict m - --keep-all -o {day}.csv", stdin=today)
        if day >= delay:
            cvcrc(f"update m {day - delay}.csv")

    real, replayed = (
        pd.concat(pd.read_csv(f"{day}.csv") for day in range(10)),
        pd.read_csv("replayed.csv"),
    )
    assert list(replayed) == ["day", "y", "y_pred", "y_lower", "y_upper", "y_size"]
    np.testing.assert_allclose(replayed.filter(like="y_"), real.filter(like="y_"), rtol=1e-8)
    real = real.dropna()
    assert (report["rows"], report["batches"]) == (99, 10)
    assert report["risk"] == pytest.approx(1 - real.y.between(real.y_lower, real.y_upper).mean())
    assert report["inefficiency"] == pytest.approx(real.y_size.mean())
    assert report["stretch"] == pytest.approx(cvcrc("inspect m --json").json["stretch"])
    for key in ("rows", "risk", "inefficiency"):
        assert report["fixed"][key] == pytest.approx(fixed[key])


@pytest.mark.parametrize(("options", "first_changed"), [("", 60), ("--delay 2 --refit 2", 80)])
def test_a_label_changes_no_set_that_was_issued_before_it_came(cvcrc, options, first_changed):
    def sets(table):
        line = f"backtest - {OPTIONS} --start 100 {options} -o -"
        return cvcrc(line, stdin=table.to_csv(index=False)).frame.filter(like="y_")

    changed = sets(STREAM.assign(y=STREAM.y.mask(STREAM.index == 153, 1e4))) != sets(STREAM)
    assert changed.any(axis=1).argmax() == first_changed


@pytest.mark.parametrize(
    ("options", "start", "batches"),
    [
        ("", 64, 34),
        ("--start 100 --every 7", 100, 15),
        ("--start 100 --every 1w", 100, 4),
        ("--start 100 --every 12h", 100, 25),
        ("--start 100 --every 1mo", 100, 2),
    ],
)
def test_batches_by_rows_or_by_time_in_a_file_of_any_order(cvcrc, options, start, batches):
    in_time(STREAM, 4).sample(frac=1, random_state=0).to_csv("all.csv", index=False)
    report = cvcrc(f"backtest all.csv {OPTIONS} {options} --json").json
    assert (report["start"], report["batches"], report["rows"]) == (start, batches, 200 - start)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("-t y", "--time COL"),
        (f"{OPTIONS} --start 200", "nothing to replay"),
        (f"{OPTIONS} --every daily", "such as 15min"),
        ("-t y --time a --every 1d", "not dates"),
        (f"{OPTIONS} -o all.csv", "would overwrite"),
    ],
)
def test_refusals(cvcrc, options, message):
    STREAM.to_csv("all.csv", index=False)
    assert message in cvcrc(f"backtest all.csv {options} -q", status=2).err
    assert [path.name for path in Path().iterdir()] == ["all.csv"]


def test_the_page_draws_sets_risk_and_size_over_time(cvcrc):
    STREAM.to_csv("all.csv", index=False)
    assert "With updates" in cvcrc(f"backtest all.csv {OPTIONS} --report a.html").out
    assert charts_of("a.html") == ["Sets against the truth", "Running risk", "Running set size"]
    class_table(90).assign(t=np.arange(90) // 5).to_csv("all.csv", index=False)
    cvcrc("backtest all.csv --time t -t y --model logistic -j 1 --report a.html")
    assert charts_of("a.html") == ["Running risk", "Running set size"]
