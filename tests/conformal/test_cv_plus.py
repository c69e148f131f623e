from fractions import Fraction

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from cvcrc_cli.conformal.cv_plus import ScorePool
from cvcrc_cli.conformal.threshold import LossWeights


@given(st.integers(0, 10**6), st.integers(2, 6), st.integers(2, 5), st.booleans())
def test_the_pool_follows_the_definition(seed, count, size, tied):
    random, alpha, rows = np.random.default_rng(seed), Fraction(1, 4), count * size

    def draw(*shape):
        return random.integers(1, 5, shape).astype(float) if tied else random.random(shape) + 0.1

    folds, scores = random.permutation(np.arange(rows) % count), draw(rows, 2)
    shares = random.integers(0, 4, (rows, 2))
    totals = np.maximum(shares.sum(axis=1), 1)
    weights = np.array(
        [[Fraction(int(s), int(t)) for s in own] for own, t in zip(shares, totals, strict=True)]
    )
    pool = ScorePool.of(scores, LossWeights(shares, totals), folds, alpha)

    def enough(rivals):
        return sum(weights[rivals]) > alpha * (rows + 1) - 1

    def last_end(ends):
        return max((end for end in ends.ravel() if enough(ends >= end)), default=-np.inf)

    candidates, centres, scales = draw(count, 5), draw(count, 5, 1), draw(count, 5, 1)
    lower, upper = (pool.end(centres, scales / 2, side) for side in (-1, 1))
    for new in range(5):
        assert pool.admits(candidates)[new] == enough(scores >= candidates[folds, new, None])
        reach = scales[folds, new] / 2 * scores
        assert upper[new, 0] == last_end(centres[folds, new] + reach)
        assert lower[new, 0] == -last_end(reach - centres[folds, new])
