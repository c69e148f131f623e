import numpy as np
import pyarrow as pa
import pytest
from scipy import stats

import cvcrc_cli as cv
from cvcrc_cli.basics.schema import Features
from cvcrc_cli.jobs.simulation import hawkes_gaps, hawkes_source
from cvcrc_cli.models.fitted.recurrent import encode_history, rising_curve
from cvcrc_cli.models.learners import recurrent, recurrent_training
from tests.support import calibrate, event_table

SMALL = {"model": "rnn", "task": "events", "history": 7, "horizon": 2, "params": {"steps": 40}}


@pytest.fixture(scope="module")
def network():
    table = pa.concat_tables(hawkes_source(0)(40))
    return calibrate(table, model="auto", task="events", method="split").models.models[0]


def test_the_hawkes_process_has_a_long_run_rate_of_one():
    gaps = hawkes_gaps(np.random.default_rng(0), 200, 3000)[:, 100:]
    assert 1 / gaps.mean() == pytest.approx(1, abs=0.02)


def test_time_rescaled_hawkes_gaps_are_independent_unit_exponentials():
    times = hawkes_gaps(np.random.default_rng(0), 40, 250).cumsum(axis=1)
    since = np.maximum(times[:, :, None] - times[:, None, :], 0)
    compensator = 0.2 * times + (0.8 - 0.4 * np.exp(-since) - 0.4 * np.exp(-20 * since)).sum(axis=2)
    rescaled = np.diff(compensator, prepend=0).ravel()
    assert stats.kstest(rescaled, "expon").pvalue > 0.01
    assert abs(np.corrcoef(rescaled[1:], rescaled[:-1])[0, 1]) < 0.03


def test_the_network_clearly_beats_a_constant_rate_on_new_sequences(network):
    windows = hawkes_gaps(np.random.default_rng(1), 4000, 113)[:, 100:] / network.unit
    learned = np.mean(recurrent_training.log_likelihoods(network.weights, windows))
    assert learned > -1 - np.log(windows[:, -1].mean()) + 0.7


def test_each_prediction_is_the_median_given_the_ones_before_it(network):
    gaps = hawkes_gaps(np.random.default_rng(2), 20, 12)
    predicted = np.diff(network.predict(Features(gaps, ())), prepend=0)
    for step in range(6):
        window = np.hstack([gaps, predicted[:, :step]])[:, -12:] / network.unit
        history = encode_history(np, network.weights, window)
        start, end = (
            rising_curve(np, network.weights, history, elapsed)
            for elapsed in (np.zeros(20), predicted[:, step] / network.unit)
        )
        np.testing.assert_allclose(end - start, np.log(2), atol=1e-5)


def test_all_folds_share_one_compilation_and_the_unit_of_time_does_not_matter():
    recurrent_training._compiled_descent.cache_clear()
    table = event_table(12).assign(fold=np.repeat(np.arange(12), 9))
    one, other = (
        calibrate(table.assign(time=table.time * unit), fold="fold", **SMALL).report["lambda"]
        / unit
        for unit in (1, 86_400e3)
    )
    assert other == pytest.approx(one, rel=1e-3)
    assert recurrent_training._compiled_descent.cache_info().misses == 1


def test_tied_times_train():
    table = event_table(12)
    assert 0 < calibrate(table.assign(time=table.time // 3), **SMALL).report["lambda"] < 10


def test_without_jax_one_line_says_how_to_get_it(monkeypatch):
    monkeypatch.setattr(recurrent, "find_spec", lambda name: None)
    with pytest.raises(cv.OptionError, match=r"^[^\n]*pip install[^\n]*\[events\][^\n]*$"):
        calibrate(event_table(12), **SMALL)
