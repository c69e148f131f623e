"""Picking, by rejection, the labelled rows that resemble some unlabelled ones.

A row is kept with a chance in proportion to the ratio of the new density to the old. The kept rows
are then a sample of the new population, as far as that ratio is right.
"""

from dataclasses import dataclass

import numpy as np

from cvcrc_cli.basics.arrays import Bools, Floats
from cvcrc_cli.basics.schema import Features
from cvcrc_cli.basics.threads import one_thread_each
from cvcrc_cli.models.fitted.preprocessing import Preprocessor

_SHARE_FOR_THE_RATIO, _MOST_ROWS = 0.3, 3_000
"""Of the labelled rows, these teach the classifier, and so are in no fold."""
_CLEAR_DEVIATIONS = 2.5
"""The classifier gets only the columns whose means differ by this much. Shrinking all columns
instead would shrink the shift too, and leave the sets too narrow."""
_FARTHEST = 4.0
"""In deviations."""
_UNCLIPPED_SHARES, _WANTED_ROWS = (0.95, 0.9, 0.8, 0.7), 100
"""The ratio is clipped at the first of these quantiles of the new rows' that keeps so many."""
_MOST_BEYOND = 0.25
"""If more of the new rows than this are unlike every labelled one, no choice of those will do."""


@dataclass(frozen=True)
class Resemblance:
    kept: Bools
    """For each labelled row."""
    apart: list[str]
    """The features that tell the two apart, if they hardly overlap."""


def resembling(old: Features, new: Features, random: np.random.Generator) -> Resemblance:
    """Both have the same columns, and the new rows are in random order."""
    teaches = random.permutation(len(old)) < min(_SHARE_FOR_THE_RATIO * len(old), _MOST_ROWS)
    known, new = old.take(teaches), new.take(slice(_MOST_ROWS))
    both = new.with_values(np.vstack([known.values, new.values]))
    preprocessor, is_new = (
        Preprocessor.fit_without_outliers(both),
        np.arange(len(both)) >= len(known),
    )

    def terms(features: Features) -> Floats:
        """With their squares, so that a change of spread shows too."""
        matrix = np.clip(preprocessor.transform(features), -_FARTHEST, _FARTHEST)
        return np.hstack([matrix, matrix[:, ~preprocessor.layout.indicators] ** 2])

    matrix = terms(both)
    noise = matrix.std(axis=0) * np.sqrt(1 / len(known) + 1 / len(new))
    gaps = np.abs(matrix[is_new].mean(axis=0) - matrix[~is_new].mean(axis=0))
    if not (telling := gaps > _CLEAR_DEVIATIONS * noise + 1e-9).any():
        return Resemblance(~teaches, [])

    from sklearn.linear_model import LogisticRegression

    with one_thread_each():
        classifier = LogisticRegression(C=3.0, max_iter=1_000).fit(matrix[:, telling], is_new)
        of_old, of_new = (classifier.decision_function(terms(f)[:, telling]) for f in (old, new))
    for share in _UNCLIPPED_SHARES:
        chances = np.exp(np.minimum(of_old - np.quantile(of_new, share), 0.0))
        if chances[teaches].mean() * np.sum(~teaches) >= _WANTED_ROWS:
            break
    kept = ~teaches & (random.random(len(old)) < chances)
    if np.mean(of_new > of_old.max() + 1e-9) <= _MOST_BEYOND:
        return Resemblance(kept, [])
    sources = preprocessor.layout.sources
    sources = np.append(sources, sources[~preprocessor.layout.indicators])[telling]
    parts = np.bincount(sources, np.abs(classifier.coef_[0]) * gaps[telling], len(old.columns))
    order = [place for place in np.argsort(-parts) if parts[place] >= parts.max() / 3]
    return Resemblance(kept, [old.columns[place].name for place in order])
