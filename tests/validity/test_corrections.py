"""Each correction that a guarantee rests on, in a case that breaks the guarantee without it."""

from dataclasses import replace
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest

import cvcrc_cli as cv
from cvcrc_cli.conformal.cv_plus import ScorePool
from cvcrc_cli.conformal.levels import Budget
from cvcrc_cli.conformal.losses import MissedShare
from cvcrc_cli.conformal.methods import Split
from tests.support import SERIAL, calibrate
from tests.validity.simulating import simulate

# A model that learns nothing leaves the union no slack to hide a wrong level in.
FIXED = {"model": "least-squares", "params": {"intercept": False}, "score": "residual"}


def noise(rows, seed):
    return pd.DataFrame({"x": np.zeros(rows), "y": np.random.default_rng(seed).normal(size=rows)})


def test_the_tight_bound_needs_its_correction(monkeypatch):
    options = {"alpha": 0.3, "folds": 2, "bound": "tight", **FIXED}
    budget = Budget(Fraction(3, 10))
    assert budget.paper_level(2) < 0 < budget.tight_level(2, 5)
    assert simulate(noise, 10, **options).risk < 0.3
    monkeypatch.setattr(Budget, "tight_level", lambda budget, folds, size: budget.alpha)
    assert not simulate(noise, 10, **options).risk_is_under(0.3)


class Tournament:
    """Trained on all but two of 21 rows, it knows which two, and decides which of them errs more.

    The first `strange` rows beat all others, and each beats half of their own number. That is the
    worst case of Barber, Candes, Ramdas and Tibshirani (2021).
    """

    def __init__(self, strange):
        self.strange = strange

    def fit(self, frame, y):
        self.absent = set(range(21)) - set(frame.x)

    def predict(self, frame):
        rivals = [min(self.absent - {row}) for row in frame.x]
        return np.array([1.0 + self.beats(*pair) for pair in zip(frame.x, rivals, strict=True)])

    def beats(self, row, rival):
        if max(row, rival) >= self.strange:
            return row < self.strange
        return (rival - row) % self.strange <= self.strange // 2


def tournament_risk(strange):
    """Exact: the rows are a shuffled population, so each is the new one equally often."""
    rows, risks = pd.DataFrame({"x": range(21), "y": 0.0}), []
    for new in range(21):
        artifact = calibrate(
            rows.drop(new).reset_index(drop=True),
            model=f"{__name__}:Tournament",
            params={"strange": strange},
            score="residual",
            task="intervals",
            method="cv-plus",
            alpha=0.2,
        )
        risks.append(cv.evaluate(artifact, rows[new : new + 1], compute=SERIAL)["risk"])
    return np.mean(risks), artifact.report["risk_bound"]


def test_cv_plus_needs_its_correction_and_its_doubled_bound(monkeypatch):
    assert tournament_risk(7) == pytest.approx((7 / 21, 0.4))
    assert tournament_risk(9)[0] <= 0.4
    corrected = ScorePool.of

    def uncorrected(scores, loss_weights, folds, alpha):
        pool = corrected(scores, loss_weights, folds, alpha)
        return replace(pool, allowance=int(alpha * len(folds)))

    monkeypatch.setattr(ScorePool, "of", uncorrected)
    assert tournament_risk(9) == pytest.approx((9 / 21, 0.4))


def twins(groups, seed):
    """Ten rows that are one piece of evidence."""
    table = noise(groups, seed).assign(g=range(groups))
    return table.loc[table.index.repeat(10)].reset_index(drop=True)


def test_a_level_needs_to_count_groups_and_not_rows(monkeypatch):
    options = {"targets": ["y"], "group": "g", "method": "split", "alpha": 0.25, **FIXED}
    assert simulate(twins, 10, 60, 50, **options).risk < 0.25
    monkeypatch.setattr(Split, "level", lambda _, budget, segment: budget.paper_level(50))
    assert not simulate(twins, 10, 60, 50, **options).risk_is_under(0.25)


def small_groups_are_hard(groups, seed):
    large = np.random.default_rng([seed, 1]).random(groups) < 0.5
    table = noise(groups, seed).assign(g=range(groups), y=lambda t: t.y * np.where(large, 0.1, 1))
    return table.loc[table.index.repeat(np.where(large, 20, 1))].reset_index(drop=True)


def test_a_group_needs_to_count_once_whatever_its_size(monkeypatch):
    options = {"targets": ["y"], "group": "g", "folds": 20, "alpha": 0.2, **FIXED}
    assert simulate(small_groups_are_hard, 40, 15, **options).risk < 0.2
    by_group = MissedShare.curve

    def by_row(loss, rows):
        return by_group(loss, replace(rows, unit_sizes=np.ones_like(rows.unit_sizes)))

    monkeypatch.setattr(MissedShare, "curve", by_row)
    assert not simulate(small_groups_are_hard, 40, 15, **options).risk_is_under(0.2)


def one_small_segment(rows, seed):
    return noise(rows, seed).assign(s=np.where(np.arange(rows) % 20, "large", "small"))


def test_a_segment_needs_a_level_from_its_own_size(monkeypatch):
    options = {"targets": ["y"], "segment": "s", "method": "split", "alpha": 0.25, **FIXED}
    small = ("segments", "small")
    assert simulate(one_small_segment, 200, 80, 1000, **options).risk_is_under(0.25, *small)
    monkeypatch.setattr(Split, "level", lambda _, budget, segment: budget.paper_level(100))
    assert not simulate(one_small_segment, 200, 80, 1000, **options).risk_is_under(0.25, *small)
