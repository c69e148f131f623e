"""A value's p-value: the smallest alpha whose set leaves it out."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any

import numpy as np
import pyarrow as pa

from cvcrc_cli.basics.arrays import Bools, Floats, Ints
from cvcrc_cli.basics.errors import OptionError, quoted
from cvcrc_cli.basics.schema import TargetType
from cvcrc_cli.calibration.artifact import Artifact
from cvcrc_cli.calibration.prediction.issuing import Issued
from cvcrc_cli.conformal.choices import LARGEST_SCORE
from cvcrc_cli.conformal.distribution import ALPHA_STEPS
from cvcrc_cli.conformal.intervals import rounded
from cvcrc_cli.conformal.p_values import Level, smallest_alphas
from cvcrc_cli.conformal.rule import HeldOutScores
from cvcrc_cli.conformal.spaces import ClassSpace


@dataclass(frozen=True)
class PValues:
    """Every threshold that some alpha gives, in rising order within each segment."""

    artifact: Artifact
    thresholds: Floats
    alphas: Floats
    """The smallest alpha that gives each threshold, or a lower one."""
    starts: Ints
    """Where each segment's begin, and where the last ends. An unseen segment has none."""

    @classmethod
    def of(cls, artifact: Artifact) -> "PValues":
        """Refuses an artifact whose sets are not those of one threshold on one value's score."""
        _require_p_values(artifact)
        parts = [_steps(artifact, each) for each in range(len(artifact.rule.method.fold_sizes))]
        thresholds, alphas = np.hstack(parts)
        return cls(artifact, thresholds, alphas, np.cumsum([0, *(len(p[0]) for p in parts), 0]))

    def columns(self, issued: Issued, of_truth: bool, digits: int | None) -> dict[str, pa.Array]:
        """Those of each class, and that of the true value if it was read."""
        task, truth = self.artifact.task, issued.predicted.chunk.rows.truth
        name, found = f"{task.targets[0]}_p_value", {}
        places = self.artifact.inputs.segment_grid(task, issued.predicted.cells)
        places = np.broadcast_to(places, (len(truth), len(task.outputs)))
        if isinstance(task, ClassSpace):
            each = task.gapless(self._search(lambda at: self._members(issued, at), issued, places))
            found = {f"{name}_{output}": p for output, p in zip(task.outputs, each.T, strict=True)}
            if of_truth:
                # A class that calibration never saw is in a set only where every class is.
                unseen = self._search(
                    lambda at: at.max(axis=0) >= LARGEST_SCORE, issued, places
                ).min(axis=1)
                codes = np.nan_to_num(truth[:, 0]).astype(int)
                found[name] = np.column_stack([each, unseen])[np.arange(len(truth)), codes]
        elif of_truth:
            found[name] = self._search(
                lambda at: self._sets(issued, at).holds(truth), issued, places
            )[:, 0]
        if of_truth:
            found[name] = np.where(np.isnan(truth[:, 0]), np.nan, found[name])
        return {title: p_value_column(p_values, digits) for title, p_values in found.items()}

    def _search(self, holds: Callable[[Floats], Bools], issued: Issued, places: Ints) -> Floats:
        """The alpha of the highest threshold that leaves each value out, found by bisection.

        The sets themselves decide, so ranges, sides and widening count just as they do there.
        """
        first, rule = self.starts[places], self.artifact.rule
        low, high = first, self.starts[places + 1]
        while (is_open := low < high).any():
            middle = (low + high) // 2
            tried, alphas = (
                own.take(middle, mode="clip") for own in (self.thresholds, self.alphas)
            )
            tried = rule.for_each_model(tried, places)
            held = holds(rule.raised(tried, self.artifact.task, issued.predicted.raw, alphas))
            low, high = np.where(is_open & ~held, middle + 1, low), np.where(held, middle, high)
        return np.where(low > first, self.alphas[low - 1], 1.0)

    def _members(self, issued: Issued, thresholds: Floats) -> Bools:
        """Before any gaps in an order are filled, since each class is tried at its own alpha."""
        score = self.artifact.task.scorer
        members: Bools = score.sets(issued.predicted.raw, thresholds).members
        if filled := issued.filled:
            for each in filled.predictions:
                members[filled.rows] |= score.sets(each, thresholds[:, filled.rows]).members
        return members

    def _sets(self, issued: Issued, thresholds: Floats) -> Any:
        task, raw, filled = self.artifact.task, issued.predicted.raw, issued.filled
        sets = task.sets(raw, thresholds)
        if not filled:
            return sets
        others = [task.sets(each, thresholds[:, filled.rows]) for each in filled.predictions]
        return task.enlarged(sets, raw, filled.rows, others)


def p_value_column(p_values: Floats, digits: int | None) -> pa.Array:
    """Rounded upwards, which keeps them valid. NaN becomes an empty cell."""
    return pa.array(p_values if digits is None else rounded(p_values, digits, 1), from_pandas=True)


def _steps(artifact: Artifact, segment: int) -> Floats:
    """One segment's thresholds, above their alphas."""
    rule, budget = artifact.rule, artifact.budget
    # A threshold must reach the method's level on the held-out rows, and alpha on any floor's.
    conditions: list[tuple[HeldOutScores, Level]] = [
        (rule.held_out, lambda alpha: rule.method.level(replace(budget, alpha=alpha), segment)),
        *([(rule.floor, Fraction)] if rule.floor else []),
    ]
    scores = [held.scores[held.segments == segment, 0] for held, _ in conditions]
    thresholds, alphas = np.unique(np.concatenate([[0.0], *scores])), []
    for (held, level), own in zip(conditions, scores, strict=True):
        sizes = np.ones(len(held.scores), dtype=int) if held.unit_sizes is None else held.unit_sizes
        alphas.append(smallest_alphas(level, own, sizes[held.segments == segment], thresholds))
    steps = np.array([thresholds, np.max(alphas, axis=0)])
    if not (artifact.models.distributions and artifact.models.distributions.has_piles):
        return steps
    # Beside a pile the sets also change between those alphas, at the steps of a fine grid.
    grid = np.arange(1, ALPHA_STEPS) / ALPHA_STEPS
    grid = grid[grid > steps[1, -1]]
    between = [thresholds[np.searchsorted(-steps[1], -grid)], grid]
    steps = np.hstack([steps, between])
    return steps[:, np.lexsort([steps[0], -steps[1]])]


def _require_p_values(artifact: Artifact) -> None:
    task, loss, method = artifact.task, artifact.loss, artifact.rule.method
    is_one_value = task.target_type in (TargetType.VALUES, TargetType.CLASSES)
    obstacles = [
        (not is_one_value, f"for {task.target_type}", "for classes or for one number"),
        (len(task.targets) > 1, "for several targets", "with one --target"),
        (not artifact.exchangeable, "with --time", "without --time, if the rows need no order"),
        (not method.fixed_threshold, f"with --method {method.name}", "with --method cv"),
        (method.confidence, "with --confidence", "without it"),
        (len(task.sides) > 1, "with --side each", "without it"),
        (not loss.counts_misses, f"with the loss {quoted(loss.name)}", "without --loss"),
        (not loss.is_binary(task), "with --weight", "without it"),
        (not method.fold_sizes, "by cvcrc 0.1 with groups", "with this version"),
    ]
    for arises, how, instead in obstacles:
        if arises:
            raise OptionError(
                f"An artifact that was calibrated {how} gives no p-values.",
                f"Drop --p-values, or calibrate again {instead}.",
            )
