from fractions import Fraction
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cvcrc_cli.conformal.intervals import Unions, interval_scores, rounded
from cvcrc_cli.conformal.predictions import RawPredictions
from cvcrc_cli.conformal.scores.residual import Residual


@given(st.lists(st.tuples(st.integers(0, 30), st.integers(0, 6)), min_size=1, max_size=8))
def test_a_union_is_the_points_that_some_interval_holds(intervals):
    starts, lengths = np.array(intervals, dtype=float).T
    union = Unions(starts[:, None, None], (starts + lengths)[:, None, None])
    points = np.arange(-2, 40, 0.5)
    inside = [any(a <= point <= a + length for a, length in intervals) for point in points]
    (pieces,) = union.pieces(0)

    assert union.holds(points[:, None])[:, 0].tolist() == inside
    assert [any(a <= point <= b for a, b in pieces) for point in points] == inside
    assert all(left[1] < right[0] for left, right in pairwise(pieces))
    assert union.sizes.item() == sum(inside[1::2])
    assert (union.lower.item(), union.upper.item()) == (pieces[0][0], pieces[-1][1])
    nearest = np.abs(points[:, None] - points[inside]).min(axis=1)
    assert union.distances(points[:, None])[:, 0].tolist() == nearest.tolist()


numbers = st.floats(-1e12, 1e12).filter(lambda value: value == 0 or abs(value) > 1e-100)


@given(numbers, numbers, st.floats(1e-6, 1e6))
def test_rounding_never_pushes_out_a_value_whose_score_is_the_threshold(truth, centre, scale):
    centres, scales = np.full((1, 1, 1), centre), np.full((1, 1, 1), scale)
    threshold = Residual().scores(RawPredictions(centres, scales), np.array(truth))
    union = Unions.around(centres, scales, scales, threshold[0])
    assert union.holds(np.array([[truth]])).item()
    assert union.sizes.item() == pytest.approx(2 * abs(truth - centre), 1e-12, 1e-12 * abs(centre))


def test_an_infinite_threshold_gives_the_whole_range():
    union = Unions.around(
        np.array([[[1.0]], [[5.0]]]), np.ones((1, 1, 1)), np.ones((1, 1, 1)), np.array(np.inf)
    )
    assert union.pieces(0) == [[(-np.inf, np.inf)]]
    assert union.sizes.item() == np.inf


def union_of(*intervals, **more):
    lowers, uppers = np.array(intervals, dtype=float).T
    return Unions(lowers[:, None, None], uppers[:, None, None], **more)


def pieces_of(union):
    return union.pieces(0)[0]


@pytest.mark.parametrize(
    ("centres", "scales", "threshold", "pieces"),
    [
        ([3, 1, 2], [2], 1, [(0, 4)]),
        ([0, 10, 5], [2], 1, [(-1, 1), (4, 6), (9, 11)]),
        ([0, 1, 0.5], [4], 0.125, [(-0.25, 1.25)]),
        ([0, 1, 2], [1, 10, 1], 1, [(-4, 6)]),
        ([0, 1, 2], [2, 20, 2], 1, [(-9, 11)]),
    ],
)
def test_every_models_interval_is_in_the_union(centres, scales, threshold, pieces):
    centres, scales = (np.array(a, dtype=float)[:, None, None] for a in (centres, scales))
    # A second row, whose models agree, must not decide for the first.
    centres = np.concatenate([centres, np.zeros_like(centres)], axis=1)
    union = Unions.around(centres, scales, scales, np.array(threshold))
    np.testing.assert_allclose(pieces_of(union), pieces, atol=1e-9)


@pytest.mark.parametrize("centre", [-1e9, 0.0, 1e9])
def test_a_tie_stays_in_though_the_prediction_moves_by_its_last_bits(centre):
    union = Unions.around(
        np.full((1, 1, 1), centre), np.ones((1, 1, 1)), np.ones((1, 1, 1)), np.array(2.0)
    )
    ends = np.array([[centre - 1], [centre + 1]])
    assert union.holds(ends + 8 * np.spacing(np.abs(ends)) * [[-1], [1]]).all()


@pytest.mark.parametrize(("low", "high"), [(-1e6, 0.0), (0.0, 1e6), (-np.inf, 1e6)])
def test_both_ends_move_out_by_a_few_bits_of_the_larger(low, high):
    union = Unions.between(np.array([[low]]), np.array([[high]]))
    assert 1e-9 < union.upper.item() - high < 1e-6
    assert low == -np.inf or 1e-9 < low - union.lower.item() < 1e-6


def test_ends_that_came_from_large_numbers_move_out_by_their_bits():
    union = Unions.between(np.zeros((1, 1)), np.zeros((1, 1)), noise=np.full((1, 1), 1e6))
    assert 1e-9 < union.upper.item() == -union.lower.item() < 1e-6


def test_a_range_cuts_and_leaves_its_end_of_what_lies_beyond():
    assert pieces_of(union_of((-5, -3), (2, 4), (8, 12)).cut(0, 10)) == [(0, 0), (2, 4), (8, 10)]


@pytest.mark.parametrize(
    ("intervals", "pieces", "size"),
    [
        ([(0.5, 3.5)], [(1, 3)], 2),
        ([(1.9, 2.95)], [(2, 2)], 0),
        ([(4.6, 4.9)], [(5, 5)], 0),
        ([(4.1, 4.8)], [(4, 4)], 0),
        ([(4.7, 4.7)], [(5, 5)], 0),
        ([(4.9, 4.6)], [], 0),
        ([(0.5, 2.2), (2.8, 4.1)], [(1, 4)], 3),
        ([(0.5, 2.2), (3.8, 5.1)], [(1, 2), (4, 5)], 2),
    ],
)
def test_whole_numbers_round_inwards_and_leave_no_gap_between_neighbours(intervals, pieces, size):
    union = union_of(*intervals).of_whole_numbers()
    assert (pieces_of(union), union.sizes.item()) == (pieces, size)
    held = [any(low <= value <= high for low, high in pieces) for value in range(7)]
    assert union.holds(np.arange(7.0)[:, None])[:, 0].tolist() == held
    assert not union.holds(np.array([[1.5]])).item()


def test_crossed_ends_are_an_empty_set_and_equal_ones_a_point():
    sets = Unions(np.array([[[3.0], [2.0]]]), np.array([[[1.0], [2.0]]]), reach=np.eye(2, 1))
    assert (sets.pieces(0), sets.sizes.tolist()) == ([[], [(2, 2)]], [[0], [0]])
    assert sets.distances(np.full((2, 1), 5.0)).tolist() == [[np.inf], [3]]
    assert sets.with_point_where_empty(np.full((2, 1), 7.0)).pieces(0) == [[(7, 7)], [(2, 2)]]
    second = sets.take(np.array([1]))
    assert (second.pieces(0), second.reach.tolist()) == ([[(2, 2)]], [[0]])
    assert union_of((0, 1)).take(np.array([0])).reach is None


@given(st.floats(-1e18, 1e18), st.integers(0, 15))
def test_digits_round_outwards_by_at_most_one_unit(value, digits):
    low, nearest, high = (rounded(np.array(value), digits, way).item() for way in (-1, 0, 1))
    assert low <= value <= high and low <= nearest <= high
    slack = Fraction(1, 10**digits) + 4 * Fraction(np.spacing(max(-low, high)))
    assert Fraction(high) - Fraction(low) <= slack
    assert all(round(end, digits) == end for end in (low, nearest, high))


@pytest.mark.parametrize("digits", range(16))
def test_digits_never_move_a_whole_number(digits):
    whole = np.r_[np.rint(1.7 ** np.arange(80)), -50_000_003, np.inf]
    assert all(np.array_equal(rounded(whole, digits, way), whole) for way in (-1, 0, 1))


def test_rounded_sets_hold_the_exact_ones_and_never_show_a_negative_zero():
    assert pieces_of(union_of((0.29, 0.41)).rounded(1)) == [(0.2, 0.5)]
    assert rounded(np.array([0.26, 0.24]), 1, 0).tolist() == [0.3, 0.2]
    assert str(rounded(np.array(-0.01), 1, 0)) == "0.0"
    assert str(pieces_of(union_of((-0.4, -0.2)).of_whole_numbers())) == "[(0.0, 0.0)]"


@pytest.mark.parametrize(
    ("side", "expected"), [("both", [23, 3, 43]), ("lower", [9, 1, 5]), ("upper", [4, 2, 18])]
)
def test_the_interval_score_charges_the_width_and_the_distance_of_a_miss(side, expected):
    lower, upper = -np.inf if side == "upper" else 1.0, np.inf if side == "lower" else 4.0
    scores = interval_scores(np.array([0.0, 2.0, 6.0]), lower, upper, 0.1, side)
    assert scores.tolist() == pytest.approx(expected)


def test_a_lopsided_interval_of_whole_numbers_loses_none_as_it_grows():
    """The nearest to 2.4 is 2, but 3 enters first."""
    centre, below, above = (np.full((1, 1, 1), value) for value in (2.4, 0.2, 1.0))
    grown = [
        Unions.around(centre, below, above, np.array(threshold), whole=True).of_whole_numbers()
        for threshold in (0.0, 0.1, 1.3, 4.1)
    ]
    assert [sets.pieces(0)[0] for sets in grown] == [[(3, 3)]] * 3 + [[(2, 4)]]
