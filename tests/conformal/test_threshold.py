import math
from fractions import Fraction

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from cvcrc_cli.conformal.threshold import (
    LossWeights,
    RiskCurve,
    missed_share_curve,
    smallest_threshold,
)

tied_scores = st.one_of(st.integers(0, 4).map(float), st.floats(0, 1e6))
entries = st.lists(st.tuples(tied_scores, st.integers(0, 3)), min_size=3, max_size=3)
levels = st.fractions(0, 1, max_denominator=60)


@given(st.lists(entries, min_size=1, max_size=20), levels)
def test_a_step_loss_gets_the_smallest_passing_threshold(rows, level):
    def risk(threshold):
        missed = [sum(share for score, share in row if score > threshold) for row in rows]
        return sum(map(Fraction, missed, totals)) / len(rows)

    totals = [max(sum(share for _, share in row), 1) for row in rows]
    scores, shares = np.array(rows).transpose(2, 0, 1)
    curve = missed_share_curve(scores, LossWeights(shares.astype(int), np.array(totals)), len(rows))
    expected = min(score for score in [0.0, *scores.ravel()] if risk(score) <= level)
    assert smallest_threshold(curve, level) == expected
    assert smallest_threshold(RiskCurve(curve.at), level) == expected


@given(st.lists(st.floats(0, 100), min_size=1, max_size=10), levels)
def test_a_continuous_loss_passes_at_its_threshold_and_fails_one_bit_below(distances, level):
    def risk(threshold):
        return Fraction(float(np.clip(np.array(distances) - threshold, 0, 1).mean()))

    threshold = smallest_threshold(RiskCurve(risk), level)
    assert risk(threshold) <= level
    assert threshold == 0 or risk(math.nextafter(threshold, 0)) > level


def test_a_level_that_nothing_finite_reaches_gives_the_whole_range():
    assert smallest_threshold(RiskCurve(lambda _: Fraction(1)), Fraction(0)) == math.inf


def test_a_risk_exactly_at_the_level_passes():
    scores = np.arange(1.0, 31.0).reshape(10, 3)
    curve = missed_share_curve(scores, LossWeights(np.ones((10, 3), int), np.full(10, 3)), 10)
    assert smallest_threshold(curve, Fraction(1, 10)) == 27
