import numpy as np
import pytest

from cvcrc_cli.timeseries.series.autoregression import autoregression
from cvcrc_cli.timeseries.series.seasons import Seasons
from cvcrc_cli.timeseries.series.smoothing import simple_forecasts

TIMES = np.arange(126)
WEEK = np.array([0.0, 1, 2, 3, 9, -7, -8])[TIMES % 7]


def forecasts(values, season=7):
    return simple_forecasts(np.reshape(values, (-1, 1, 120)), Seasons.one(season), 6)


@pytest.mark.parametrize(
    "values", [WEEK, WEEK + TIMES / 2 - 30, 1.01**TIMES * (20 + WEEK), 0 * WEEK + 5, 0 * WEEK]
)
def test_a_season_and_a_trend_go_on_through_gaps(values):
    past = np.where(np.isin(TIMES[:120] % 31, (3, 4)), np.nan, values[:120])
    assert forecasts(past).smoothed[0, 0] == pytest.approx(
        values[120:], abs=0.03 * np.ptp(values) + 1e-9
    )


def test_noise_gets_its_mean_and_no_season():
    simple = forecasts(np.random.default_rng(0).normal(size=(200, 120)))
    assert simple.smoothed.std() < 0.3 and simple.unit.mean() == pytest.approx(0.8, abs=0.1)


def test_a_series_is_forecast_alike_whatever_stands_beside_it_and_whatever_its_units():
    past = np.random.default_rng(0).normal(size=(3, 120)) + WEEK[:120]
    past[0, :100], past[2] = np.nan, np.nan
    together, alone = forecasts(past).smoothed, forecasts(1000 * past[0]).smoothed
    assert 1000 * together[0] == pytest.approx(alone[0]) and np.isnan(together[2]).all()


def test_one_mistyped_value_hardly_widens_the_unit():
    past = np.random.default_rng(0).normal(size=120)
    assert (
        forecasts(np.where(TIMES[:120] == 90, 1e9, past)).unit.max()
        < 3 * forecasts(past).unit.max()
    )


def test_with_two_seasons_an_hour_that_has_been_unusual_stays_so():
    random = np.random.default_rng(0)
    shocks = random.normal(size=(36, 50, 24))
    for day in range(1, 36):
        shocks[day] += 0.8 * shocks[day - 1]
    values = shocks.swapaxes(0, 1).reshape(50, -1)
    found = autoregression(values[:, :840], 24, 24)
    assert np.std(found - 0.8 * values[:, 816:840]) < 0.25


def test_with_two_seasons_short_constant_and_empty_series_are_no_trouble():
    past = np.full((4, 1, 840), np.nan)
    past[0], past[1, 0, -3:], past[2, 0, :-30] = 0.0, [4, 5, 6], -7.0
    found = simple_forecasts(past, Seasons(168, 24), 5).smoothed[:, 0]
    assert (found[0] == 0).all() and (np.abs(found[1] - 5) < 2).all()
    assert found[2] == pytest.approx(-7) and np.isnan(found[3]).all()
