"""What tracking's warnings and errors advise, followed."""

import re

import pandas as pd

from tests.support import QUICK, class_table, in_time
from tests.timeseries.panels.panels import OWN, panel


def test_naming_the_rows_and_resuming_stops_them_from_merging(on_rows):
    table, options = panel(60, 2).assign(y=lambda t: t.y % 1), f"--time day -t y {QUICK} -o m"
    on_rows(f"calibrate {options} --ignore shop", table[:60:2])
    later = pd.concat([table[:60:2], table[60:].drop(columns="shop")])
    assert "--resume, and with --id" in on_rows("update m", later[["day", "y"]][:70])["warnings"][0]
    on_rows(f"calibrate {options} --id shop --resume", table[:100])
    result = on_rows("update m", table)
    assert (result["rows"], result["merged_rows"]) == (20, 0)


def test_resuming_makes_a_new_class_a_segment(on_rows):
    table, options = in_time(class_table(300)), "--time day -t y --segment y --model logistic -o m"
    table.loc[(table.index > 150) & (table.a > 0.5), "y"] = "new"
    on_rows(f"calibrate {options}", table[:150])
    assert any("with --resume" in text for text in on_rows("update m", table[:250])["warnings"])
    on_rows(f"calibrate {options} --resume", table[:250])
    assert on_rows("update m", table)["record"]["segments"]["new"]["rows"] > 0


def test_resuming_gives_a_panels_new_segment_its_sets(on_rows):
    table = panel(60, 3)
    table, options = (
        table[(table.shop != "s2") | (table.index > 90)],
        f"{OWN} --segment shop --horizon 2 -o m",
    )
    on_rows(f"calibrate {options}", table[:60])
    assert "with --resume" in on_rows("forecast m -o next.csv", table)["warnings"][0]
    on_rows(f"calibrate {options} --resume", table)
    assert on_rows("forecast m -o next.csv", table)["warnings"] == []
    assert pd.read_csv("next.csv").y_size.max() < float("inf")


def test_uneven_times_run_without_the_series(on_rows):
    table = panel(40, 2).assign(day=lambda t: t.day + pd.to_timedelta(t.index**2 % 977, "min"))
    assert "drop --series" in on_rows(f"calibrate {OWN}", table, status=3)
    assert on_rows(f"calibrate --time day -t y {QUICK}", table)["rows"] == 80


def test_a_feature_that_is_not_known_ahead_can_be_ignored(on_rows):
    table = panel(40, 2).assign(visits=lambda t: t.y // 2)
    on_rows(f"calibrate {OWN} --horizon 2 -o m", table)
    assert "--ignore 'visits'" in on_rows("forecast m -o next.csv", table)["warnings"][0]
    on_rows(f"calibrate {OWN} --horizon 2 -o m --ignore visits --resume", table)
    assert on_rows("forecast m -o next.csv", table)["warnings"] == []


def test_months_written_as_digits_are_not_continued_as_numbers(on_rows):
    table = panel(36, 2, frequency="MS").assign(day=lambda t: t.day.dt.strftime("%Y%m"))
    flag = re.search(
        r"--date-format \S+\w", on_rows(f"calibrate {OWN} --horizon 2", table, status=3)
    )
    on_rows(f"calibrate {OWN} --horizon 2 -o m {flag[0]}", table)
    on_rows("forecast m -o next.csv", table)
    assert pd.read_csv("next.csv").day[0] == "2027-01-01"


def test_a_history_that_leaves_out_its_zeros_is_warned_of(on_rows):
    table = panel(60, 4).assign(y=lambda t: t.y.where(t.index % 7 > 2, 0))
    options = f"calibrate {OWN} --horizon 2"
    assert "no value in 42% of their periods" in on_rows(options, table[table.y > 0])["warnings"][0]
    assert not any("periods" in text for text in on_rows(options, table)["warnings"])
