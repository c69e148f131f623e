import numpy as np
import pandas as pd
import pytest

from cvcrc_cli.calibration.examples import Examples
from cvcrc_cli.conformal.levels import Budget
from tests.support import calibrate, linear_table
from tests.validity.simulating import simulate


def noise_table(rows, seed):
    """The models hardly differ here, so the union adds little and the guarantee has no slack."""
    return pd.DataFrame({"x": np.ones(rows), "y": np.random.default_rng(seed).normal(size=rows)})


@pytest.mark.parametrize(("rows", "folds"), [(9, "loo"), (10, "loo"), (20, "loo"), (23, 10)])
def test_cv_keeps_the_risk_under_alpha(rows, folds):
    assert simulate(noise_table, rows, score="residual", folds=folds).risk < 0.1


def test_the_same_simulation_breaks_the_guarantee_without_the_correction(monkeypatch):
    monkeypatch.setattr(Budget, "paper_level", lambda budget, blocks: budget.alpha)
    assert not simulate(noise_table, 10, score="residual", folds="loo").risk_is_under(0.1)


def test_split_spends_alpha_and_no_more():
    outcome = simulate(linear_table, 38, runs=200, score="residual", method="split")
    assert outcome.risk_is_near(2 / 20)  # A new error is above the second largest of 19.


@pytest.mark.parametrize("score", ["scaled", "adaptive"])
def test_fitted_scales_keep_the_guarantee(score):
    outcome = simulate(linear_table, 20, runs=40, model="ridge", score=score, alpha=0.2)
    assert 0.05 < outcome.risk < 0.2


def test_the_default_model_keeps_the_guarantee():
    assert 0.03 < simulate(linear_table, 15, runs=20, model="auto", alpha=0.2).risk < 0.2


def test_folds_are_drawn_anew_for_other_data_under_the_same_seed(monkeypatch):
    draws, random = [], Examples.random

    def recording(examples, seed):
        draws.append(random(examples, seed).random())
        return random(examples, seed)

    monkeypatch.setattr(Examples, "random", recording)
    table = linear_table(30)
    for data in (table, table[::-1], table.assign(y=table.y + 1e-9)):
        calibrate(data, score="residual")
    assert draws[0] == draws[1] != draws[2]
