import numpy as np
import pytest

from cvcrc_cli.conformal.choices import ChoiceSets, cumulative_scores, probability_scores


@pytest.mark.parametrize("score", [probability_scores, cumulative_scores])
def test_only_probability_zero_has_the_largest_score(score):
    assert (score(np.array([1.0, 1e-30, 0.0])) == 1).tolist() == [False, False, True]


def test_cumulative_scores_count_likelier_classes_and_treat_ties_alike():
    scores = cumulative_scores(np.array([[0.2, 0.5, 0.1, 0.2]]))
    assert scores[0] == pytest.approx([0.6, 0.25, 0.95, 0.6])


def test_a_set_is_the_union_over_models_and_any_class_at_the_largest_score():
    scores = np.array([[[0.2, 0.9, 1.0]], [[0.9, 0.3, 1.0]]])
    some, every = ChoiceSets.below(scores, np.array(0.3)), ChoiceSets.below(scores, np.array(1.0))
    assert (some.members.tolist(), some.anything.item()) == ([[True, True, False]], False)
    assert every.members.all() and every.anything.item()
