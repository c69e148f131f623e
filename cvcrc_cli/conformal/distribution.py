"""A distribution for each row, and the nested sets and the estimates that are drawn from it.

A row with centre m and scale s has the quantiles m + a(m) + s b(m), where a and b are tables that
are straight between knots of m. A level is given by its position, which is its logit. Tails that
fall exponentially are straight in it, so the tables are continued in a straight line too. The set
for a threshold t runs from position -t to position t.

Where targets are piled at an end, such as at 0, the quantiles run on past that end and are then
cut. So the chance of the pile changes smoothly from row to row.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from cvcrc_cli.basics.arrays import Bools, Floats, Ints

_STEP = 0.5
POSITIONS = _STEP * np.arange(-8, 9)
"""Those of the tables, from a level of 1.8% to one of 98.2%."""
KNOTS = 9
BYTES_FOR_A_TARGET = 8 * KNOTS * (len(POSITIONS) + 1)
"""About what one model's tables take."""
_FINE_POSITIONS = np.linspace(-8, 8, 65)
"""The CRPS is a sum over these."""
_LAST_CUT = 8.0
"""Beyond this position a cut gives way, so that sets reach every value."""
_MOST_IN_ONE_TAIL = 0.77
"""As a share of alpha. The interval score is least at a half, and the width at 1."""
ALPHA_STEPS = 10_000
_ROUNDING = 2.0**-42
"""Ends move out by this share of what they are made of, so that a value that ties with the
threshold stays in."""
_CELLS_IN_CACHE = 2**14


def levels_at(positions: Floats) -> Floats:
    return np.asarray(0.5 + 0.5 * np.tanh(positions / 2))


def positions_of(levels: Floats) -> Floats:
    return np.asarray(np.log(levels) - np.log1p(-levels))


def crps_of(errors: Floats, positions: Floats) -> Floats:
    """Twice the mean pinball loss, from the truth less the quantiles at these positions."""
    return np.asarray(2 * (errors * (levels_at(positions) - (errors < 0))) @ _masses(positions))


@dataclass(frozen=True)
class Distributions:
    """Those of one or more models. Every field starts with models by targets.

    A single model's serves any number of models. Those may share `anchors`, which are the centres
    at which a and b are read in place of their own. Their sets then differ only by a shift.
    """

    knots: Floats
    """Ascending centres. Beyond the outer ones, a and b stay as they are."""
    offsets: Floats
    """This is a, as knots by positions, in `units`. It never falls as the position rises."""
    factors: Floats
    """This is b, as knots by positions. It always rises with the position."""
    units: Floats
    floors: Floats
    ceilings: Floats
    """Where quantiles are cut. An end without a pile is infinite."""
    tails: Floats
    """What a mean has beyond the tables, as a share of the quantiles' spread."""
    whole: Bools
    """Whether all training targets were whole numbers. Only the estimates use it."""

    @classmethod
    def joined(cls, parts: Sequence[Self], axis: int = 0) -> Self:
        """The models of one after those of another, or for an axis of 1 the targets."""
        arrays = ([getattr(part, field.name) for part in parts] for field in fields(cls))
        return cls(*(np.concatenate(each, axis) for each in arrays))

    @cached_property
    def average(self) -> Self:
        """As one model. The quantiles are averaged, and the rest is as most models have it."""
        averages: dict[str, Any] = {}
        for name in ("knots", "offsets", "factors", "units", "tails"):
            averages[name] = getattr(self, name).mean(axis=0, keepdims=True, dtype=float)
        for name in ("floors", "ceilings", "whole"):
            averages[name] = np.sort(getattr(self, name), axis=0)[None, len(self.knots) // 2]
        return replace(self, **averages)

    @property
    def has_piles(self) -> bool:
        return bool(np.isfinite(self.floors).any() or np.isfinite(self.ceilings).any())

    def least_thresholds(self, alpha: Floats | float, side: str = "both") -> Floats:
        """Models by rows by targets: what a threshold is best raised to. That keeps any guarantee.

        A pile inside the sets is never missed. So the calibration alone would spend all of alpha
        on the other values, and an upper bound on mostly zeros would be 0 for every row.
        """
        floored, capped = np.isfinite(self.floors), np.isfinite(self.ceilings)
        piled = {"upper": floored, "lower": capped, "both": floored | capped}[side]
        # Alpha is rounded down, so that sets change at few enough alphas for p-values to try all.
        alpha = (
            np.maximum(np.floor(alpha * ALPHA_STEPS + 1e-10), np.minimum(alpha * ALPHA_STEPS, 1))
            / ALPHA_STEPS
        )
        tail = np.minimum(_MOST_IN_ONE_TAIL * alpha, 0.5) if side == "both" else alpha
        return np.where(piled[:, None], positions_of(np.array(1 - tail)), -np.inf)

    def scores(
        self,
        truth: Floats,
        centres: Floats,
        scales: Floats,
        models: Ints,
        side: str = "both",
        anchors: Floats | None = None,
    ) -> Floats:
        """The least threshold whose set holds the truth. The arrays are rows by targets.

        `models` has each row's own. A bound's score has a sign, and an interval's is at least 0.
        """
        models = models if len(self.knots) > 1 else np.zeros_like(models)
        curves = self._curves(centres if anchors is None else anchors, scales, models)
        floors, ceilings, units = self.floors[models], self.ceilings[models], self.units[models]
        upper = _crossing(curves, truth - centres)
        upper = _after_cuts(upper, (truth - floors) / units, (truth - ceilings) / units)
        lower = _crossing(-curves[..., ::-1], centres - truth)
        lower = _after_cuts(lower, (ceilings - truth) / units, (floors - truth) / units)
        if side == "both":
            return np.maximum(np.maximum(lower, upper), 0.0)
        return upper if side == "upper" else lower

    def ends(
        self,
        centres: Floats,
        scales: Floats,
        thresholds: Floats,
        side: str = "both",
        anchors: Floats | None = None,
    ) -> tuple[Floats, Floats]:
        """Each model's lower and upper ends, shaped as the centres: models by rows by targets.

        The thresholds broadcast to models by targets. A bound's other end is infinite.
        """
        models, rows, targets = centres.shape
        thresholds = np.broadcast_to(thresholds, (models, targets))
        endless = np.full((models, targets), np.inf)
        lines = (
            self._line(-(endless if side == "upper" else thresholds), outward=-1),
            self._line(endless if side == "lower" else thresholds, outward=1),
        )
        knots = np.broadcast_to(self.knots, (models, *self.knots.shape[1:]))
        knots = knots.reshape(models * targets, -1)

        # Each model and target becomes one row of the arrays, and a few of those are done at once.
        centres, scales, anchors = (
            np.broadcast_to(array, centres.shape).swapaxes(1, 2).reshape(len(knots), rows)
            for array in (centres, scales, centres if anchors is None else anchors)
        )
        ends, step = np.empty((2, len(knots), rows)), max(_CELLS_IN_CACHE // max(rows, 1), 1)
        for start in range(0, len(knots), step):
            some = slice(start, start + step)
            places = among_knots(knots[some], anchors[some])
            for line, found in zip(lines, ends, strict=True):
                found[some] = line.ends(some, places, centres[some], scales[some])
        lowers, uppers = ends.reshape(2, models, targets, rows).swapaxes(2, 3)
        return lowers, uppers

    def ends_by_row(
        self,
        centres: Floats,
        scales: Floats,
        thresholds: Floats,
        side: str,
        anchors: Floats | None,
        owners: Ints | None,
    ) -> tuple[Floats, Floats]:
        """The same but slower, where each row has thresholds of its own, or a model of its own.

        They move out less against rounding, so a threshold that is found here also does for `ends`.
        """
        models = np.arange(len(centres))[:, None] if owners is None else owners[None]
        own = models[..., None] % len(self.knots), np.arange(centres.shape[2])
        anchors = centres if anchors is None else anchors
        knot = sum(anchors > self.knots[*own, inner] for inner in range(1, KNOTS - 1))
        start = self.knots[*own, knot]
        along = np.clip((anchors - start) / (self.knots[*own, knot + 1] - start), 0.0, 1.0)

        def end(outward: int) -> Floats:
            rounding = outward * _ROUNDING / 16
            bounded = np.isfinite(thresholds) & (side != ("lower" if outward > 0 else "upper"))
            moved = np.where(bounded, outward * thresholds, 0.0)
            moved += rounding * (_LAST_CUT + np.abs(moved))
            before, share = _among_positions(moved)
            ends = centres + rounding * np.abs(centres)
            for table, unit in ((self.offsets, self.units[own]), (self.factors, scales)):
                for step, weight in ((0, 1 - along), (1, along)):
                    first, last = (
                        table[*own, knot + step, before + i].astype(float) for i in (0, 1)
                    )
                    slack = rounding * (np.abs(first) + np.abs(last)) * (1 + np.abs(share))
                    ends = ends + unit * (weight * (first + share * (last - first)) + slack)
            floors = self.floors[own] + self.units[own] * np.minimum(moved + _LAST_CUT, 0)
            ceilings = self.ceilings[own] + self.units[own] * np.maximum(moved - _LAST_CUT, 0)
            return np.where(bounded, np.clip(ends, floors, ceilings), outward * np.inf)

        return end(-1), end(1)

    def own_estimates(self, centres: Floats, scales: Floats, models: Ints) -> "Estimates":
        """Each row's under its own model. They serve only for means and spreads."""
        models = models % len(self.knots)
        curves = centres[..., None] + self._curves(centres, scales, models)
        cuts = self.floors[models], self.ceilings[models]
        return Estimates(curves, *cuts, self.tails[models], self.whole[models])

    def estimates(self, centres: Floats, scales: Floats) -> "Estimates":
        """The first model's, from rows by targets. They are meant for the `average`."""
        curves = centres[..., None] + self._curves(centres, scales, np.zeros(len(centres), int))
        return Estimates(curves, self.floors[0], self.ceilings[0], self.tails[0], self.whole[0])

    def _curves(self, anchors: Floats, scales: Floats, models: Ints) -> Floats:
        """The quantiles less the centres, before any cut, as rows by targets by positions."""
        count = self.knots.shape[2]
        before, share = among_knots(self.knots[models].reshape(-1, count), anchors.reshape(-1, 1))
        before, share = before.reshape(anchors.shape) % count, share.reshape(*anchors.shape, 1)
        own = models[:, None], np.arange(anchors.shape[1])
        offsets, factors = (
            (1 - share) * table[*own, before] + share * table[*own, before + 1]
            for table in (self.offsets, self.factors)
        )
        return np.asarray(self.units[models, :, None] * offsets + scales[..., None] * factors)

    def _line(self, positions: Floats, outward: int) -> "_Line":
        """The tables at one position for each model and target, moved out against rounding."""
        finite = np.isfinite(positions)
        moved = np.where(finite, positions, 0.0)
        moved += outward * _ROUNDING * (_LAST_CUT + np.abs(moved))
        before, share = _among_positions(moved[..., None, None])

        def read(table: Floats) -> Floats:
            start, end = (np.take_along_axis(table, before + i, -1).astype(float) for i in (0, 1))
            size = (np.abs(start) + np.abs(end)).max(axis=2, keepdims=True) * (1 + np.abs(share))
            values = start + share * (end - start) + outward * _ROUNDING * size
            return np.asarray(values.reshape(positions.size, -1))

        def cut(at: Floats) -> Floats:
            return np.where(finite, at, positions).reshape(-1, 1)

        return _Line(
            read(self.offsets) * np.broadcast_to(self.units, positions.shape).reshape(-1, 1),
            read(self.factors),
            cut(self.floors + self.units * np.minimum(moved + _LAST_CUT, 0)),
            cut(self.ceilings + self.units * np.maximum(moved - _LAST_CUT, 0)),
            outward,
        )


@dataclass(frozen=True)
class _Line:
    """One end of the sets at fixed thresholds. The arrays have a row for each model and target."""

    offsets: Floats
    factors: Floats
    floors: Floats
    ceilings: Floats
    outward: int

    def ends(
        self, some: slice, places: tuple[Ints, Floats], centres: Floats, scales: Floats
    ) -> Floats:
        """Most of a prediction's time in this file is spent here, so it works in place."""
        ends = _between_knots(self.factors[some], *places)
        ends *= scales
        ends += _between_knots(self.offsets[some], *places)
        ends += self.outward * _ROUNDING * np.abs(centres)
        ends += centres
        np.maximum(ends, self.floors[some], out=ends)
        return np.asarray(np.minimum(ends, self.ceilings[some], out=ends))


@dataclass(frozen=True)
class Estimates:
    """Each row's distribution for each target. Nothing about them is guaranteed."""

    curves: Floats
    """Rows by targets by positions: the quantiles before any cut."""
    floors: Floats
    ceilings: Floats
    tails: Floats
    whole: Bools

    def quantiles(self, levels: Floats) -> Floats:
        """Rows by targets by levels, which lie strictly between 0 and 1."""
        return self._at(positions_of(levels))

    def means(self) -> Floats:
        means, spreads = means_and_spreads(self._cut(self.curves))
        return np.clip(means + self.tails * spreads, self.floors, self.ceilings)

    def spreads(self) -> Floats:
        """About the mean distance of a target from its mean."""
        return means_and_spreads(self._cut(self.curves))[1]

    def chances_above(self, values: Floats) -> Floats:
        """Of a target strictly above these values, which broadcast to rows by targets."""
        limits = np.where(self.whole, np.floor(values) + 0.5, values)
        chances = levels_at(_crossing(-self.curves[..., ::-1], -limits))
        return np.where(values >= self.ceilings, 0.0, np.where(values < self.floors, 1.0, chances))

    def chances_below(self, values: Floats) -> Floats:
        curves, floors, ceilings = -self.curves[..., ::-1], -self.ceilings, -self.floors
        return replace(self, curves=curves, floors=floors, ceilings=ceilings).chances_above(-values)

    def crps(self, truth: Floats) -> Floats:
        return crps_of(truth[..., None] - self._at(_FINE_POSITIONS), _FINE_POSITIONS)

    def _cut(self, quantiles: Floats) -> Floats:
        return np.clip(quantiles, self.floors[..., None], self.ceilings[..., None])

    def _at(self, positions: Floats) -> Floats:
        before, share = _among_positions(positions)
        start = self.curves[..., before]
        quantiles = self._cut(start + share * (self.curves[..., before + 1] - start))
        return np.where(self.whole[:, None], np.rint(quantiles), quantiles) + 0.0  # Not -0.


def means_and_spreads(quantiles: Floats) -> tuple[Floats, Floats]:
    """The mean of the quantiles at the tables' positions, and their mean distance from it."""
    masses = _masses(POSITIONS)
    means = (quantiles * masses).sum(axis=-1)
    return means, (np.abs(quantiles - means[..., None]) * masses).sum(axis=-1)


def among_knots(knots: Floats, centres: Floats) -> tuple[Ints, Floats]:
    """The flat index of the knot before each centre, and its share of the way to the next.

    Each row of centres has its own row of knots. A few comparisons are quicker than a search.
    """
    passed = np.zeros(centres.shape, dtype=np.uint8)
    for inner in knots.T[1:-1]:
        passed += (centres > inner[:, None]).view(np.uint8)
    before = passed + np.arange(0, knots.size, knots.shape[1])[:, None]
    share = centres - knots.take(before)
    share /= np.diff(knots.ravel()).take(before)
    return before, np.clip(share, 0.0, 1.0, out=share)


def _between_knots(values: Floats, before: Ints, share: Floats) -> Floats:
    found = np.diff(values.ravel()).take(before)
    found *= share
    found += values.take(before)
    return found


def _among_positions(positions: Floats) -> tuple[Ints, Floats]:
    """The step of the tables that each position lies on or beyond, and how far along it."""
    steps = (positions - POSITIONS[0]) / _STEP
    before = np.clip(steps, 0, len(POSITIONS) - 2).astype(np.int64)
    return before, steps - before


def _masses(positions: Floats) -> Floats:
    """The chance that each of these evenly spaced positions stands for."""
    levels = levels_at(positions)
    return np.asarray(levels * (1 - levels) / (levels @ (1 - levels)))


def _crossing(curves: Floats, values: Floats) -> Floats:
    """The position at which each curve reaches its value."""
    before = (curves[..., 1:-1] < values[..., None]).sum(axis=-1, keepdims=True)
    start, end = (np.take_along_axis(curves, before + i, -1)[..., 0] for i in (0, 1))
    return np.asarray(POSITIONS[before[..., 0]] + _STEP * (values - start) / (end - start))


def _after_cuts(crossings: Floats, over_floor: Floats, over_ceiling: Floats) -> Floats:
    """Where a cut curve first reaches a value that lies so many units over each cut."""
    by_floor = np.where(over_floor <= 0, over_floor - _LAST_CUT, np.inf)
    by_ceiling = np.where(over_ceiling > 0, over_ceiling + _LAST_CUT, -np.inf)
    return np.maximum(np.minimum(crossings, by_floor), by_ceiling)
