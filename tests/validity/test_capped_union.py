"""The capped union, against a search for the scores that make all K + 1 runs miss the most."""

from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest

import cvcrc_cli as cv
from cvcrc_cli.conformal.levels import Budget
from cvcrc_cli.conformal.methods import CrossValidation
from cvcrc_cli.conformal.rule import HeldOutScores, Rule
from cvcrc_cli.conformal.threshold import LossWeights, missed_share_curve
from tests.support import calibrate, class_table, linear_table


def risk(scores, alpha, cap_at_least=False):
    """`scores[j, k]` are those of fold k's rows under the model that lacks folds j and k."""
    count, size, misses = len(scores) - 1, scores.shape[2], 0
    method, ones = CrossValidation(count, (size,), capped=True), np.ones(count * size, dtype=int)
    for new in range(count + 1):
        held, others = np.delete(scores[new], new, 0), np.delete(scores[:, new], new, 0)
        weights, folds = LossWeights(ones[:, None], ones), np.arange(count).repeat(size)
        curve = missed_share_curve(held.reshape(-1, 1), weights, len(ones))
        thresholds = method.solve([curve], Budget(alpha))
        held = held.min(axis=1).repeat(size) if cap_at_least else held
        kept = HeldOutScores(held.reshape(-1, 1), ones[:, None], ones, folds, 0 * ones)
        rule = Rule(alpha, method, thresholds, kept)
        own = rule.for_each_model(np.array([thresholds]), np.array([[0]]))[:, 0]
        misses += np.sum((others > own).all(axis=0))
    return Fraction(int(misses), (count + 1) * size)


def worst_risk(folds, size, alpha, **how):
    random, worst = np.random.default_rng(0), 0
    scores = random.integers(6, size=(folds + 1, folds + 1, size)).astype(float)
    for _ in range(700):
        changed = np.where(random.random(scores.shape) < 0.08, random.integers(6), scores)
        if (found := risk(changed, alpha, **how)) >= worst:
            scores, worst = changed, found
    return worst


@pytest.mark.parametrize(
    ("folds", "size", "alpha"), [(3, 1, "1/4"), (4, 1, "2/5"), (2, 2, "1/3"), (2, 2, "2/3")]
)
def test_hostile_scores_reach_alpha_and_never_pass_it(folds, size, alpha):
    assert worst_risk(folds, size, Fraction(alpha)) == Fraction(alpha)


def test_they_pass_it_under_a_cap_at_a_folds_least_score():
    assert worst_risk(2, 2, Fraction(1, 3), cap_at_least=True) > Fraction(1, 3)


@pytest.mark.parametrize(
    ("table", "options"),
    [
        (linear_table, {"model": "ridge"}),
        (linear_table, {"model": "ridge", "side": "each", "alpha": 0.2}),
        (linear_table, {"model": "ridge", "segment": "half", "alpha": 0.2}),
        (class_table, {"model": "auto"}),
    ],
)
def test_chosen_folds_give_smaller_sets_than_the_plain_union(table, options):
    old, new = (
        table(rows, seed).assign(half=lambda t: t.a > 0) for rows, seed in ((40, 0), (300, 1))
    )
    capped = calibrate(old, targets=["y"], **options)
    plain = replace(capped, rule=capped.rule.uncapped())
    sizes = [cv.predict(artifact, new).y_size for artifact in (capped, plain)]
    assert capped.report["capped"] and (sizes[0] <= sizes[1] + 1e-9).all()
    assert sizes[0].mean() < sizes[1].mean()


@pytest.mark.parametrize(
    "options", [{"folds": 20}, {"folds": "loo"}, {"loss": "tests.user_code:outside"}]
)
def test_named_folds_and_a_users_loss_keep_the_papers_union(options):
    assert not calibrate(linear_table(40), model="ridge", **options).report["capped"]
