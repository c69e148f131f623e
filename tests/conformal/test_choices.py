import numpy as np
import pytest

from cvcrc_cli.conformal.choices import ChoiceSets
from cvcrc_cli.conformal.scores.probability import Cumulative, Probability


@pytest.mark.parametrize("score", [Probability().of, Cumulative().of])
def test_only_probability_zero_has_the_largest_score(score):
    assert (score(np.array([1.0, 1e-30, 0.0])) == 1).tolist() == [False, False, True]


def test_cumulative_scores_count_likelier_classes_and_treat_ties_alike():
    scores = Cumulative().of(np.array([[0.2, 0.5, 0.1, 0.2]]))
    assert scores[0] == pytest.approx([0.6, 0.25, 0.95, 0.6])


def test_a_set_is_the_union_over_models_and_any_class_at_the_largest_score():
    scores = np.array([[[0.2, 0.9, 1.0]], [[0.9, 0.3, 1.0]]])
    some, every = ChoiceSets.below(scores, np.array(0.3)), ChoiceSets.below(scores, np.array(1.0))
    assert (some.members.tolist(), some.anything.item()) == ([[True, True, False]], False)
    assert every.members.all() and every.anything.item()


def test_a_probabilitys_score_is_one_less_it():
    assert Probability().of(np.array([0.75, 0.25])).tolist() == [0.25, 0.75]


def test_a_tie_survives_rounding_but_probability_zero_gets_no_leeway():
    scores = np.array([[[0.3 + 1e-12, 0.3 + 1e-8, 1.0]]])
    assert ChoiceSets.below(scores, np.array(0.3)).members.tolist() == [[True, False, False]]
    nearly_all = ChoiceSets.below(scores, np.array(1 - 1e-12))
    assert nearly_all.members.tolist() == [[True, True, False]] and not nearly_all.anything.item()


def test_with_a_threshold_for_each_class_any_class_needs_them_all():
    assert not ChoiceSets.below(np.zeros((1, 1, 2)), np.array([[1.0, 0.5]])).anything.item()


def test_only_an_empty_set_gains_the_likeliest_class():
    sets = ChoiceSets(np.array([[False, False], [True, False]]), np.zeros(2, dtype=bool))
    filled = sets.with_top_where_empty(np.array([[0.4, 0.6], [0.4, 0.6]]))
    assert filled.members.tolist() == [[False, True], [True, False]]
    assert (sets.sizes.tolist(), filled.take(np.array([0])).sizes.tolist()) == ([[0], [1]], [[1]])
