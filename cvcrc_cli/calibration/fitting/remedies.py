"""What to change when a method cannot reach alpha. A change is tried before it is advised."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from decimal import Decimal
from typing import Any

from cvcrc_cli.basics.errors import OptionError
from cvcrc_cli.basics.options import MethodOptions
from cvcrc_cli.conformal.levels import Budget
from cvcrc_cli.conformal.methods import Sizes

_ROUND_SHARES = [Decimal(digit).scaleb(power) for power in range(-6, -1) for digit in (1, 2, 5)] + [
    Decimal(share) for share in ("0.1", "0.15", "0.2", "0.25", "0.3", "0.4", "0.5")
]
_MOST_ADVISED = 2


def remedy(
    options: MethodOptions, sizes: Sizes, budget: Budget, plan: Callable[[MethodOptions], object]
) -> str:
    """`plan` raises an OptionError for options that do not reach their alpha."""

    def works(**change: Any) -> bool:
        with suppress(OptionError):
            plan(replace(options, **change))
            return True
        return False

    if found := list(_same_guarantee(options, sizes, budget, works))[:_MOST_ADVISED]:
        return f"Use {', or '.join(found)}."
    more = f"Add {sizes.noun}s" + (
        " to that segment, or merge it with another" * bool(sizes.segments)
    )
    span = budget.most - budget.least
    for share in [share for share in _ROUND_SHARES if share > budget.share]:
        alpha = f"{float(budget.least) + float(share) * float(span):.6g}"
        if works(alpha=alpha):
            return f"{more}, or accept more risk with --alpha {alpha}."
    return f"{more}."


def _same_guarantee(
    options: MethodOptions, sizes: Sizes, budget: Budget, works: Callable[..., bool]
) -> Iterator[str]:
    if sizes.ready_made:
        return
    if options.method == "split":
        shares = (share for share in ("0.5", "0.6", "0.7", "0.8") if works(validation_share=share))
        if share := next(shares, None):
            yield f"--validation-share {share}"
        if options.confidence is None and works(method="cv"):
            yield "--method cv"
        return
    if works(bound="tight"):
        yield "--bound tight"
    # Twice the fewest folds leave half of alpha to spend, where the fewest would leave none.
    if works(folds=(folds := min(2 * budget.fewest_blocks() + 2, *sizes.units))):
        yield f"--folds {folds}"
    if works(folds="auto"):
        yield "--folds auto"
    elif options.bound != "tight" and works(method="split"):
        yield "--method split"
