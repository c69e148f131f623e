"""Where the guarantee holds and is still not what a user needs."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from cvcrc_cli.basics.errors import counted, listed, quoted
from cvcrc_cli.basics.notes import Notes
from cvcrc_cli.basics.options import ONE_SIDED
from cvcrc_cli.basics.schema import TargetType
from cvcrc_cli.calibration.artifact import Baseline, Inputs
from cvcrc_cli.calibration.tasks.base import Task
from cvcrc_cli.calibration.tasks.classes import UNSEEN_NAME
from cvcrc_cli.conformal.levels import Budget
from cvcrc_cli.conformal.losses import AnyMissed, Loss

_FALSE_ALARM_RATE = 0.01
"""For all the subsets together."""
_HARDLY_SMALLER, _SMALLER_BY_LUCK = 0.95, 0.85
"""Shares of the featureless size. The second applies where the predictions are no better either."""
_NO_BETTER = 0.98
_SKILFUL = 0.8
"""A Brier score below this share of the featureless one shows that the features do tell. Sets of
classes can then still be no smaller, since one class is the least that is of any use."""


@dataclass(frozen=True)
class Subset:
    """The rows of one class or `--by` value, or one target or label of all rows."""

    kind: str
    """`class`, `label`, `target` or `by`, or `off pile` for a target's rows but its commonest."""
    name: str
    risk: float
    units: int


@dataclass(frozen=True)
class SubsetCheck:
    inputs: Inputs
    task: Task[Any]
    loss: Loss
    budget: Budget
    by: str | None = None

    def entries(self, risks: Sequence[float], units: Sequence[float]) -> list[Subset]:
        """A user's loss says nothing of single targets that could be set against alpha."""
        if len(self.task.entries) == 1 or not self.loss.applies_by_entry:
            return []
        kind = "label" if self.task.target_type is TargetType.LABELS else "target"
        figures = zip(self.task.entries, risks, units, strict=True)
        return [Subset(kind, name, float(risk), int(count)) for name, risk, count in figures]

    def off_piles(self, piles: Mapping[str, Mapping[str, Any]]) -> list[Subset]:
        """A subset for each target that is piled at one value, of the rows that are not there."""
        return [
            Subset(
                "off pile",
                f"{quoted(name)} is not {pile['value']:.12g}",
                pile["other_risk"],
                pile["other_units"],
            )
            for name, pile in piles.items()
            if pile["other_units"]
        ]

    def clearly_above(self, subsets: Sequence[Subset], limit: float) -> list[dict[str, Any]]:
        """Worst first. The more subsets there are, the surer each must be."""
        found = []
        for subset in [subset for subset in subsets if subset.units and subset.risk > limit]:
            whole_rows = subset.kind in ("class", "by")
            binary = self.loss.is_binary(self.task) if whole_rows else self.loss.counts_misses
            tail = _FALSE_ALARM_RATE / len(subsets)
            low = self.loss.lowest_risk(
                subset.risk, subset.units, binary and not self.inputs.has_groups, tail
            )
            if low > limit:
                found.append({**vars(subset), "risk_low": low})
        return sorted(found, key=lambda subset: -subset["risk_low"])

    def warn(self, found: Sequence[dict[str, Any]], notes: Notes, held_out: bool = False) -> None:
        """One warning for each kind, before all others."""
        for kind in reversed(dict.fromkeys(subset["kind"] for subset in found)):
            worst, *others = [subset for subset in found if subset["kind"] == kind]
            noun = "group" if self.inputs.has_groups else self.task.row_noun
            units = counted(worst["units"], f"held-out {noun}" if held_out else noun)
            more = (
                f" So is that of {listed((other['name'] for other in others), 4)}."
                if others and kind != "off pile"
                else ""
            )
            notes.warn_first(
                f"The risk for {subset_name(worst, self.by)} is clearly above alpha: "
                f"{worst['risk']:.3g} on {units}.{more} {self._remedy(kind, worst['name'])}"
            )

    def _remedy(self, kind: str, name: str) -> str:
        if kind == "off pile":
            return (
                "The guarantee is for all rows together, and the rows at that value are easy to "
                "hold. For a range that holds when it is another, calibrate on those rows alone."
            )
        if kind in ("label", "target") and isinstance(self.loss, AnyMissed):
            return "Calibrate again, on recent rows."  # This loss bounds each of them already.
        if kind in ("label", "target"):
            weight = 5 * self.loss.named_weights(self.task).get(name, 1)
            return (
                f"The guarantee is for all {kind}s together. Make this one dearer to miss with "
                f"--weight {quoted(f'{name}={weight:.3g}')}, or calibrate it alone."
            )
        column = self.task.targets[0] if kind == "class" else self.by
        if column in self.inputs.segmentation.columns or name == UNSEEN_NAME:
            return "Calibrate again, on more rows of it."
        # A column with another part is never the default target, so it must be named.
        target = f"--target {quoted(column)} " if kind == "class" else ""
        by_class = kind == "class" or self.inputs.segments_by_class(self.task)
        instead = " in place of the present --segment" if by_class and self.inputs.segment else ""
        return (
            "The guarantee is for all rows together. For one that holds for each value, calibrate "
            f"with {target}--segment {quoted(column)}{instead}, on at least "
            f"{self.budget.fewest_blocks():,} rows of each."
        )


def subset_name(subset: dict[str, Any], by: str | None) -> str:
    if subset["kind"] == "off pile":
        return f"rows where {subset['name']}"
    name = quoted(subset["name"])
    return f"{quoted(by)} = {name}" if subset["kind"] == "by" else f"{subset['kind']} {name}"


def warn_if_featureless(
    task: Task[Any], size: float, baseline: Baseline | None, notes: Notes
) -> None:
    if baseline is None or not math.isfinite(size) or not baseline.featureless_error:
        return
    if baseline.featureless_size <= 0 or task.description()["side"] in ONE_SIDED:
        return  # How far one bound lies from a prediction says nothing of that prediction's worth.
    relative_error = baseline.error / baseline.featureless_error
    share = _SMALLER_BY_LUCK if relative_error > _NO_BETTER else _HARDLY_SMALLER
    skilful = baseline.follows_the_truth or (
        not task.target_type.numeric and relative_error <= _SKILFUL
    )
    if size > share * baseline.featureless_size and not skilful:
        ours, plain = (float(f"{figure:.4g}") for figure in (size, baseline.featureless_size))
        how = "hardly smaller" if ours < plain else "no smaller" if ours == plain else "larger"
        notes.warn(
            f"The sets are {how} than with no features at all: {ours:.4g} against {plain:.4g}. "
            "Look for columns that say more about the target."
        )
