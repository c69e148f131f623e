from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cvcrc_cli.conformal.folds import (
    TRAIN_ONLY,
    draw_folds,
    rows_by_fold,
    validation_units,
)
from cvcrc_cli.conformal.levels import Budget
from cvcrc_cli.models.designs.refits import automatic_folds
from cvcrc_cli.models.designs.trunk import shared_folds
from tests.conformal.test_levels import TENTH, alphas


@given(st.lists(st.integers(2, 50_000), min_size=1, max_size=3), alphas)
def test_automatic_folds_are_feasible_whenever_any_number_is(sizes, alpha):
    budget = Budget(alpha)
    folds = automatic_folds(45, sizes, budget)
    assert min(budget.fewest_blocks(), *sizes) <= folds <= min(sizes)


@pytest.mark.parametrize(
    ("rows", "alpha", "folds"),
    [
        (199, "0.1", 199),
        (200, "0.1", 100),
        (500, "0.1", 100),
        (500, "0.3", 100),
        (599, "0.1", 119),
        (500, "0.05", 250),
        (500, "0.02", 500),
    ],
)
def test_folds_grow_while_enough_of_them_remain_to_use_most_of_alpha(rows, alpha, folds):
    assert automatic_folds(rows, [rows], Budget(Fraction(alpha))) == folds


def test_automatic_folds_leave_one_out_of_small_tables_and_few_rows_spare():
    assert automatic_folds(200, [103], TENTH) == 103
    for rows in range(201, 30_000, 97):
        folds = automatic_folds(100 if rows < 2_000 else 45, [rows], TENTH)
        assert folds <= 125
        assert rows % folds <= 0.03 * rows


@pytest.mark.parametrize(
    ("sizes", "folds"),
    [
        ([197 * 199 * 150], 199),  # Twice the fewest and one, which leave half of alpha to spend.
        ([199 * 1000 + 3], 199),  # A few spare rows matter less than keeping to that number.
        ([201], 201),
        ([260], 248),  # A quarter more folds at most.
        ([199 * 200, 210], 210),  # The segment that has most to lose decides.
    ],
)
def test_automatic_folds_stay_near_the_wanted_number_and_spare_few_rows(sizes, folds):
    assert automatic_folds(30, sizes, Budget(Fraction(1, 100))) == folds


@given(st.lists(st.integers(5, 40), min_size=1, max_size=3), st.integers(2, 5))
def test_every_fold_takes_an_equal_share_of_every_segment(sizes, folds):
    segments = np.repeat(np.arange(len(sizes)), sizes)
    drawn = draw_folds(segments, folds, [size // folds for size in sizes], np.random.default_rng(0))
    for segment, size in enumerate(sizes):
        counts = np.bincount(drawn[segments == segment] - TRAIN_ONLY)
        assert counts.tolist() == [size % folds] + [size // folds] * folds


def test_every_unit_is_as_likely_in_each_fold():
    random, draws = np.random.default_rng(0), 600
    drawn = np.array([draw_folds(np.zeros(3, int), 2, [1], random) for _ in range(draws)])
    shares = (drawn[..., None] == [TRAIN_ONLY, 0, 1]).mean(axis=0)
    assert np.abs(shares - 1 / 3).max() < 4 * (1 / 3 * 2 / 3 / draws) ** 0.5


def test_rows_are_listed_by_fold_in_their_own_order():
    assignment = np.random.default_rng(0).integers(TRAIN_ONLY, 3, 200)
    expected = [np.flatnonzero(assignment == fold).tolist() for fold in (TRAIN_ONLY, 0, 1, 2)]
    assert [rows.tolist() for rows in rows_by_fold(assignment)] == expected
    assert [rows.tolist() for rows in rows_by_fold(np.array([1, 0]))] == [[], [1], [0]]


@given(st.integers(2, 10**6), alphas)
def test_validation_is_feasible_and_otherwise_leaves_most_units_to_train(units, alpha):
    budget = Budget(alpha)
    assert (held_out := validation_units(units, budget)) >= budget.fewest_blocks()
    assert held_out == budget.fewest_blocks() or held_out <= units / 2
    assert held_out == budget.without_waste(held_out)


@given(st.lists(st.integers(2, 5_000), min_size=1, max_size=3), alphas)
def test_folds_beside_a_trunk_are_feasible_and_leave_it_half_of_each_segment(sizes, alpha):
    budget = Budget(alpha)
    if shared := shared_folds(sizes, budget):
        folds, fold_sizes = shared
        assert folds >= max(2, budget.fewest_blocks())
        assert all(0 < folds * n <= size / 2 for n, size in zip(fold_sizes, sizes, strict=True))


def test_a_large_table_has_a_trunk_and_a_tiny_segment_has_none():
    assert shared_folds([50_000], TENTH)[1] == [1]
    assert shared_folds([50_000, 1_000], TENTH)[1][0] > 1
    assert shared_folds([50_000, 20], TENTH) is None
