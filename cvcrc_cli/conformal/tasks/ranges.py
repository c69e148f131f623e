"""The values that numeric targets can take."""

import math
from dataclasses import dataclass

import numpy as np

from cvcrc_cli.basics.arrays import Bools, Floats
from cvcrc_cli.basics.errors import OptionError, listed, quoted
from cvcrc_cli.basics.options import IntervalOptions, several
from cvcrc_cli.conformal.intervals import Unions
from cvcrc_cli.tables.names import Names


@dataclass(frozen=True)
class Ranges:
    """As the user declared them. A range guessed from the data would cost some risk."""

    lowest: tuple[float, ...]
    highest: tuple[float, ...]
    whole: bool

    @classmethod
    def of(cls, options: IntervalOptions, targets: tuple[str, ...]) -> "Ranges | None":
        if not (options.range or options.whole):
            return None
        ends = dict.fromkeys(targets, (-math.inf, math.inf))
        # One target's own range comes after any for all of them.
        for text in sorted(several(options.range), key=lambda text: "=" in text):
            name, _, span = text.rpartition("=")
            named = Names(targets).find(name)
            if name and not named:
                raise OptionError(
                    f"--range names {quoted(name)}, which is no target.",
                    f"Use one of {listed(targets)}.",
                )
            ends |= dict.fromkeys([named] if named else targets, _ends(span, options.whole))
        lowest, highest = zip(*ends.values(), strict=True)
        return cls(lowest, highest, options.whole)

    def cut(self, unions: Unions) -> Unions:
        unions = unions.cut(np.array(self.lowest), np.array(self.highest))
        return unions.of_whole_numbers() if self.whole else unions

    def nearest(self, values: Floats) -> Floats:
        values = np.clip(values, self.lowest, self.highest)
        return np.rint(values) + 0.0 if self.whole else values

    def exclude(self, truth: Floats) -> Bools:
        return np.asarray((self.nearest(truth) != truth) & ~np.isnan(truth))

    def description(self, target: int) -> str:
        low, high = self.lowest[target], self.highest[target]
        words = ["whole numbers" if self.whole else "numbers"]
        words += [f"from {low:.12g}"] if math.isfinite(low) else []
        return " ".join(words + ([f"up to {high:.12g}"] if math.isfinite(high) else []))


def _ends(span: str, whole: bool) -> tuple[float, float]:
    try:
        low, high = span.split(":")
        lowest, highest = float(low.strip() or "-inf"), float(high.strip() or "inf")
    except ValueError:
        lowest = highest = math.nan
    if whole:
        lowest, highest = float(np.ceil(lowest)), float(np.floor(highest))
    if not lowest < highest:
        raise OptionError(
            f"--range needs LOW:HIGH with LOW below HIGH, and got {quoted(span)}.",
            "Write it like 0:100. An end may be blank, as in 0:",
        )
    return lowest, highest
