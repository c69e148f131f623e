"""An artifact at another alpha, from its held-out rows and with no training."""

from dataclasses import replace
from decimal import ROUND_CEILING, Context, Decimal

import numpy as np

from cvcrc_cli.basics.arrays import Ints, rows_by_value
from cvcrc_cli.basics.errors import OptionError
from cvcrc_cli.basics.options import Number, exact
from cvcrc_cli.basics.predictions import RawPredictions
from cvcrc_cli.calibration.artifact import Artifact, HeldOutScores
from cvcrc_cli.conformal.levels import Budget
from cvcrc_cli.conformal.losses.base import HeldOutRows
from cvcrc_cli.conformal.losses.missed import CountingLoss
from cvcrc_cli.conformal.methods.base import Method
from cvcrc_cli.conformal.threshold import LossWeights, RiskCurve


def at_alpha(artifact: Artifact, alpha: Number) -> Artifact:
    """What calibrating at this alpha would have given, on the same folds."""
    if exact(alpha, "--alpha") == artifact.rule.alpha:
        return artifact
    budget = artifact.loss.budget(alpha, artifact.task)
    if artifact.tracker:
        return _at_tracked_alpha(artifact, alpha)
    _require_enough_saved(artifact)
    method, held = artifact.rule.method, artifact.rule.held_out
    if not method.reaches(budget):
        raise OptionError(
            f"This artifact's held-out rows cannot guarantee alpha = {alpha}. "
            f"The smallest that they can is {_smallest_alpha(method, budget)}.",
            f"Use that, or calibrate again with --alpha {alpha}.",
        )
    floors = _curves(artifact, artifact.rule.floor) if artifact.rule.floor else []
    thresholds = method.solve(_curves(artifact, held), budget, floors)
    rule = replace(artifact.rule, alpha=budget.alpha, thresholds=thresholds)
    return replace(artifact, rule=rule, baseline=None)


def _at_tracked_alpha(artifact: Artifact, alpha: Number) -> Artifact:
    assert artifact.tracker
    alphas, wanted = artifact.tracker.alphas, exact(alpha, "--alpha")
    if wanted not in alphas:
        tracked = ", ".join(f"{float(each):g}" for each in alphas)
        raise OptionError(
            f"A tracked artifact has a guarantee only for the alphas that it tracks: {tracked}.",
            f"Drop --alpha, or calibrate again with --resume and --also-alpha {alpha}.",
        )
    thresholds = artifact.tracker.stretched(artifact.task)[alphas.index(wanted)]
    rule = replace(artifact.rule, alpha=wanted, thresholds=thresholds)
    return replace(artifact, rule=rule, baseline=None)


def _require_enough_saved(artifact: Artifact) -> None:
    held, alpha = artifact.rule.held_out, f"{float(artifact.rule.alpha):g}"
    if not (
        artifact.rule.method.fold_sizes and (artifact.loss.counts_misses or held.truth is not None)
    ):
        needs = "groups" if artifact.loss.counts_misses else f"the loss {artifact.loss.name}"
        raise OptionError(
            f"cvcrc 0.1 saved too little for another alpha with {needs}.",
            f"Use its own alpha, {alpha}, or calibrate again.",
        )


def _unit_sizes(held: HeldOutScores) -> Ints:
    return np.ones(len(held.folds), dtype=np.int64) if held.unit_sizes is None else held.unit_sizes


def _curves(artifact: Artifact, held: HeldOutScores) -> list[RiskCurve]:
    segments, sides = [rows for _, rows in rows_by_value(held.segments)], artifact.budget.sides
    return [_curve(artifact, held, side, rows) for side in range(sides) for rows in segments]


def _curve(artifact: Artifact, held: HeldOutScores, side: int, rows: Ints) -> RiskCurve:
    loss, task = artifact.loss, artifact.task.sides[side]
    if isinstance(loss, CountingLoss):
        weights = LossWeights(held.shares[rows], held.totals[rows])
        return loss.curve_of_scores(
            held.scores_by_side[side][rows], weights, _unit_sizes(held)[rows], task.signed
        )
    assert held.truth is not None and held.centres is not None and held.scales is not None
    predicted = RawPredictions(held.centres, held.scales, held.offsets, held.lower_scales)
    every = HeldOutRows(task, held.truth, predicted, _unit_sizes(held), lambda _: "a held-out row")
    return loss.curve(every.take(rows))


def _smallest_alpha(method: Method, budget: Budget) -> Decimal:
    """Rounded up to three digits."""
    too_small, enough = budget.alpha, budget.most
    for _ in range(60):
        middle = (too_small + enough) / 2
        too_small, enough = (
            (too_small, middle)
            if method.reaches(replace(budget, alpha=middle))
            else (middle, enough)
        )
    return Context(3, ROUND_CEILING).divide(too_small.numerator, too_small.denominator).normalize()
