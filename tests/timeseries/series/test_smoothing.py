import numpy as np
import pytest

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
