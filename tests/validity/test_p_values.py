"""A true value's p-value is at most alpha with a chance of at most alpha."""

from fractions import Fraction

import numpy as np
import pandas as pd
import pytest

import cvcrc_cli as cv
from cvcrc_cli.conformal.levels import Budget
from tests.support import SERIAL, calibrate, class_table, linear_table

ALPHAS = np.array([0.1, 0.2, 0.3, 0.5])


def shares_at_most_alpha(table, rows, runs, **options):
    """For each alpha, the mean share of true values whose p is at most it, and its error."""
    shares = []
    for run in range(runs):
        artifact = calibrate(table(rows, 2 * run), targets="y", alpha=0.3, **options)
        new, output = table(200, 2 * run + 1), cv.OutputOptions(p_values=True)
        p_values = cv.predict(artifact, new, output, compute=SERIAL).y_p_value.to_numpy()
        shares.append(np.mean(p_values[:, None] <= ALPHAS, axis=0))
    return np.mean(shares, axis=0), np.std(shares, axis=0) / runs**0.5


def noise(rows, seed):
    return pd.DataFrame({"guess": 0.0, "y": np.random.default_rng(seed).normal(size=rows)})


def test_a_split_spends_all_of_alpha_and_would_spend_more_without_the_one_more_row(monkeypatch):
    """With nine held-out rows, each of these alphas is a whole number of tenths."""
    given = {"model": "given", "predictions": "guess"}
    shares, errors = shares_at_most_alpha(noise, 9, 150, **given)
    assert np.all(np.abs(shares - ALPHAS) <= 3 * errors)
    monkeypatch.setattr(Budget, "paper_level", lambda budget, blocks: Fraction(budget.alpha))
    shares, errors = shares_at_most_alpha(noise, 10, 150, **given)
    assert np.all(shares[:2] > ALPHAS[:2] + 3 * errors[:2])


@pytest.mark.parametrize(
    ("table", "options"),
    [
        (linear_table, {"folds": "loo", "score": "residual"}),
        (linear_table, {"folds": 4, "bound": "tight", "score": "residual"}),
        (class_table, {"folds": 10, "model": "logistic"}),
    ],
    ids=["paper", "tight", "classes"],
)
def test_folds_stay_under_every_alpha(table, options):
    shares, errors = shares_at_most_alpha(table, 40, 30, **options)
    assert np.all(shares <= ALPHAS + 2 * errors) and shares[-1] > 0.2
