"""Each step's threshold, from the latest errors of all series in their own scales."""

from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction
from typing import Any

import numpy as np

from cvcrc_cli.basics.arrays import Floats, Ints
from cvcrc_cli.basics.hashing import occurrence_numbers
from cvcrc_cli.calibration.tasks.base import Task
from cvcrc_cli.conformal.levels import Budget
from cvcrc_cli.conformal.losses import Loss
from cvcrc_cli.conformal.predictions import RawPredictions
from cvcrc_cli.timeseries.series.forecasts import Forecasts, value_keys
from cvcrc_cli.timeseries.series.learner import SeriesLearner
from cvcrc_cli.timeseries.series.recipe import Recipe
from cvcrc_cli.timeseries.tracking.state.window import Window, thresholds_at

_MOST_ROWS = 6_000
"""A window holds at most this many rows, so it takes a sample of many series."""
_FEWEST_ROWS = 200
"""It has room for at least this many rows."""
_MOST_ROWS_OF_ALL = 400_000
"""Beyond that, all cells' windows share this many rows."""
_MISSES_IN_A_WINDOW = 20
"""A small alpha gets a longer window, which can hold about this many misses."""
_AIM = Fraction(7, 8)
"""A threshold aims at this share of alpha. Series miss together, so even many of them are little
evidence. Aiming lower hardly changes the interval score, and keeps the worst step near alpha."""


def empty_window(
    cells: int, series: int, smallest: Budget, recipe: Recipe, like: Forecasts
) -> Window:
    rows = min(recipe.window_periods * series, _MOST_ROWS, _MOST_ROWS_OF_ALL // cells)
    rows = max(
        rows, _FEWEST_ROWS, min(_MISSES_IN_A_WINDOW * smallest.fewest_blocks(), 10 * _FEWEST_ROWS)
    )
    widths = *[like.centres.shape[1]] * 3, like.offsets.shape[1]
    return Window(*(np.full((cells, rows, width), np.nan) for width in widths))


def slid(
    window: Window, cells: Ints, issued: Forecasts, truth: Floats, learner: SeriesLearner
) -> Window:
    """The window with a sample of these forecasts from each period.

    A row keeps only the scale of the side on which its value fell, which is all that judges it.
    """
    # A constant series is never missed, and would leave its share of alpha to the others.
    varies = ((issued.units != 0) | (truth != issued.centres)).any(axis=1)
    telling, recipe = np.flatnonzero(varies & ~learner.at_a_closure(issued, truth)), learner.recipe
    order = telling[np.lexsort([issued.wanted.keys[telling], issued.wanted.times[telling]])]
    alike = value_keys(cells[order].astype(np.uint64), issued.wanted.times[order])
    rows = order[occurrence_numbers(alike) < max(window.truth.shape[1] // recipe.window_periods, 1)]
    truth, predicted = truth[rows], issued.take(rows).predicted
    scales = np.where(truth < predicted.centres, predicted.scales_below, predicted.scales)
    return window.slid(cells[rows], truth, replace(predicted, scales=scales))


def step_thresholds(
    window: Window, learner: SeriesLearner, task: Task[Any], loss: Loss, alphas: Sequence[Fraction]
) -> Floats:
    """The thresholds that the window gives, as alphas by cells by sides."""
    steps, misses = learner.steps, learner.recipe.fewest_misses
    budgets = [loss.budget(alpha, task) for alpha in alphas]
    enough = misses * (max(budget.fewest_blocks() for budget in budgets) + 1)
    counts, solved = np.sum(~np.isnan(window.truth[:, :, 0]), axis=1), {}

    def thresholds(cell: int) -> Floats:
        first = cell - cell % steps
        nearest = first + np.argsort(np.abs(np.arange(first, first + steps) - cell), kind="stable")
        pooled = tuple(sorted(nearest[: 1 + np.searchsorted(np.cumsum(counts[nearest]), enough)]))
        if pooled not in solved:
            parts = [window.rows_of(other) for other in pooled]
            truth = np.vstack([p[0] for p in parts])
            predicted = RawPredictions.joined([p[1] for p in parts])
            levels = [
                b.least + _AIM * max(b.paper_level(len(truth) or 1) - b.least, Fraction(0))
                for b in budgets
            ]
            # With no error at all, every series is constant, and any threshold serves.
            solved[pooled] = (
                thresholds_at(levels, task, loss, truth, predicted)
                if len(truth)
                else np.full((len(alphas), len(task.sides)), 4.0)
            )
        return solved[pooled]

    return np.stack(list(map(thresholds, range(len(counts)))), axis=1)
