"""A soft blend of ridge regressions and a Laplace kernel, for the targets and their logarithms."""

from dataclasses import replace

import numpy as np

from cvcrc_cli.basics.arrays import Floats, Ints
from cvcrc_cli.basics.schema import TargetType
from cvcrc_cli.models.fitted.blend.model import SmoothBlend
from cvcrc_cli.models.fitted.blend.outputs import Classes, Labels, Numbers, bend_basis
from cvcrc_cli.models.learners.auto.small.laplace import LaplaceSolver
from cvcrc_cli.models.learners.auto.targets import (
    LEAST_PROBABILITY,
    member_weights,
    prediction_range,
    rounding_steps,
    tamed,
)
from cvcrc_cli.models.learners.base import Fit, TrainingSet, soft_weights
from cvcrc_cli.models.learners.effects.backfitting import WideColumns
from cvcrc_cli.models.learners.effects.texts import TextRidge
from cvcrc_cli.models.learners.smoothing.columns import LOG_OFFSET, Columns
from cvcrc_cli.models.learners.smoothing.leave_one_out import LeaveOneOut
from cvcrc_cli.models.learners.smoothing.soft_ridge import Penalties, SoftRidge
from cvcrc_cli.models.learners.smoothing.waves import series_members

_KERNEL_PRIOR = 1.5
"""The kernel counts as this many of the series, which are more alike."""
_BEND_PENALTIES = np.logspace(1.7, 3.7, 3)
_POWERS, _POWER_SHARPNESS = np.geomspace(0.7, 3, 7), 15.0
"""The powers that are tried for odds. They are averaged by their Brier scores."""


def fit_blend(table: TrainingSet, rows: Ints, solver: LaplaceSolver, texts: list[TextRidge]) -> Fit:
    """The model of these rows of the table. `solver` and `texts` are the table's."""
    training = table.take(rows)
    numeric = training.target_type.numeric
    wide, leave_one_out = (
        WideColumns.of(training, rows, texts),
        LeaveOneOut.of(numeric, training.groups),
    )
    columns = Columns.of(wide.narrow if wide else training.features)
    targets = fitted = training.targets.T
    if numeric:
        tame = tamed(training.targets, columns.matrix[columns.plain].T, training.groups)
        numbers = _units(tame)
        targets = (tame.T - numbers.mean) / numbers.deviation
        fitted = np.vstack([targets, np.log(targets - numbers.origin)])

    # Every member fits what the effects leave over, so folds still share their columns.
    effects, offsets = wide.fit(fitted.T) if wide else ((), 0.0)
    series = series_members(columns, fitted.T - offsets, leave_one_out)
    kernel, of_kernel = solver.fit(rows, columns, fitted.T - offsets, leave_one_out)
    sums = [(each + offsets).T for each in (*(m.out_of_sample for m in series), of_kernel)]
    parts = (columns.encoding, tuple(member.series for member in series), kernel, effects)
    if not numeric:
        choices = _choices(sums, targets, training.target_type, leave_one_out)
        out_of_sample = choices.finished(choices.mixed(choices.members(sums)))
        return Fit(SmoothBlend(*parts, choices), out_of_sample.T)

    members = numbers.members(sums)
    numbers = replace(numbers, shares=_shares(members, targets, leave_one_out))
    numbers = replace(numbers, bends=_bends(numbers, members, targets, leave_one_out))
    out_of_sample = numbers.finished(numbers.mixed(members))
    return Fit(SmoothBlend(*parts, numbers), out_of_sample.T, columns=None if wide else columns)


def _units(targets: Floats) -> Numbers:
    """A mixture that has its units, and no shares or bends yet."""
    mean, deviation = targets.mean(axis=0), targets.std(axis=0)
    deviation = np.where(deviation > 0, deviation, 1.0)
    origin = np.minimum(targets.min(axis=0), 0.0)
    origin -= LOG_OFFSET * np.maximum(mean - origin, 0.1 * deviation)
    ends = (np.array([*prediction_range(targets), origin]) - mean) / deviation
    lowest, highest, origin = ends[..., None]
    return Numbers(
        shares=np.zeros(0),
        lowest=lowest,
        highest=highest,
        origin=origin,
        bends=np.zeros((1 + len(bend_basis(mean)), len(mean), 1)),
        mean=mean[:, None],
        deviation=deviation[:, None],
        steps=rounding_steps(targets)[:, None],
    )


def _shares(members: list[Floats], targets: Floats, leave_one_out: LeaveOneOut) -> Floats:
    weights = member_weights((np.array(members) - targets).swapaxes(1, 2), leave_one_out)
    weights[-2 if leave_one_out.numeric else -1 :] *= _KERNEL_PRIOR
    return np.asarray(weights / weights.sum(axis=0))[..., None]


def _bends(
    numbers: Numbers, members: list[Floats], targets: Floats, leave_one_out: LeaveOneOut
) -> Floats:
    bends = []
    for mixed, target, (origin,) in zip(
        numbers.mixed(members), targets, numbers.origin, strict=True
    ):
        # A fit to logarithms falls short by a factor, and adding to it would flatten it.
        stretch = (target - mixed).mean() / (np.maximum(mixed, origin).mean() - origin + 1e-9)
        errors = target - mixed - stretch * mixed
        ridge = SoftRidge(np.transpose(bend_basis(mixed)), leave_one_out)
        # Penalties relative to the basis would let a prediction that hardly varies be blown up.
        penalties = Penalties(_BEND_PENALTIES / ridge.squared_length)
        weights = ridge.fit((errors - errors.mean())[:, None], penalties)[0][:, 0]
        bends.append([errors.mean() - ridge.means @ weights, weights[0] + stretch, *weights[1:]])
    return np.transpose(bends)[..., None]


def _choices(
    sums: list[Floats], targets: Floats, target_type: TargetType, leave_one_out: LeaveOneOut
) -> Labels:
    """A class or label that all training rows have, or none, keeps that probability."""
    highest = targets.max(axis=1, keepdims=True)
    lowest = np.maximum(targets.min(axis=1, keepdims=True), LEAST_PROBABILITY * highest)
    kind = Classes if target_type is TargetType.CLASSES else Labels
    choices = kind(np.zeros(0), lowest, highest, np.zeros(0))
    tried = choices.probabilities(np.array(sums), _POWERS[:, None, None, None])
    errors = ((tried - targets) ** 2).mean(axis=(2, 3))
    powers = np.exp(np.log(_POWERS) @ soft_weights(errors, _POWER_SHARPNESS))
    choices = replace(choices, powers=powers[:, None, None])
    return replace(choices, shares=_shares(choices.members(sums), targets, leave_one_out))
