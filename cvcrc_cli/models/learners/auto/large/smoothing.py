"""Kernel ridge regression, averaged softly over kernels and penalties by leave-one-out error."""

from dataclasses import dataclass

import numpy as np

from cvcrc_cli.basics.arrays import Floats, Ints
from cvcrc_cli.models.fitted.kernels import KernelSum, RadialBasis, StepBasis
from cvcrc_cli.models.learners.base import soft_weights
from cvcrc_cli.models.learners.smoothing.leave_one_out import LeaveOneOut
from cvcrc_cli.models.learners.smoothing.soft_ridge import Penalties, SoftRidge, relevance_of

_PENALTIES = Penalties(np.logspace(-6, 2, 17))
_RELEVANCE_FLOOR, _RELEVANCE_POWER = 0.015, 0.45
_KERNEL_SHARPNESS = 8.0
"""A kernel's weight is its error to the power of minus this. Unlike models gain from averaging."""
_KNOTS, _STEP_WIDTH = np.linspace(-1.75, 1.75, 8), 0.4
"""Where each column's soft steps stand, and how soft they are, in deviations from its mean."""
_MOST_STEPPED_COLUMNS = 32
"""Only the most relevant columns get steps, which bounds the size of the fit."""
_RADIAL_GAMMAS = np.array([0.03, 0.2])
"""A wide and a narrow radial kernel, for rows scaled to a mean squared length of 1."""
_LINEAR_SHARE = 0.3
"""A radial kernel gets this much of a linear one, so that it follows a trend beyond its support."""
_MOST_SUPPORT_CELLS, _MOST_SUPPORT_ROWS = 32_768, 256
"""A radial kernel stores some training rows. These bound their size, and a prediction's cost."""
_FEWEST_SUPPORT_ROWS = 64
"""A table too wide to store this many rows of gets no radial kernel."""


@dataclass(frozen=True)
class _Candidate:
    weights: dict[int, Floats]
    """By the index of the term in `KernelSum.weights`."""
    residuals: Floats


def fit_smooth(
    matrix: Floats, numeric: Ints, targets: Floats, leave_one_out: LeaveOneOut
) -> tuple[KernelSum, Floats]:
    """The model and its leave-one-out predictions. `numeric` are the columns with many values."""
    centred = targets - targets.mean(axis=0)
    plain = _fit_recipe([matrix], {0: np.ones(matrix.shape[1])}, centred, leave_one_out)
    relevance = relevance_of(plain.weights[0], _RELEVANCE_FLOOR, _RELEVANCE_POWER)
    steps = StepBasis(_most_relevant(numeric, relevance), _KNOTS, _STEP_WIDTH)
    radial = _radial_basis(matrix, relevance)
    terms = [matrix, steps.expand(matrix), *radial.expand(matrix)]

    # A candidate is ridge regression on some terms, each scaled column by column or by a matrix.
    step_relevance = np.repeat(relevance[steps.columns], len(_KNOTS))
    recipes = [{0: relevance}, {0: relevance, 1: step_relevance}]
    linear = np.sqrt(_LINEAR_SHARE) * radial.relevance
    for index, gram in enumerate(radial.among_support(), 2):
        recipes.append({0: linear, index: _whitening(gram)})
    candidates = [
        plain,
        *(_fit_recipe(terms, recipe, centred, leave_one_out) for recipe in recipes),
    ]

    residuals = np.array([candidate.residuals for candidate in candidates])
    shares = soft_weights(leave_one_out.errors(residuals), _KERNEL_SHARPNESS)
    weights = [np.zeros((term.shape[1], targets.shape[1])) for term in terms]
    for candidate, share in zip(candidates, shares, strict=True):
        for index, term_weights in candidate.weights.items():
            weights[index] += share * term_weights
    at_mean = sum(term.mean(axis=0) @ weight for term, weight in zip(terms, weights, strict=True))
    model = KernelSum(steps, radial, tuple(weights), targets.mean(axis=0) - at_mean)
    return model, targets - (shares[:, None] * residuals).sum(axis=0)


def _fit_recipe(
    terms: list[Floats], recipe: dict[int, Floats], centred: Floats, leave_one_out: LeaveOneOut
) -> _Candidate:
    design = np.hstack(
        [terms[i] * by if by.ndim == 1 else terms[i] @ by for i, by in recipe.items()]
    )
    weights, residuals = SoftRidge(design, leave_one_out).fit(centred, _PENALTIES)
    parts = np.split(weights, np.cumsum([len(by) for by in recipe.values()])[:-1])
    unscaled: dict[int, Floats] = {
        index: by[:, None] * part if by.ndim == 1 else by @ part
        for (index, by), part in zip(recipe.items(), parts, strict=True)
    }
    return _Candidate(unscaled, residuals)


def _most_relevant(columns: Ints, relevance: Floats) -> Ints:
    return np.sort(columns[np.argsort(-relevance[columns], kind="stable")[:_MOST_STEPPED_COLUMNS]])


def _radial_basis(matrix: Floats, relevance: Floats) -> RadialBasis:
    """The support is the first rows, which most folds share. A very wide table gets none."""
    count = min(_MOST_SUPPORT_CELLS // matrix.shape[1], _MOST_SUPPORT_ROWS)
    if count < _FEWEST_SUPPORT_ROWS:
        return RadialBasis(relevance, np.zeros((0, 0)), np.zeros(0))
    relevance = relevance / np.sqrt(((matrix * relevance) ** 2).sum(axis=1).mean() + 1e-12)
    return RadialBasis(relevance, (matrix[:count] * relevance).astype(np.float32), _RADIAL_GAMMAS)


def _whitening(gram: Floats) -> Floats:
    """Ridge regression on the basis times this is kernel ridge regression (the Nystrom method)."""
    return np.linalg.inv(np.linalg.cholesky(gram + 1e-8 * np.eye(len(gram)))).T
