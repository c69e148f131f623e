"""Turning predictions into sets. Every job that gives out sets does it here."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from cvcrc_cli.calibration.artifact import Artifact
from cvcrc_cli.calibration.chunk import Predicted
from cvcrc_cli.calibration.rule import Rule


@dataclass(frozen=True)
class Issued:
    predicted: Predicted
    by_alpha: list[Any]
    """The task's sets, for each of the rules that were asked for."""


def issue_sets(
    artifact: Artifact, predicted: Predicted, rules: Sequence[Rule], never_empty: bool = False
) -> Issued:
    """The sets of these rows under each rule, which is the artifact's at some alpha."""
    task, raw = artifact.task, predicted.raw
    places = artifact.inputs.segment_grid(task, predicted.cells)
    by_alpha = [rule.sets(task, raw, places) for rule in rules]
    return Issued(predicted, [task.never_empty(s, raw) if never_empty else s for s in by_alpha])
