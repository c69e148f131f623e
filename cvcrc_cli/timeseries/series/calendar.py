"""Dates as their place in the day, the week and the year. Unlike a date, that comes round again."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from cvcrc_cli.basics.arrays import Floats
from cvcrc_cli.basics.outliers import tame_range
from cvcrc_cli.basics.schema import DAY, Column, Features, Kind
from cvcrc_cli.models.fitted.preprocessing import FEWEST_CYCLES, YEAR_IN_DAYS, weekdays

_DAYS_IN = {"hour": 1.0, "weekday": 7.0, "season": YEAR_IN_DAYS}
_WAVES = {"hour": 2, "season": 1}
"""A cycle also comes as this many sines and cosines, which a linear model can use."""
_WEEKDAYS = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")
_WIDEST_GAP = 0.8
"""Rows further apart than this share of a cycle do not show it."""


@dataclass(frozen=True)
class Calendar:
    cycles: dict[str, tuple[str, ...]]
    """For each date feature, the cycles that stand in for it."""

    @classmethod
    def of(cls, features: Features, kept: Collection[str] = ()) -> "Calendar":
        """The dates in `kept` stay as they are, for an estimator that was trained on them."""
        columns = zip(features.columns, features.values.T, strict=True)
        dates = {column.name: times for column, times in columns if column.kind is Kind.TIME}
        return cls({name: _shown_cycles(dates[name]) for name in dates if name not in kept})

    def expand(self, features: Features) -> Features:
        if features.columns and not self.cycles:
            return features
        parts: list[tuple[Column, Floats]] = []
        for column, values in zip(features.columns, features.values.T, strict=True):
            if column.name not in self.cycles:
                parts.append((column, values))
            for cycle in self.cycles.get(column.name, ()):
                parts += _parts(f"{column.name}:{cycle}", cycle, values / DAY)
        parts = parts or [(Column("constant", Kind.NUMBER), np.zeros(len(features)))]
        return Features(np.column_stack([v for _, v in parts]), tuple(c for c, _ in parts))


def _shown_cycles(times: Floats) -> tuple[str, ...]:
    lowest, highest = tame_range(times)
    days = np.unique(times[(times >= lowest) & (times <= highest)]) / DAY
    if len(days) < 2:
        return ()
    if days[0] >= 0 and days[-1] < 1:  # Times of day, with no date.
        return ("hour",)
    span, gap = np.ptp(days), np.median(np.diff(days))
    return tuple(
        cycle
        for cycle, length in _DAYS_IN.items()
        if span >= FEWEST_CYCLES * length and gap < _WIDEST_GAP * length
    )


def _parts(name: str, cycle: str, days: Floats) -> list[tuple[Column, Floats]]:
    if cycle == "weekday":
        return [(Column(name, Kind.CATEGORY, _WEEKDAYS), weekdays(days))]
    phase = days / _DAYS_IN[cycle] % 1
    parts = [(name, phase * 24 if cycle == "hour" else phase)]
    for wave in range(1, _WAVES[cycle] + 1):
        angle = 2 * np.pi * wave * phase
        parts += [(f"{name}_sin{wave}", np.sin(angle)), (f"{name}_cos{wave}", np.cos(angle))]
    return [(Column(title, Kind.NUMBER), values) for title, values in parts]
