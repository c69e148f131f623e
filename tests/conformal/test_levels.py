import math
from fractions import Fraction
from itertools import combinations, product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cvcrc_cli.conformal.levels import Budget, chances_of_reaching, worst_fold_charge

TENTH = Budget(Fraction(1, 10))
alphas = st.fractions(Fraction(1, 200), Fraction(9, 10), max_denominator=200)


def test_nine_folds_are_feasible_at_level_exactly_zero():
    assert (TENTH.fewest_blocks(), TENTH.paper_level(9)) == (9, 0)
    assert TENTH.paper_level(20) == Fraction(55, 1000)


@given(alphas, st.integers(-3, 0), st.integers(1, 5))
def test_the_fewest_blocks_are_the_first_feasible_number(alpha, least, most):
    budget = Budget(alpha, Fraction(least), Fraction(most))
    fewest = budget.fewest_blocks()
    assert budget.paper_level(fewest) >= least
    assert fewest == 1 or budget.paper_level(fewest - 1) < least


@pytest.mark.parametrize(
    ("alpha", "rows", "levels"),
    [
        ("1/10", 200, [0.0695, 0.0712, 0.0741]),
        ("1/10", 1000, [0.0821, 0.0866, 0.0894]),
        ("1/100", 1000, [0.0050, 0.0047, 0.0043]),
    ],
)
def test_tight_levels_of_five_ten_and_twenty_folds(alpha, rows, levels):
    found = [float(Budget(Fraction(alpha)).tight_level(k, rows // k)) for k in (5, 10, 20)]
    assert found == pytest.approx(levels, abs=1e-4)


@pytest.mark.parametrize("down", range(1, 5))
@pytest.mark.parametrize("n", [1, 2, 5, 7])
def test_the_walks_highest_point_against_every_order_of_its_steps(n, down):
    orders = [np.isin(np.arange(2 * n), ups) for ups in combinations(range(2 * n), n)]
    highest = np.cumsum(np.where(orders, 1, -down), axis=1).max(axis=1)
    expected = [np.mean(highest >= height) for height in range(1, n + 1)]
    assert chances_of_reaching(n, down) == pytest.approx(expected)


def test_the_tight_level_scales_with_the_loss_and_is_never_below_the_papers():
    scaled = Budget(Fraction(3), Fraction(2), Fraction(12))
    assert scaled.tight_level(10, 100) == 2 + 10 * TENTH.tight_level(10, 100)
    assert TENTH.tight_level(50, 1) == TENTH.paper_level(50)


@pytest.mark.parametrize(("n", "down"), [(3, 1), (40, 1), (9, 2), (130, 2), (60, 8), (900, 2)])
def test_the_charge_is_never_below_its_exact_value(n, down):
    def walks_that_reach(s):
        lengths = ((j, s + (down + 1) * j) for j in range((n - s) // down + 1))
        return sum(s * math.comb(m, j) // m * math.comb(2 * n - m, n - j) for j, m in lengths)

    # The chances of greater heights add up to far less than the margin.
    chances = (Fraction(walks_that_reach(s), math.comb(2 * n, n)) for s in range(1, min(n, 64) + 1))
    exact = sum(min(11 * chance, 1) for chance in chances) / n
    assert 0 <= worst_fold_charge(10, n, down) - exact <= 2e-9 * exact


def test_the_tight_level_is_never_below_the_one_that_it_replaced():
    for alpha, folds, size in product((1, 5, 10, 30), (2, 5, 20, 100), (1, 7, 50, 2000, 10**5)):
        budget = Budget(Fraction(alpha, 100))
        assert budget.tight_level(folds, size) >= budget.independent_level(folds, size)


def test_the_share_is_alpha_on_a_scale_from_0_to_1():
    assert Budget(Fraction(3), Fraction(2), Fraction(12)).share == Fraction(1, 10)


@given(alphas, st.integers(1, 500))
def test_without_waste_gives_the_fewest_rows_that_allow_as_many_misses(alpha, rows):
    def misses(count):
        return math.floor((count + 1) * alpha) - 1

    fewest = Budget(alpha).without_waste(rows)
    assert misses(fewest - 1) < misses(fewest) == misses(rows)


def test_cv_plus_proves_twice_alpha_and_more_for_large_folds():
    assert TENTH.cv_plus_bound(30, 1) == Fraction(1, 5)
    assert TENTH.cv_plus_bound(10, 3) == Fraction(1, 5) + (1 - Fraction(10, 30)) / 11
