"""A soft blend of smooth models, and boosted trees on what they leave over."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from cvcrc_cli.basics.arrays import Floats, Ints
from cvcrc_cli.basics.schema import TargetType
from cvcrc_cli.models.fitted.base import Stage
from cvcrc_cli.models.fitted.kernels import Warp
from cvcrc_cli.models.fitted.preprocessing import Pipeline, Preprocessor, Term
from cvcrc_cli.models.fitted.stages import (
    Affine,
    Blend,
    Chain,
    Clip,
    Exponential,
    Rescale,
    Round,
    SideBySide,
    Sigmoid,
    Softmax,
)
from cvcrc_cli.models.learners.auto.large.boosting import Member, boosted_member
from cvcrc_cli.models.learners.auto.large.growing import TreeBuilder, column_salts
from cvcrc_cli.models.learners.auto.large.smoothing import fit_smooth
from cvcrc_cli.models.learners.auto.targets import (
    LEAST_PROBABILITY,
    member_weights,
    prediction_range,
    rounding_steps,
    tamed,
)
from cvcrc_cli.models.learners.base import Fit, TrainingSet, soft_weights
from cvcrc_cli.models.learners.smoothing.columns import LOG_OFFSET
from cvcrc_cli.models.learners.smoothing.leave_one_out import LeaveOneOut

_SMOOTH_CELLS, _MOST_SMOOTH_ROWS, _FEWEST_SMOOTH_ROWS = 400_000, 20_000, 1_000
"""To bound their time, the smooth models and the blend's weights use only a sample of a large
table: this many targets in all, within these numbers of rows."""
_GAINS = np.geomspace(2, 12, 9)
"""The slopes that are tried for turning a least-squares fit into logits. At 4, a sigmoid has the
slope of the fit itself."""
_GAIN_SHARPNESS = 15.0
"""Those slopes are averaged, weighted by their Brier scores to the power of minus this."""


def fit_large(training: TrainingSet, seed: int) -> Fit:
    preprocessor = Preprocessor.fit_without_outliers(training.features)
    outputs = training.targets.shape[1]
    matrix = preprocessor.transform(training.features)
    if training.target_type.numeric:
        training = replace(training, targets=tamed(training.targets, matrix, training.groups))
    if not np.ptp(matrix, axis=0).any():
        constant = Affine(np.zeros((matrix.shape[1], outputs)), training.targets.mean(axis=0))
        return Fit(Pipeline(preprocessor, constant), constant.apply(matrix))

    first = slice(min(_MOST_SMOOTH_ROWS, max(_SMOOTH_CELLS // outputs, _FEWEST_SMOOTH_ROWS)))
    targets, numeric = training.targets[first], training.target_type.numeric
    builder = TreeBuilder(matrix, training.row_seeds, column_salts(preprocessor.layout))
    leave_one_out = LeaveOneOut.of(numeric, training.groups[first])
    members = list(_smooth_members(preprocessor, matrix[first], targets, leave_one_out))
    if not numeric:
        members = [_as_probabilities(member, targets, training.target_type) for member in members]
    smooth = _blended(members, targets, leave_one_out)
    stage, out_of_sample = _corrected(smooth, builder, training, leave_one_out, seed)

    stages = [
        *_dates_held(preprocessor, matrix),
        stage,
        Round(rounding_steps(targets)),
    ]
    if not numeric:
        stages.append(Clip(np.full(outputs, LEAST_PROBABILITY), np.ones(outputs)))
    return Fit(Pipeline(preprocessor, Chain(tuple(stages))), out_of_sample)


def _corrected(
    smooth: Member,
    builder: TreeBuilder,
    training: TrainingSet,
    leave_one_out: LeaveOneOut,
    seed: int,
) -> Member:
    """With many rows, boosting does best on what the smooth models leave over."""
    (stage, out_of_sample), step = smooth, _MOST_SMOOTH_ROWS
    starts = range(len(out_of_sample), len(training), step)
    fitted = np.vstack(
        [out_of_sample, *(stage.apply(builder.matrix[i : i + step]) for i in starts)]
    )
    leftover = replace(training, targets=training.targets - fitted)
    boosted = boosted_member(builder, leftover, seed)
    if boosted is None:
        return smooth
    trees, correction = boosted
    before = leftover.targets[: len(out_of_sample)]
    correction = correction[: len(out_of_sample)]
    _, share = member_weights(np.array([before, before - correction]), leave_one_out)
    added = Blend(np.array([np.ones_like(share), share]))
    return Chain((SideBySide((stage, trees)), added)), out_of_sample + share * correction


def _dates_held(preprocessor: Preprocessor, matrix: Floats) -> list[Stage]:
    """A later date is taken as the last one seen. Every new row has one, and no trend lasts."""
    dates = preprocessor.layout.terms == Term.DAYS
    lowest = np.where(dates, matrix.min(axis=0), -np.inf)
    return [Clip(lowest, np.where(dates, matrix.max(axis=0), np.inf))] if dates.any() else []


def _blended(members: list[Member], targets: Floats, leave_one_out: LeaveOneOut) -> Member:
    out_of_sample = np.hstack([part[: len(targets)] for _, part in members])
    residuals = (
        np.array(np.hsplit(out_of_sample, out_of_sample.shape[1] // targets.shape[1])) - targets
    )
    blend = Blend(member_weights(residuals, leave_one_out))
    return Chain((SideBySide(tuple(stage for stage, _ in members)), blend)), blend.apply(
        out_of_sample
    )


def _smooth_members(
    preprocessor: Preprocessor, matrix: Floats, targets: Floats, leave_one_out: LeaveOneOut
) -> Iterator[Member]:
    """One on the features as they are, and one on warped features."""
    between = (matrix > matrix.min(axis=0)) & (matrix < matrix.max(axis=0))
    many_valued = np.flatnonzero(between.any(axis=0))
    linked, back = _with_logarithms(targets) if leave_one_out.numeric else (targets, ())
    for view in ((), (_warp(preprocessor, matrix, many_valued),)):
        stage, out_of_sample = fit_smooth(
            Chain(view).apply(matrix), many_valued, linked, leave_one_out
        )
        yield Chain((*view, stage, *back)), Chain(back).apply(out_of_sample)


def _with_logarithms(targets: Floats) -> tuple[Floats, tuple[Stage, ...]]:
    """The targets beside their logarithms, where they have one, and the stages that lead back."""
    floor, ceiling = prediction_range(targets)
    logged = np.flatnonzero((floor >= 0) & (ceiling > 0))
    if not len(logged):
        return targets, (Clip(floor, ceiling),)
    offsets, second = LOG_OFFSET * targets[:, logged].mean(axis=0), targets.copy()
    second[:, logged] = np.log(targets[:, logged] + offsets)
    return np.hstack([targets, second]), (
        Exponential(len(floor) + logged, offsets),
        Clip(np.tile(floor, 2), np.tile(ceiling, 2)),
    )


def _warp(preprocessor: Preprocessor, matrix: Floats, many_valued: Ints) -> Warp:
    lowest, zero = matrix.min(axis=0), -preprocessor.centre / preprocessor.spread
    never_negative = (lowest >= zero - 1e-9) & (zero < -1e-6)
    logged, squeezed = (many_valued[never_negative[many_valued] == side] for side in (True, False))
    origins = zero[logged] * (1 + LOG_OFFSET)
    floors = lowest[logged] - (lowest[logged] - origins) / 4
    centre, spread = np.zeros(len(zero)), np.ones(len(zero))
    warp = Warp(logged, origins, floors, squeezed, centre, spread)
    warped = warp.apply(matrix)[:, many_valued]
    centre[many_valued], spread[many_valued] = warped.mean(axis=0), warped.std(axis=0) + 1e-12
    return warp


def _as_probabilities(member: Member, targets: Floats, target_type: TargetType) -> Member:
    """A member that fits by least squares can stray outside 0 to 1, so it is squashed."""
    (stage, out_of_sample), squash = (
        member,
        Softmax() if target_type is TargetType.CLASSES else Sigmoid(),
    )
    centred = out_of_sample[: len(targets)] - 0.5
    errors = [np.mean((squash.apply(gain * centred) - targets) ** 2) for gain in _GAINS]
    gain = float(np.exp(soft_weights(np.array(errors), _GAIN_SHARPNESS) @ np.log(_GAINS)))
    return Chain((stage, Rescale(0.5, gain), squash)), squash.apply(gain * centred)
