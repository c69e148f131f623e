"""How figures are written, wherever they appear."""

import math
from collections.abc import Sequence
from typing import Any

from cvcrc_cli.basics.errors import quoted

Report = dict[str, Any]

_PLAIN_RANGE = (1e-4, 1e15)
"""Outside it, exponents are easier to read."""


def number(value: Any) -> str:
    """Four significant digits, or every digit before the point."""
    (text,) = aligned([value], digits=4)
    return text.rstrip("0").rstrip(".") if "." in text and "e" not in text else text


def aligned(values: Sequence[Any], digits: int = 3, like: Sequence[Any] = ()) -> list[str]:
    """With one number of decimals, so that they line up. `like` are the figures that settle it."""
    figures = [math.nan if value is None else float(value) for value in values]
    sizes = sorted(
        abs(float(size)) for size in like or values if size and math.isfinite(float(size))
    )
    typical = sizes[len(sizes) // 2] if sizes else 1.0
    whole = all(value is None or isinstance(value, int) for value in values)
    decimals = 0 if whole else max(digits - 1 - math.floor(math.log10(typical)), 0)
    plain = _PLAIN_RANGE[0] <= typical < _PLAIN_RANGE[1]
    texts = [f"{figure:,.{decimals}f}" if plain else f"{figure:.{digits}g}" for figure in figures]
    return ["-" if text == "nan" else text for text in texts]


def percent(share: float) -> str:
    """Never rounded to 0% or 100% unless it is."""
    for decimals in range(1, 9):
        text = f"{100 * share:.{decimals}f}".rstrip("0").rstrip(".")
        if text not in ("0", "100") or share in (0, 1):
            break
    return f"{text}%"


def size_unit(report: Report) -> str:
    """What a set's size is counted in."""
    if report["task"] in ("classes", "labels"):
        return str(report["task"])
    if report["task"] == "events":
        return "the time column's units, or seconds"
    targets = list(report["targets"])
    return f"units of {quoted(targets[0], 30)}" if len(targets) == 1 else "the targets' units"


def rounded(value: float | str) -> str:
    """To three digits, for an estimate."""
    return number(float(f"{float(value):.3g}"))
