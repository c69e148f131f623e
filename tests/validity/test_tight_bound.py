"""The tight bound's risk, computed exactly over every draw from a small urn of rows.

Rows that are drawn without replacement are exchangeable and not independent, and every level
comes from the product's own method.
"""

from fractions import Fraction
from itertools import combinations

import pytest

from cvcrc_cli.conformal.levels import Budget
from cvcrc_cli.conformal.methods import CrossValidation


def deals(rows, size):
    """Every way to deal these rows into folds, whose order does not matter."""
    if not rows:
        yield []
    for others in combinations(rows[1:], size - 1) if rows else ():
        for rest in deals([row for row in rows[1:] if row not in others], size):
            yield [(rows[0], *others), *rest]


def exact_risk(score, folds, size, level):
    """`score(trained, row)` is a row's score under the model of a set of rows."""
    losses = []
    for deal in deals(list(range((folds + 1) * size)), size):
        for new in deal:
            known = [fold for fold in deal if fold != new]
            models = [frozenset(r for other in known if other != f for r in other) for f in known]
            held = sorted(
                score(m, row) for m, fold in zip(models, known, strict=True) for row in fold
            )
            threshold = held[-1 - int(level * len(held))]
            losses += [min(score(model, row) for model in models) > threshold for row in new]
    return Fraction(sum(losses), len(losses))


def constant(trained, row):
    return row


def erratic(seed):
    """A learner whose every model ranks the rows in an order of its own."""
    return lambda trained, row: hash((seed, *sorted(trained), row))


@pytest.mark.parametrize(("folds", "size"), [(2, 2), (2, 3), (3, 2), (2, 4)])
def test_the_risk_is_under_the_least_alpha_that_allows_each_number_of_misses(folds, size):
    method = CrossValidation(folds, (size,), bound="tight")
    alphas = [Fraction(n, 1000) for n in range(1, 1000)]
    levels = {alpha: method.level(Budget(alpha), 0) for alpha in alphas}
    assert any(level > Budget(alpha).paper_level(folds) >= -1 for alpha, level in levels.items())
    for misses in range(2):
        alpha = next(alpha for alpha in alphas if levels[alpha] * folds * size >= misses)
        for learner in [constant, *map(erratic, range(2 if size < 4 else 0))]:
            assert 0 < exact_risk(learner, folds, size, levels[alpha]) <= alpha


def test_without_its_correction_a_constant_learner_has_a_risk_far_above_alpha():
    alpha = Fraction(1, 4)
    assert exact_risk(constant, 2, 2, level=alpha) == Fraction(8, 5) * alpha
    assert 0 <= Budget(alpha).tight_level(2, 4) < alpha
    assert exact_risk(constant, 2, 4, level=alpha) > alpha
    assert exact_risk(constant, 2, 4, Budget(alpha).tight_level(2, 4)) <= alpha
