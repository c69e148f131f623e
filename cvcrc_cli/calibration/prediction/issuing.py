"""Turning predictions into sets. Every job that gives out sets does it here."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from cvcrc_cli.calibration.artifact import Artifact
from cvcrc_cli.calibration.chunk import Predicted
from cvcrc_cli.calibration.prediction.widening import Filled, filled_rows
from cvcrc_cli.conformal.rule import Rule


@dataclass(frozen=True)
class Issued:
    predicted: Predicted
    by_alpha: list[Any]
    """The task's sets, for each of the rules that were asked for."""
    filled: Filled | None
    """What widened the sets of rows that lacked a feature, or lay past calibration's range."""


def issue_sets(
    artifact: Artifact, predicted: Predicted, rules: Sequence[Rule], never_empty: bool = False
) -> Issued:
    """The sets of these rows under each rule, which is the artifact's at some alpha."""
    task, raw, filled = artifact.task, predicted.raw, filled_rows(artifact, predicted)

    def sets_under(rule: Rule) -> Any:
        sets = rule.sets(task, raw, artifact.inputs.segment_grid(task, predicted.cells))
        if filled:
            places = artifact.inputs.segment_grid(task, predicted.cells[filled.rows])
            others = [rule.sets(task, each, places) for each in filled.predictions]
            sets = task.enlarged(sets, raw, filled.rows, others)
        return task.never_empty(sets, raw) if never_empty else sets

    return Issued(predicted, list(map(sets_under, rules)), filled)
