import math
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cvcrc_cli.conformal.levels import Budget
from cvcrc_cli.timeseries.tracking.state.stretch import RATE, Stretch, step_edges, stretched

TENTH = Budget(Fraction(1, 10))


def after(*batches, budget=TENTH, stretch=None):
    """Each batch is its rows and its mean loss."""
    stretch = stretch or Stretch.start(np.array([RATE]))
    for rows, loss in batches:
        stretch = stretch.after(np.array([float(rows)]), np.array([rows * loss]), budget)
    return stretch


def test_a_batch_weighs_as_its_rows_up_to_ten():
    assert after((4, 0.5)).values == pytest.approx([0.05 * 4 * 0.4])
    assert after((4000, 0.5)).values == pytest.approx([0.05 * 10 * 0.4])
    assert after((4, 0.5), (0, 0)).values == pytest.approx([0.08])
    other_bounds = Budget(Fraction(3), Fraction(2), Fraction(6))
    assert after((1, 6), budget=other_bounds).values == pytest.approx([0.0375])


@pytest.mark.parametrize("rows", [3, 10, 500])
def test_with_equal_batches_the_debt_changes_nothing_down_to_the_floor(rows):
    stretch = after(*[(rows, 0)] * 250, (rows, 0.9), (rows, 0.3))
    expected = -3 + 0.05 * min(rows, 10) * (0.8 + 0.2)
    assert stretch.by_batches == pytest.approx([expected])
    assert stretch.debts * 0.5 / max(rows, 10) == pytest.approx([expected])


def test_small_easy_batches_do_not_pay_off_a_large_hard_one():
    stretch = after((500, 0.6), *[(10, 0)] * 5)
    assert stretch.by_batches == pytest.approx([0])
    assert stretch.values == pytest.approx([0.5 * (250 - 5) / 500])
    assert stretch.most_excess(700) == pytest.approx([math.log(1000) * 500 / 0.5 + 700])


def test_what_a_stretch_does_to_a_threshold():
    thresholds, stretches = np.array([0.6, 0.6, 0.0, 1.0]), np.log([2, 0.5, 1000, 999])
    assert stretched(thresholds, stretches, True) == pytest.approx([1.2, 0.3, np.inf, 999])
    assert stretched(thresholds, stretches, False) == pytest.approx([0.8, 0.2, np.inf, 1])


def test_a_threshold_near_or_below_zero_still_moves():
    moved = stretched(
        np.array([-4.0, 0.0, 4.0, np.inf]), np.log([2] * 4), True, units=np.array([1.5])
    )
    assert moved == pytest.approx([0, 1.5, 8, np.inf])


def test_steps_keep_each_time_whole():
    assert step_edges(np.repeat([1.0, 2, 3, 4, 5], [2, 2, 5, 1, 2]), 3) == [0, 4, 9, 12]
    assert step_edges(np.ones(50), 3) == [0, 50]


@settings(max_examples=40)
@given(
    st.integers(0, 2**32),
    st.sampled_from([0.01, 0.1, 0.5]),
    st.integers(0, 8),
    st.sampled_from([1, 12, 1000]),
    st.sampled_from([0.05, 0.3, 1]),
)
def test_no_adversary_beats_either_bound(seed, alpha, longest_delay, largest_batch, malice):
    """It sees the stretch, and picks the losses, the delays, and large batches for its misses."""
    random, budget = np.random.default_rng(seed), Budget(Fraction(str(alpha)))
    stretch, waiting = after(), []
    totals, losses, most_waiting = np.zeros((3, 2))  # By weight, and by rows.
    for now in range(500):
        whole_range = np.isinf(stretched(np.ones(1), stretch.values, True)[0])
        attack = not whole_range and random.random() < malice
        rows = random.integers(largest_batch // 2, largest_batch) + 1 if attack else 10
        waiting.append((now + random.integers(longest_delay + 1), rows, float(attack)))
        most_waiting = np.maximum(most_waiting, sum(np.minimum(b[1], [10, 1e9]) for b in waiting))
        for _, rows, mean in [batch for batch in waiting if batch[0] == now]:
            stretch = after((rows, mean), budget=budget, stretch=stretch)
            totals += (min(rows, 10), rows)
            losses += (min(rows, 10) * mean, rows * mean)
            by_weight, by_rows = losses - alpha * totals
            assert by_weight <= stretch.by_batches[0] / 0.05 + 1e-6
            assert by_weight <= math.log(1000) / 0.05 + most_waiting[0]
            assert by_rows <= stretch.debts[0] + 1e-6 <= stretch.most_excess(most_waiting[1])[0]
        waiting = [batch for batch in waiting if batch[0] > now]
