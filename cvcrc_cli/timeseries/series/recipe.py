"""The settings that have changed between releases.

An artifact keeps those that it was calibrated with, since what it has learned rests on them.
"""

from dataclasses import dataclass

from cvcrc_cli.timeseries.series.seasons import Seasons

_WEEKS = 3
"""With two seasons, a window spans at least this many of the longer."""


@dataclass(frozen=True)
class Recipe:
    has_sides: bool = True
    """Each side of an interval has its own scale. Otherwise given ends are only moved outwards."""
    penalty: float = 30.0
    """Corrections are shrunk as this many rows that called for none would shrink them."""
    window_periods: int = 100
    """A step's window spans this many periods."""
    fewest_misses: int = 200
    """A step whose window would hold fewer misses than this adds the rows of its neighbours."""
    knows_closures: bool = False
    """Closed periods are forecast as zero, and neither they nor holidays are learned from."""

    @classmethod
    def of(cls, seasons: Seasons) -> "Recipe":
        """Today's settings. The periods of one day err together, so they are less evidence."""
        periods = max(cls.window_periods, _WEEKS * seasons.long * seasons.are_two)
        more = periods / cls.window_periods
        misses = round(more * cls.fewest_misses)
        return cls(window_periods=periods, fewest_misses=misses, knows_closures=True)
