"""Which rows are the same row."""

import numpy as np
import pandas as pd
import pytest

import cvcrc_cli as cv
from cvcrc_cli.timeseries.tracking.state import ledger
from tests.support import SERIAL, calibrate, in_time, linear_table

GIVEN = {"model": "given", "predictions": ["guess"]}


def tracked(history, **options):
    options = {"model": "ridge", "score": "residual"} | options
    return calibrate(history, targets=["y"], time="day", **options)


def offered(artifact, rows):
    return cv.update(artifact, rows, compute=SERIAL).report["update"]


def items(days, first=0, count=40):
    random, rows = np.random.default_rng(first), days * count
    table = pd.DataFrame({"day": first + np.arange(rows) // count, "guess": random.random(rows)})
    return table.assign(item=[f"i{n}" for n in range(count)] * days, y=random.poisson(1, rows))


@pytest.mark.parametrize("names", [lambda n: f"i{n}", lambda n: 1000 + n], ids=["words", "numbers"])
def test_a_column_that_no_model_reads_still_tells_rows_apart(names):
    history, alike = items(6), items(1, first=6).assign(guess=0.0, y=0)
    history["item"], alike["item"] = (list(map(names, t.index % 40)) for t in (history, alike))
    artifact = cv.update(tracked(history, **GIVEN), alike, compute=SERIAL)
    assert artifact.report["update"]["rows"] == 40
    assert offered(artifact, alike[::-1])["rows"] == 0


def test_a_count_of_the_rows_names_none_though_one_cell_is_blank():
    history = items(6).drop(columns="item").assign(row_id=np.arange(1.0, 241))
    history.loc[7, "row_id"] = np.nan
    renumbered = history[200:].assign(row_id=np.arange(1.0, 41))
    assert offered(tracked(history, **GIVEN), renumbered)["rows"] == 0


def test_a_column_that_calibration_did_not_need_tells_rows_apart_in_a_file():
    history = items(60, count=1).assign(made="monday")
    again = pd.concat([items(1, 60, 1).assign(made=day) for day in ("friday", "sunday")])
    assert offered(tracked(history, **GIVEN), again)["rows"] == 2


@pytest.mark.parametrize("ids", [(), ("item",)])
def test_with_one_row_for_each_time_and_name_revised_values_make_no_new_row(ids):
    table = items(8)
    revised = table.assign(guess=table.guess.round(1), y=table.y + 1)
    result = offered(tracked(table[:240], ids=ids, **GIVEN), revised)
    assert (result["rows"], result["repeated_rows"], result["merged_rows"]) == (80, 240, 240)


def test_rounded_rows_that_have_no_name_are_warned_of_with_their_counts():
    table = in_time(linear_table(240))
    result = offered(tracked(table[:200]), table.round({"a": 1}))
    assert "200 of 240 new rows fall on 20 times that were counted" in result["warnings"][0]
    named = table.assign(ticket=[f"t{n}" for n in table.index])
    artifact = tracked(named[:200], ids=["ticket"])
    assert offered(artifact, named.round({"a": 1}))["rows"] == 40


def test_many_rows_under_one_name_are_warned_of():
    two_shops = pd.concat([items(20, 60, 1), items(20, 60, 1).assign(y=7)])
    result = offered(tracked(items(60, count=1), **GIVEN), two_shops)
    assert (result["rows"], result["merged_rows"]) == (20, 20)
    assert "20 rows had the 'day' of another row" in result["warnings"][0]


def test_times_that_lost_their_last_digits_are_the_same_times():
    table = linear_table(200).assign(day=1990 + np.arange(200) / 52.18)
    assert offered(tracked(table), table.round({"day": 9}))["rows"] == 0


def test_copies_that_calibration_dropped_are_not_new():
    table = in_time((linear_table(300)[["a", "y"]] * 1.5).round())
    artifact = tracked(table[:200], drop_duplicates=True)
    assert offered(artifact, table[:200])["rows"] == 0
    assert offered(artifact, table)["rows"] == len(table[200:].drop_duplicates())


def test_a_second_file_for_one_large_day_is_not_too_old(monkeypatch):
    monkeypatch.setattr(ledger, "_FEWEST_ROWS", 50)
    day = items(1, first=6, count=400)
    artifact = cv.update(tracked(items(6), **GIVEN), day[:300], compute=SERIAL)
    result = offered(artifact, day[250:])
    assert (result["rows"], result["repeated_rows"], result["too_old_rows"]) == (100, 50, 0)


def test_rows_that_share_a_time_in_one_file_each_count_though_the_history_had_none():
    artifact, busy = (
        tracked(linear_table(60).assign(day=range(60))),
        linear_table(9, 1).assign(day=60),
    )
    artifact = cv.update(artifact, busy, compute=SERIAL)
    assert (artifact.report["update"]["rows"], offered(artifact, busy[::-1].round(2))["rows"]) == (
        9,
        0,
    )
