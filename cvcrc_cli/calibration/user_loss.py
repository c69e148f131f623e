"""A user's own loss, and the checks that the proof needs it to pass."""

import reprlib
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cvcrc_cli.basics.arrays import Bools, Floats
from cvcrc_cli.basics.captured_output import printing_aside
from cvcrc_cli.basics.errors import OptionError, quoted
from cvcrc_cli.basics.usercode import UserCode, describe, import_named
from cvcrc_cli.conformal.losses import HeldOutRows, Locate, Loss

_CHECKED_THRESHOLDS = 40


@dataclass(frozen=True)
class UserLoss(Loss, UserCode):
    """Calls `function(truth, prediction_set)` for each row."""

    applies_by_entry = ends_once_held = False

    def of(self, space: Any, truth: Floats, sets: Any, locate: Locate) -> Floats:
        function, losses = import_named(self.name), np.empty(len(truth))
        with printing_aside():
            for row, arguments in enumerate(space.as_arguments(truth, sets)):
                try:
                    losses[row] = float(function(*arguments))
                except Exception as error:
                    if _is_empty(arguments[1]):  # Few functions expect it, and nothing is worse.
                        losses[row] = float(self.most)
                        continue
                    raise OptionError(
                        f"--loss {quoted(self.name)} failed at {locate(row)}. {describe(error)}",
                        "It must take a row's truth and its set, and return a number. Here they "
                        f"were {' and '.join(map(reprlib.repr, arguments))}.",
                    ) from error
        self._refuse(
            ~((losses >= float(self.least)) & (losses <= float(self.most))),
            losses,
            locate,
            f"outside its bounds of {float(self.least):g} and {float(self.most):g}",
            "Cap it, or set --loss-min and --loss-max.",
        )
        return losses

    def meaning(self, space: Any) -> str:
        return f"loss {self.name}"

    def check(self, held_out: HeldOutRows) -> None:
        """Try growing sets, unions of unlike sets, and the whole range. This is no proof."""
        space, truth, locate = held_out.space, held_out.truth, held_out.locate
        scores = space.entry_scores(truth, held_out.predicted)
        quantiles = np.quantile(scores, np.linspace(0, 1, _CHECKED_THRESHOLDS), method="lower")
        # Each row's set joined with another row's, as it will be joined with other models'.
        single = held_out.predicted
        joined = replace(
            single, centres=np.concatenate([single.centres, np.roll(single.centres, 1, axis=1)])
        )
        fix = "Change the function so that it never rises when a set grows: size must cost nothing."
        previous = np.full(len(truth), np.inf)
        slack = 1e-12 * float(self.most - self.least)  # For the loss's own rounding.
        for threshold in np.unique([0.0, *quantiles, 2 * quantiles[-1], np.inf]):
            losses = self.at(held_out, threshold)
            self._refuse(losses > previous + slack, losses, locate, "more than for a subset", fix)
            if single.offsets is None:  # Given intervals are never joined with others.
                united = self.of(space, truth, space.sets(joined, np.array(threshold)), locate)
                problem = "more for a union than for its part"
                self._refuse(united > losses + slack, united, locate, problem, fix)
            previous = losses
        self._refuse(
            previous > float(self.least),
            previous,
            locate,
            "though the set is the whole range",
            f"A set that holds everything must cost the least. Return {float(self.least):g} for "
            "it, or set --loss-min to what the function returns.",
        )

    def _refuse(self, bad: Bools, losses: Floats, locate: Locate, problem: str, fix: str) -> None:
        if bad.any():
            row = int(bad.argmax())
            raise OptionError(
                f"--loss {quoted(self.name)} gives {losses[row]:g} at {locate(row)}, {problem}.",
                fix,
            )


def _is_empty(prediction_set: Any) -> bool:
    """With several targets, whether that of any is."""
    parts = prediction_set.values() if isinstance(prediction_set, dict) else [prediction_set]
    return not all(parts)
