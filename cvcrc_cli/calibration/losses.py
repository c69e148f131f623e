"""The losses, by the names that `--loss` takes."""

import math
from collections.abc import Mapping
from fractions import Fraction
from typing import Any

from cvcrc_cli.basics.errors import OptionError, listed, quoted
from cvcrc_cli.basics.options import LossOptions, Number, exact, require_choice
from cvcrc_cli.basics.usercode import import_named, names_code
from cvcrc_cli.calibration.tasks.base import Task
from cvcrc_cli.calibration.user_loss import UserLoss
from cvcrc_cli.conformal.losses import AnyMissed, Distance, Loss, MissedShare
from cvcrc_cli.tables.cells.words import match_words
from cvcrc_cli.tables.names import Names

LOSSES: dict[str, type[Loss]] = {
    "missed-fraction": MissedShare,
    "false-negative-rate": MissedShare,
    "miscoverage": AnyMissed,
    "distance": Distance,
}

_LARGEST_TOTAL_WEIGHT = 10**8
"""Keeps every sum of weights exact in 64 bits."""


def make_loss(options: LossOptions, task: Task[Any]) -> Loss:
    name = options.name or task.losses[0]
    least, most = exact(options.minimum, "--loss-min"), exact(options.maximum, "--loss-max")
    kind: type[Loss] = UserLoss
    if names_code(name):
        import_named(name)
        if len(task.sides) > 1:
            raise OptionError(
                f"--side each is not proved for --loss {quoted(name)}, which may charge more for "
                "an interval than for its two bounds together.",
                "Drop --side each.",
            )
    else:
        require_choice(
            name, [*task.losses, "package.module:function"], f"For {task.target_type}, --loss"
        )
        kind = MissedShare if LOSSES[name] is AnyMissed and len(task.entries) == 1 else LOSSES[name]
        if least != 0 or (most != 1 and kind is not Distance):
            bounds = "starts at 0" if kind is Distance else "lies between 0 and 1"
            raise OptionError(
                f"The loss {name} {bounds}.", f"Drop {'--loss-min' if least else '--loss-max'}."
            )
    if options.weights and kind in (AnyMissed, UserLoss):
        raise OptionError(
            f"--weight has no meaning for the loss {quoted(name)} here.",
            "Drop --weight, and weigh the misses inside your function."
            if kind is UserLoss
            else f"Drop --weight, or use --loss {task.losses[0]}.",
        )
    *weights, unnamed = _whole_weights(options.weights, task.outputs)
    return kind(name, least, most, tuple(weights), unnamed)


def _whole_weights(named: Mapping[str, Number], outputs: tuple[str, ...]) -> tuple[int, ...]:
    """One for each output, then that of an output with no `--weight`, capped at the largest."""
    weights, names = [Fraction(1)] * len(outputs), Names(outputs)
    for name, weight in named.items():
        index = int(match_words([names.find(str(name)) or str(name)], outputs)[0])
        if index == len(outputs):
            raise OptionError(
                f"--weight names {quoted(name)}, which is not predicted.",
                f"Use one of {listed(outputs)}.",
            )
        weights[index] = exact(weight, "--weight")
    if min(weights) < 0 or not any(weights):
        raise OptionError("No --weight may be negative, and at least one must be above 0.")
    weights.append(min(Fraction(1), max(weights)))
    unit = Fraction(
        math.gcd(*(w.numerator for w in weights)), math.lcm(*(w.denominator for w in weights))
    )
    if sum(weights) / unit > _LARGEST_TOTAL_WEIGHT:
        raise OptionError(
            "The weights have too many digits to be added exactly.",
            "Round them to five digits, or write fractions such as 1/3.",
        )
    return tuple(int(weight / unit) for weight in weights)
