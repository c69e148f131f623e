"""Distributions: their sets agree with their scores, and their estimates with the truth."""

from dataclasses import fields

import numpy as np
import pytest
from scipy import stats

from cvcrc_cli.conformal.distribution import BYTES_FOR_A_TARGET, Distributions
from cvcrc_cli.models.distribution_fitting import fit_distribution

pytestmark = pytest.mark.filterwarnings("error")

SHAPES = {
    "normal": lambda x, random: (3 * x + random.normal(size=x.shape), 3 * x),
    "claims": lambda x, random: (
        (x + random.normal(size=x.shape) > 1) * random.lognormal(3, 1, x.shape),
        33 * stats.norm.cdf(x - 1),
    ),
    "counts": lambda x, random: (1.0 * random.poisson(np.exp(x / 2)), np.exp(x / 2)),
    "shares": lambda x, random: (np.clip(x + random.normal(size=x.shape), 0, 1), 0.4 + x / 4),
    "constant": lambda x, random: (0 * x + 7, 0 * x + 7),
    "tied centres": lambda x, random: (np.sign(x) + random.integers(0, 3, x.shape), np.sign(x)),
    "exact but biased": lambda x, random: (x, x - 5),
    "far from zero": lambda x, random: (1e9 + x + random.normal(size=x.shape), 1e9 + x),
    "tiny": lambda x, random: (1e-60 * random.lognormal(x), 1e-60 * np.exp(x)),
}


def rows_of(shape, rows, seed=0, targets=1):
    """Targets, centres and scales."""
    random = np.random.default_rng(seed)
    x = random.normal(size=(rows, targets))
    truth, centres = SHAPES[shape](x, random)
    return truth, centres, (np.abs(truth - centres).mean() or 7e-12) * np.exp(x / 4)


def estimates_for(shape, rows=3000):
    truth, *predicted = rows_of(shape, 3000, seed=1)
    return fit_distribution(*rows_of(shape, rows)).estimates(*predicted), truth


@pytest.mark.parametrize("side", ["both", "lower", "upper"])
@pytest.mark.parametrize("rows", [1, 8, 200])
@pytest.mark.parametrize("shape", SHAPES)
def test_a_score_is_the_least_threshold_whose_set_holds_the_value(shape, rows, side):
    parts = [fit_distribution(*rows_of(shape, rows, seed, targets=2)) for seed in range(3)]
    truth, centres, scales = rows_of(shape, 90, seed=9, targets=2)
    truth[:20] += scales[:20] * np.random.default_rng(0).standard_cauchy((20, 2)) * 30
    models = np.arange(90) % 3
    scores = Distributions.joined(parts).scores(truth, centres, scales, models, side)
    assert np.isfinite(scores).all()

    def holds(thresholds):
        own = Distributions.joined([parts[model] for model in models])
        lower, upper = own.ends(centres[:, None], scales[:, None], thresholds, side)
        return (lower[:, 0] <= truth) & (truth <= upper[:, 0])

    assert holds(scores).all()
    if shape != "constant":  # Its scale is no more than the allowance for rounding.
        less = scores - 0.05 * (1 + np.abs(scores))
        assert not (holds(less) & ((less > 0) | (side != "both"))).any()


@pytest.mark.parametrize("shape", SHAPES)
def test_sets_are_nested_and_reach_every_value(shape):
    _, centres, scales = rows_of(shape, 50, seed=1)
    thresholds = np.append(np.linspace(0, 12, 97), np.inf)[:, None]
    centres = np.broadcast_to(centres, (len(thresholds), 50, 1))
    lower, upper = fit_distribution(*rows_of(shape, 60)).ends(centres, scales, thresholds)
    assert (lower[1:] <= lower[:-1]).all() and (upper[1:] >= upper[:-1]).all()
    assert (lower <= upper).all() and np.isfinite([lower[:-1], upper[:-1]]).all()
    assert (lower[-1] == -np.inf).all() and (upper[-1] == np.inf).all()


def test_models_that_share_anchors_differ_by_a_shift():
    fitted = fit_distribution(*rows_of("normal", 100))
    truth, anchors, scales = rows_of("normal", 40, seed=1)
    lower, upper = fitted.ends(
        np.array([anchors, anchors + 2]), scales, np.array(2.0), "both", anchors
    )
    np.testing.assert_allclose([lower[1], upper[1]], [lower[0] + 2, upper[0] + 2])
    scores = fitted.scores(truth, anchors + 2, scales, np.ones(40, int), anchors=anchors)
    assert ((scores <= 2) == ((lower[1] <= truth) & (truth <= upper[1]))).all()


@pytest.mark.parametrize("shape", SHAPES)
def test_a_fit_ignores_the_order_of_rows_and_the_other_targets(shape):
    arrays = rows_of(shape, 120, targets=2)
    both, alone = fit_distribution(*arrays), fit_distribution(*(a[::-1, 1:] for a in arrays))
    _, centres, scales = rows_of(shape, 30, seed=1, targets=2)
    found = both.ends(centres[None], scales, np.array(2.5))
    expected = alone.ends(centres[None, :, 1:], scales[:, 1:], np.array(2.5))
    np.testing.assert_allclose(np.array(found)[..., 1:], expected, 1e-12, 1e-3 * scales.mean())
    assert sum(getattr(alone, f.name).nbytes for f in fields(alone)) < 1.05 * BYTES_FOR_A_TARGET


def test_the_estimates_are_those_of_a_known_normal_law():
    truth, centres, _ = rows_of("normal", 3000)
    fitted = fit_distribution(truth, centres, np.ones((1, 1)))
    found = Distributions.joined([fitted] * 3).average.estimates(np.ones((1, 1)), np.ones((1, 1)))
    levels = np.array([0.02, 0.3, 0.5, 0.9])
    np.testing.assert_allclose(found.quantiles(levels)[0, 0], 1 + stats.norm.ppf(levels), atol=0.12)
    assert found.means() == pytest.approx(1, abs=0.06)
    assert found.chances_above(np.array(2.0)) == pytest.approx(0.159, abs=0.02)
    assert found.chances_below(np.array(2.0)) == pytest.approx(0.841, abs=0.02)
    assert found.crps(np.ones((1, 1))) == pytest.approx(0.2337, abs=0.015)


@pytest.mark.parametrize("shape", SHAPES)
def test_quantiles_never_cross(shape):
    quantiles = estimates_for(shape, 40)[0].quantiles(np.linspace(1e-9, 1 - 1e-9, 77))
    assert np.isfinite(quantiles).all() and (np.diff(quantiles) >= 0).all()


@pytest.mark.parametrize(
    ("shape", "value"), [("claims", 0), ("counts", 0), ("counts", 2), ("shares", 1)]
)
def test_chances_are_right_at_piles(shape, value):
    found, truth = estimates_for(shape)
    above, below = found.chances_above(np.array(value)), found.chances_below(np.array(value))
    assert above.mean() == pytest.approx(np.mean(truth > value), abs=0.04)
    assert below.mean() == pytest.approx(np.mean(truth < value), abs=0.04)


@pytest.mark.parametrize("shape", ["claims", "counts", "tiny"])
def test_means_add_up_and_one_mistyped_target_changes_little(shape):
    truth, centres, scales = rows_of(shape, 400)
    centres, slipped = centres / 3, truth.copy()
    slipped[0] = 1000 * truth.max()
    clean, typo = (
        fit_distribution(y, centres, scales).estimates(centres, scales) for y in (truth, slipped)
    )
    assert clean.means().sum() / truth.sum() == pytest.approx(1, abs=0.01)
    assert typo.means().sum() / truth.sum() == pytest.approx(1, abs=0.03)
    levels = np.array([0.9])
    assert typo.quantiles(levels).mean() < 1.1 * clean.quantiles(levels).mean()


@pytest.mark.parametrize("stray", [0.0, -999.0])
def test_on_mostly_zeros_an_upper_bound_rises_with_the_risk_and_intervals_start_at_zero(stray):
    truth, centres, scales = rows_of("claims", 600)
    truth[0] = stray
    fitted, order = fit_distribution(truth, centres, scales), np.argsort(centres[:, 0])
    _, upper = fitted.ends(
        centres[None], scales, fitted.least_thresholds(0.25, "upper")[0], "upper"
    )
    by_fifth = np.median(upper[0, order].reshape(5, -1), axis=1)
    assert by_fifth[0] == 0 and (np.diff(by_fifth) >= 0).all() and by_fifth[-1] > 15
    lower, _ = fitted.ends(centres[None], scales, fitted.least_thresholds(0.1)[0])
    assert np.mean(lower == 0) > 0.97 and lower.min() == 0


def test_only_a_pile_raises_a_threshold():
    parts = [fit_distribution(*rows_of(shape, 100)) for shape in ("normal", "claims")]
    plain, piled = Distributions.joined(parts).least_thresholds(0.1).ravel()
    assert plain == -np.inf and np.log(9) < piled < np.log(19)
    assert parts[1].least_thresholds(0.1, "upper") == pytest.approx(np.log(9))
    assert parts[1].least_thresholds(0.1, "lower") == -np.inf


def test_leaving_a_row_out_of_a_mean_is_not_taken_for_a_pattern():
    truth = np.random.default_rng(0).normal(size=(300, 1))
    fitted = fit_distribution(truth, (truth.sum() - truth) / 299, np.full((1, 1), 0.8))
    found = fitted.estimates(truth.mean(keepdims=True), np.full((1, 1), 0.8))
    assert found.quantiles(np.array([0.05, 0.95]))[0, 0] == pytest.approx([-1.64, 1.64], abs=0.25)


def test_one_wild_centre_changes_little():
    truth, centres, scales = rows_of("normal", 300)
    wild = np.vstack([[1e30], centres[1:]])
    clean, found = (
        fit_distribution(truth, m, scales).estimates(centres, scales) for m in (centres, wild)
    )
    np.testing.assert_allclose(found.means(), clean.means(), atol=0.2)
    assert found.crps(truth).mean() < 1.01 * clean.crps(truth).mean()


def test_an_exact_model_of_a_long_tail_gets_no_width():
    truth, scales = np.random.default_rng(0).pareto(1.0, (300, 1)), np.full((1, 1), 1e-12)
    lower, upper = fit_distribution(truth, truth, scales).ends(truth[None], scales, np.array(3.0))
    assert (upper - lower).max() < 1e-8


@pytest.mark.parametrize("side", ["both", "lower", "upper"])
@pytest.mark.parametrize("shape", SHAPES)
def test_ends_row_by_row_are_those_of_all_rows_together(shape, side):
    parts = [fit_distribution(*rows_of(shape, 80, seed, targets=2)) for seed in range(3)]
    fitted, (_, centres, scales) = Distributions.joined(parts), rows_of(shape, 30, 9, targets=2)
    every, thresholds = np.array([centres] * 3), np.array([[0.3, 2.9], [12, 0], [np.inf, 5]])
    together = np.array(fitted.ends(every, scales[None], thresholds, side))
    by_row = fitted.ends_by_row(every, scales[None], thresholds[:, None], side, None, None)
    np.testing.assert_allclose(by_row, together, rtol=1e-9, atol=1e-9 * np.abs(centres).max())
    owners = np.arange(30) % 3
    own = fitted.ends_by_row(
        centres[None], scales[None], thresholds[None, owners], side, None, owners
    )
    np.testing.assert_array_equal(np.array(own)[:, 0], np.array(by_row)[:, owners, np.arange(30)])
