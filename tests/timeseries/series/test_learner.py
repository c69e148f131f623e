"""The arithmetic of a series' shift, scale and correction, against the manual's formulas."""

from dataclasses import replace

import numpy as np
import pytest

from cvcrc_cli.conformal.predictions import RawPredictions
from cvcrc_cli.timeseries.series import learner as steps
from cvcrc_cli.timeseries.series.blend import REGRESSORS, Blend
from cvcrc_cli.timeseries.series.forecasts import Wanted
from cvcrc_cli.timeseries.series.learner import Recent, SeriesLearner
from cvcrc_cli.timeseries.series.past import Past, places_among
from cvcrc_cli.timeseries.series.scales import Scales
from cvcrc_cli.timeseries.series.seasons import Seasons
from cvcrc_cli.timeseries.series.smoothing import SimpleForecasts, simple_forecasts

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")
NAN = np.nan


def column(*values):
    return np.array(values, dtype=float)[:, None]


def recent(**given):
    usual = {"units": 2, "levels": 100, "raw_errors": 2, "errors": 2, "staleness": 0}
    fields = {name: column(value) for name, value in (usual | given).items()}
    return Recent(**fields, biases=[], error_sizes=np.zeros((1, 1, 0)))


def learner_of(values, count=1):
    """One that knows these values, which are series by periods, and has seen no error."""
    series, periods = np.indices(values.shape).reshape(2, -1)
    start = SeriesLearner.start(Seasons.one(1), False, count, Past.empty(1, 120, 0))
    return start.with_values(series.astype(np.uint64), periods, values.reshape(-1, 1))


def forecast(learner, raw, origin, step=1, simple=None):
    count = len(raw)
    at = np.full(count, origin)
    wanted = Wanted(np.arange(count, dtype=np.uint64), at + step, at, np.zeros(count, dtype=int))
    return learner.corrected(wanted, RawPredictions(column(*raw)[None], np.ones((1, 1, 1))), simple)


def wandering(series=3, periods=60):
    return 100 + np.random.default_rng(0).normal(size=(series, periods)).cumsum(axis=1)


@pytest.mark.parametrize(
    ("known", "expected"),
    [
        ({"raw_errors": 6}, 3),
        ({"raw_errors": NAN}, 40 / 4 / 2),
        ({"raw_errors": 5, "units": NAN}, 5 / (100 * 0.1)),
    ],
)
def test_the_handicap_is_the_raw_error_in_units_or_what_stands_in_for_those(known, expected):
    found = steps.handicap_of(column(140), column(100), recent(**known), Scales.start(1, 1))
    assert found.item() == pytest.approx(expected)


@pytest.mark.parametrize(("handicap", "share"), [(0, 0), (1, 1 / 17), (2, 0.5), (4, 16 / 17)])
def test_a_raw_forecast_moves_halfway_when_it_is_twice_as_bad(handicap, share):
    shift = steps.shift_of(column(10), column(30), column(handicap), column(0.5))
    assert shift.item() == pytest.approx(0.5 * 20 * share)


@pytest.mark.parametrize(
    ("known", "handicap", "expected"),
    [
        ({}, 1, 1),
        ({"staleness": 3}, 1, 1 / 4),
        ({"staleness": 4, "errors": 1}, 1, 1 / 2),
        ({"staleness": 4, "errors": NAN}, 10, 1 / 1.04),
    ],
)
def test_a_stale_correction_lasts_where_it_removes_most_of_the_error(known, handicap, expected):
    assert steps.freshness_of(recent(**known), column(handicap)).item() == pytest.approx(expected)


def test_doubt_follows_the_spread_of_the_forecasts_up_to_a_limit():
    simple = SimpleForecasts(*[column(10, 10, 10, 10)] * 5)
    base = column(10, 10 + 3 * 2**0.5, 1e6, 1e6)  # The second has a deviation of 2.
    found = steps.doubt_of(base, simple, column(1, 1, 1, 1), column(1, 1, 1, 0))
    assert found.ravel() == pytest.approx([1, 1.4, 2, 1.2])


def test_a_stale_series_ages_as_a_random_walk_unless_its_corrections_have_faded():
    assert steps.ageing_of(column(0, 3, 3), column(1, 1, 1 / 4)).ravel() == pytest.approx([1, 2, 1])


def test_a_scale_mixes_its_own_errors_with_what_it_borrows():
    sizes = np.full((3, 1, 20), NAN)
    sizes[0, 0, -9:] = 5.0
    units, levels = column(2, 2, NAN), column(50, 50, 50)
    found = Scales.start(1, 1).of(
        sizes, Seasons.one(1), np.arange(3), np.zeros(3, dtype=int), units, levels
    )
    assert found.ravel() == pytest.approx([0.6 * 5 + 0.4 * 2, 2, 1.5 * 50 * 0.1])


def test_a_scale_follows_half_of_a_phases_excess_after_eight_seasons():
    sizes = np.tile([3.0, 1.0], 8)[None, None]
    shared = replace(Scales.start(2, 1), by_step=np.ones((2, 1)))
    hard, easy = shared.of(
        sizes, Seasons.one(2), np.zeros(2, int), np.arange(2), column(2, 2), column(9, 9)
    )
    assert (hard / easy).item() == pytest.approx(1.25 / 0.75, rel=0.01)


def test_errors_grow_with_the_step_though_each_hour_is_forecast_only_once():
    learner, shared, sizes = learner_of(wandering(1), 3), Scales.start(3, 1), [1.0, 4.0, 9.0]
    issued = [forecast(learner, [100], 59, step) for step in (1, 2, 3)]
    for step in [0, 1, 2] * 300:
        scaled = replace(issued[step], scales=np.mean(sizes) / 0.85 * shared.by_step[[step]])
        shared = shared.learned(scaled, column(sizes[step]), Seasons(168, 24))
    assert shared.by_step.ravel() == pytest.approx(sizes / np.mean(sizes), rel=0.05)


def test_a_correction_is_a_ridge_regression_in_scales():
    issued = forecast(learner_of(wandering(4)), [100] * 4, 59)
    regressors = np.zeros((4, 1, REGRESSORS))
    regressors[..., 0] = 1
    issued = replace(issued, regressors=regressors, scales=column(1, 10, 100, 1000))
    blend = Blend.start(1, 1).learned(issued, issued.centres + issued.scales / 2)
    assert blend.corrections(regressors, np.zeros(4, int), 10).ravel() == pytest.approx(
        [2 / 14] * 4
    )


def test_a_forecast_scales_with_its_series_and_knows_nothing_after_its_origin():
    values = wandering()
    plain = forecast(learner_of(values[:, :50]), [101, 99, 250], 49)
    values[:, 50:] = 1e6
    large = forecast(learner_of(1000 * values), [101e3, 99e3, 250e3], 49)
    assert large.centres == pytest.approx(1000 * plain.centres)
    assert large.scales == pytest.approx(1000 * plain.scales)


def test_simple_forecasts_that_are_passed_in_give_what_would_have_been_computed():
    learner = learner_of(wandering(), count=3)
    paths = simple_forecasts(learner.past.values, Seasons.one(1), 3)
    simple = paths.at(np.arange(3), np.ones(3, dtype=int))
    own, given = (forecast(learner, [100] * 3, 59, 2, each) for each in (None, simple))
    assert (own.centres.tolist(), own.scales.tolist()) == (
        given.centres.tolist(),
        given.scales.tolist(),
    )


def test_a_miss_nudges_only_its_own_series_and_a_wild_error_counts_as_ten_scales():
    values = wandering()
    learner = learner_of(values)
    issued = forecast(learner, values[:, 58], 58)
    truth = issued.centres + column(1e9, 0, 0)
    after = learner.learned(issued, truth, np.array([0.9, -0.1, 0])).past
    assert after.nudges == pytest.approx([0.027, -0.003, 0])
    assert after.errors[0, 0, -1, 2] == pytest.approx(
        10 * max(issued.scales[0, 0], issued.centres[0, 0] / 100)
    )


@pytest.mark.parametrize("count", [10, 60_000])
@pytest.mark.parametrize("copies", [1, 12_000])
def test_keys_are_found_among_few_and_among_many(count, copies):
    known, wanted = 2 * np.arange(count, dtype=np.uint64), np.array([8, 2**63, 3, 0, 8], np.uint64)
    places, there = places_among(known, np.tile(wanted, copies))
    assert places.tolist() == [4, count, 2, 0, 4] * copies
    assert there.tolist() == [True, False, False, True, True] * copies


def test_with_two_seasons_a_quiet_night_hardly_narrows_the_next_day():
    sizes, zero = np.tile(np.repeat([4.0, 0.0], 12), 20)[None, None], np.zeros(1, int)
    after_night, after_day = (
        Scales.start(24, 1).of(past, Seasons(168, 24), zero, zero + step, column(2), column(9))
        for past, step in ((sizes, 0), (sizes[..., :-12], 12))
    )
    growth = 13**0.25
    assert (after_night * growth / after_day).item() == pytest.approx(1, abs=0.1)
