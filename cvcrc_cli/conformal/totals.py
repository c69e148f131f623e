"""An interval for the sum of many rows' targets, from out-of-sample errors. It is an estimate.

A sum of means is off by the new rows' own noise, and by a bias that the old errors show only
roughly. Both are resampled from those errors, whole groups at a time. Each resample is divided by
its own deviation, which allows for a skewed target whose largest values the sample has missed.

Errors are taken to grow with a row's spread, so a part of quiet rows gets a narrow interval and a
small share of the correction.
"""

from dataclasses import dataclass
from functools import cached_property
from statistics import NormalDist

import numpy as np

from cvcrc_cli.basics.arrays import Floats, Ints

_RESAMPLES = 4_000
_MOST_DRAWS = 1_000
"""More old units than this are pooled, and the noise of more new ones is scaled up from as many."""
_EVEN_SHARE = 0.5
"""This share of the mean spread is added to each row's, as a low spread is often too low."""
_DOUBT_OF_BIAS = 1.1
"""Each old row helps to predict the others, so their mean error varies more than resamples show.
Both settings were chosen with `benchmarks/totals.py --tables tuning`."""


@dataclass(frozen=True)
class Sums:
    """What some new rows add up to for one target. A weight is a row's spread, evened out."""

    means: float
    weights: float
    row_squares: float
    """The sum of the squared weights."""
    group_squares: float | None
    """The same for the groups' summed weights. None where the rows do not name their groups."""
    share: float = 1.0
    """The share of the old rows whose errors tell of these rows' bias."""


@dataclass(frozen=True)
class Errors:
    """Out-of-sample errors, in random order of their units. The first two are rows by targets."""

    of_means: Floats
    """The truth less the mean."""
    spreads: Floats
    unit_starts: Ints

    def fit_targets(self, targets: int) -> bool:
        """Whether arrays that were loaded fit together."""
        edges = np.append(self.unit_starts, len(self.spreads))
        return bool(
            self.of_means.shape == self.spreads.shape == (edges[-1], targets)
            and edges.dtype.kind == "i"
            and edges[0] == 0 < np.diff(edges).min()
        )

    def weights(self, spreads: Floats) -> Floats:
        """Those of rows with these spreads. The old rows' are about 1."""
        usual = np.where(self._mean_spreads > 0, self._mean_spreads, 1.0)
        return np.asarray((spreads / usual + _EVEN_SHARE) / (1 + _EVEN_SHARE))

    @cached_property
    def _mean_spreads(self) -> Floats:
        return np.asarray(self.spreads.mean(axis=0, dtype=float))

    def resampled(self, target: int) -> "Resamples":
        weights = self.weights(self.spreads)[:, target]
        bias = float(self.of_means[:, target].sum() / weights.sum())
        return Resamples(bias, self.of_means[:, target] - bias * weights, weights, self.unit_starts)


@dataclass(frozen=True)
class Resamples:
    """One target's old rows, from which the error of any new sum is simulated."""

    bias: float
    """The mean error for a weight of 1."""
    errors: Floats
    """Less the bias."""
    weights: Floats
    unit_starts: Ints

    @cached_property
    def unit_errors(self) -> Floats:
        return np.add.reduceat(self.errors, self.unit_starts)

    def total(self, sums: Sums, alphas: Floats) -> tuple[float, Floats, Floats]:
        """The expected sum, and the lower and the upper end for each alpha."""
        units, variance = self._units_and_variance(sums)
        draws = int(np.clip(round(units), 1, _MOST_DRAWS))
        biases, stretches = self._of_old_rows
        unexpected = np.sqrt(variance / draws) * self._noise[draws - 1]
        unexpected -= biases * sums.weights * _DOUBT_OF_BIAS / np.sqrt(sums.share)
        expected = sums.means + self.bias * sums.weights
        lower, upper = np.quantile(unexpected * stretches, [alphas / 2, 1 - alphas / 2])
        # A sample's skew is itself uncertain, so neither side may be shorter than a normal law's.
        least = unexpected.std() * np.array([-NormalDist().inv_cdf(alpha / 2) for alpha in alphas])
        return expected, expected + np.minimum(lower, -least), expected + np.maximum(upper, least)

    def _units_and_variance(self, sums: Sums) -> tuple[float, float]:
        """How many equal units the new rows amount to, and the variance of their summed noise."""
        of_rows, of_groups, own, shared = self._moments
        squares = sums.group_squares or sums.row_squares * of_groups / of_rows
        variance = own * sums.row_squares + shared * (squares - sums.row_squares)
        return sums.weights**2 / squares if squares else 0.0, max(variance, 0.0)

    @cached_property
    def _moments(self) -> tuple[float, float, float, float]:
        """The squared weights of rows and of groups, a row's variance, and that within a group."""
        of_rows, of_groups = _squares(self.weights), _squares(self._unit_weights)
        alone, together = _squares(self.errors), _squares(self.unit_errors)
        has_groups = len(self.unit_starts) < len(self.errors)
        shared = max(together - alone, 0.0) / (of_groups - of_rows) if has_groups else 0.0
        return of_rows, of_groups, alone / of_rows, shared

    @cached_property
    def _unit_weights(self) -> Floats:
        return np.add.reduceat(self.weights, self.unit_starts)

    @cached_property
    def _noise(self) -> Floats:
        """Draws by resamples: running sums of units' errors, each of which has the variance 1."""
        errors = self.unit_errors / (self.unit_errors.std() or 1.0)
        return np.random.default_rng(0).choice(errors, (_MOST_DRAWS, _RESAMPLES)).cumsum(axis=0)

    @cached_property
    def _of_old_rows(self) -> tuple[Floats, Floats]:
        """For each resample of the old units, its bias, and their deviation over its own."""
        errors, weights = self.unit_errors, self._unit_weights
        pools = np.arange(len(errors)) % _MOST_DRAWS
        parts = (errors, weights, errors**2, errors * weights, weights**2)
        pooled = [np.bincount(pools, part) for part in parts]
        drawn = np.random.default_rng(1).integers(len(pooled[0]), size=(_RESAMPLES, len(pooled[0])))
        error, weight, square, product, squared_weight = (p[drawn].sum(axis=1) for p in pooled)
        biases = error / weight
        theirs = (square - 2 * biases * product + biases**2 * squared_weight) / squared_weight
        ours = _squares(errors) / _squares(weights)
        return biases, np.sqrt(np.divide(ours, theirs, np.ones(_RESAMPLES), where=theirs > 0))


def _squares(values: Floats) -> float:
    return float(np.sum(values**2))
