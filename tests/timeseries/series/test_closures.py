"""Hours and days that are always zero are forecast as zero, and leave the open ones alone."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import cvcrc_cli as cv
from cvcrc_cli.timeseries.series.closures import closed_phases, holidays
from tests.support import SERIAL
from tests.timeseries.panels.panels import calibrated, not_above_alpha, replayed

WEEK = np.array([50.0, 50, 50, 50, 50, 2, 0])


def shops(days, count=4):
    """They are closed on Sundays, and otherwise sell 200 with a deviation of 10."""
    times = pd.date_range("2024-01-01", periods=days).repeat(count)
    values = np.random.default_rng(0).normal(200, 10, len(times)) * (times.day_of_week < 6)
    return pd.DataFrame({"shop": [f"s{n}" for n in range(count)] * days, "day": times, "y": values})


def test_only_a_phase_that_was_zero_three_times_in_a_steady_series_is_closed():
    steady, young = np.tile(WEEK, 5), np.append([np.nan] * 21, np.tile(WEEK, 2))
    opened, sparse = steady + (np.arange(35) == 13), steady * (np.arange(35) % 3 > 0)
    found = closed_phases(np.array([steady, young, opened, sparse, 0 * steady])[:, None], 7)
    assert np.argwhere(found).tolist() == [[0, 6]]


def test_a_holiday_is_a_zero_in_a_busy_phase_after_which_the_series_opened_again():
    values = np.tile(WEEK, 9)[:-5]
    values[[9, 12, 57]] = 0
    assert np.flatnonzero(holidays(values[None, None], 7)).tolist() == [9]
    assert not holidays(np.where(np.arange(58) % 7 == 6, 50, values)[None, None], 7).any()


def test_closed_days_and_holidays_do_not_widen_the_open_days():
    table = shops(130)
    table["y"] = table.y.mask(table.day.isin(pd.to_datetime(["2024-03-06", "2024-03-29"])), 0)
    report, sets = replayed(table, {"from_time": "2024-03-20"}, horizon=2)
    closed, busy = (
        sets[sets.day.dt.day_of_week == 6],
        sets[sets.origin > "2024-04-01"].query("y > 0"),
    )
    assert (closed.y_pred == 0).all() and closed.y_size.max() < 1e-5 and not_above_alpha(report)
    # The narrowest 90% interval is 33 wide.
    assert busy.y_size.mean() < 42 and busy.y.between(busy.y_lower, busy.y_upper).mean() > 0.85


def test_a_bank_with_a_holiday_gets_narrow_sets_for_its_open_hours():
    hours = pd.date_range("2024-03-04", periods=5 * 168 + 24, freq="h")
    is_open = (hours.day_of_week < 5) & (hours.hour >= 8) & (hours.hour < 18)
    values = np.random.default_rng(0).normal(1000, 30, len(hours)) * is_open
    table = pd.DataFrame({"shop": "a", "day": hours, "y": values * (hours.day_of_year != 89)})
    sets = cv.forecast(calibrated(table[:-24], horizon=24), table[:-24], compute=SERIAL)[0]
    # The narrowest 90% interval is 99 wide.
    assert sets.y_size[is_open[-24:]].between(60, 200).all()
    assert sets.y_size[~is_open[-24:]].max() < 1e-4


def test_a_shop_that_starts_to_open_on_sundays_is_missed_once_and_then_forecast():
    table = shops(112)
    table["y"] = table.y.mask((table.y == 0) & (table.day > "2024-04-10"), 80)
    _, sets = replayed(table, {"from_time": "2024-04-10"}, horizon=1)
    first, second = (sets[sets.day == day] for day in ("2024-04-14", "2024-04-21"))
    assert (first.y_upper < 1e-5).all() and (second.y_upper > 10).all()
    assert sets.y_size.max() < 200


@pytest.mark.parametrize(("guess", "is_closed"), [(4, True), (150, False)])
def test_another_tools_forecast_of_a_special_opening_is_not_set_to_zero(guess, is_closed):
    table = shops(70).assign(made=lambda t: t.day - pd.Timedelta(days=1))
    table["guess"] = np.where(table.y > 0, 200, 4)
    sunday = table[-4:].assign(guess=guess).reset_index(drop=True)
    sets = cv.predict(calibrated(table[:-4], origin="made"), sunday)
    assert ((sets.y_size < 1e-5) == is_closed).all()


def test_an_older_recipe_knows_no_closures():
    artifact = calibrated(table := shops(69), horizon=1)
    learner = artifact.panel.learner
    learner = replace(learner, recipe=type(learner.recipe)())
    older = replace(artifact, panel=replace(artifact.panel, learner=learner))
    new, old = (cv.forecast(each, table)[0].y_size for each in (artifact, older))
    assert new.max() < 1e-5 and old.min() > 1
