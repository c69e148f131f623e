"""The cycles of a panel, in periods."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Seasons:
    """A season, such as a week of hours, and a shorter one within it, such as a day."""

    long: int
    short: int
    """The same as `long` where there is only one."""

    @classmethod
    def one(cls, periods: int) -> "Seasons":
        return cls(periods, periods)

    @property
    def are_two(self) -> bool:
        return self.short != self.long
