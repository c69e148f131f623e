"""A panel's rows, each with its series and period."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from cvcrc_cli.basics.arrays import Bools, Hashes, Ints, take_rows
from cvcrc_cli.basics.errors import DataError, counted, quoted
from cvcrc_cli.basics.schema import DAY
from cvcrc_cli.calibration.tasks.base import Rows, Task
from cvcrc_cli.tables.cells.numbers import missing_cells
from cvcrc_cli.tables.cells.words import plain_column, trimmed
from cvcrc_cli.tables.table import Batch, Table
from cvcrc_cli.timeseries.series.forecasts import value_keys
from cvcrc_cli.timeseries.series.layout import PanelLayout

_LAST_HOUR_OF_A_CHANGE = 4


@dataclass(frozen=True)
class History:
    rows: Rows
    series: Hashes
    periods: Ints

    take = take_rows

    def __len__(self) -> int:
        return len(self.periods)

    @classmethod
    def of(cls, layout: PanelLayout, rows: Rows) -> "History":
        return cls(rows, layout.series_of(rows.batch), layout.required_periods(rows.batch))

    def values(self, layout: PanelLayout) -> "History":
        """One labelled row for each series and period, in the order of their keys."""
        labelled = np.flatnonzero(self.rows.labelled)
        own = self if len(labelled) == len(self) else self.take(labelled)
        keys = value_keys(own.series, own.periods)
        return own.take(own.firsts(layout, keys, copies_allowed=True))

    def firsts(self, layout: PanelLayout, keys: Hashes, copies_allowed: bool) -> Ints:
        """The first row of each key. Refuses a second one, unless it is a copy and may be."""
        order = np.argsort(keys)
        again = np.append(False, keys[order][1:] == keys[order][:-1])[: len(keys)]
        if not again.any():
            return order
        order = np.lexsort([self.rows.batch.places, keys])
        firsts = order[~again]
        second, first = order[again], firsts[np.cumsum(~again)[again] - 1]
        differs = (self.rows.truth[second] != self.rows.truth[first]).any(axis=1) | (
            not copies_allowed
        )
        second, first = second[differs], first[differs]
        if len(wrong := np.flatnonzero(~self._at_a_change_of_clocks(layout, second))):
            place = wrong[self.rows.batch.places[second[wrong]].argmin()]
            raise self._two_values(layout, int(first[place]), int(second[place]), len(wrong))
        return np.asarray(firsts)

    def _at_a_change_of_clocks(self, layout: PanelLayout, rows: Ints) -> Bools:
        """Local times with no zone have one hour of the night twice, once a year."""
        table, times = self.rows.batch.table, layout.spacing.times(self.periods[rows])
        if (
            layout.spacing.unit != "clock"
            or (table.spelling(layout.time.name).zoned and not layout.spacing.local)
            or not len(rows)
        ):
            return np.zeros(len(rows), dtype=bool)
        hours = np.unique(times // (DAY / 24))
        if np.any(hours % 24 >= _LAST_HOUR_OF_A_CHANGE) or np.any(np.diff(hours) < 24 * 300):
            return np.zeros(len(rows), dtype=bool)
        table.notes.assume(
            "An hour of the night comes twice, as when clocks go back, so its first values were "
            f"kept. With a zone in {quoted(layout.time.name)}, both would count."
        )
        return np.ones(len(rows), dtype=bool)

    def _two_values(self, layout: PanelLayout, first: int, second: int, count: int) -> DataError:
        batch = self.rows.batch
        name, other = layout.names_of(batch.take(np.array([first, second])))
        if name != other:
            return DataError(
                f"{quoted(name)} at {batch.locate(first)} and {quoted(other)} at "
                f"{batch.locate(second)} count as one series, since saving a table again can turn "
                "one name into the other. They have two values for "
                f"{layout.text(int(self.periods[first]))}.",
                "If they are different series, put a letter before every name. Otherwise keep one "
                "row for each time.",
            )
        return DataError(
            f"{f'The series {quoted(name)}' if name else 'The table'} has two values for "
            f"{layout.text(int(self.periods[first]))}, at {batch.locate(first)} and at "
            f"{batch.locate(second)}. There {'is' if count == 1 else 'are'} "
            f"{counted(count, 'such row')}.",
            "Keep one row for each series and time, or add their values up. If they are of "
            "different series, calibrate with --series for each column that names one.",
        )


def _last_with_a_value(batch: Batch, periods: Ints, target: str, known: float) -> float:
    """The last such period, or the one `known`. As a rule, the very last rows are enough to see."""
    for rows in periods == periods.max(initial=0), periods > known:
        cells = trimmed(plain_column(batch.take(rows), target)).fill_null("")
        if len(valued := periods[rows][~missing_cells(batch, cells)]):
            return max(known, float(valued.max()))
    return known


def read_history(
    table: Table,
    layout: PanelLayout,
    task: Task[Any],
    more: Sequence[str],
    oldest: float,
    fewest_periods: int,
) -> tuple[History, int]:
    """The rows from the period `oldest` on, and how many came before them.

    They start earlier if the file's values end early, so that those span `fewest_periods`.
    """
    parts: list[tuple[Batch, Ints, Bools]] = []
    rows, first, last = 0, -np.inf, -np.inf

    def cut(batch: Batch, periods: Ints, regular: Bools) -> tuple[Batch, Ints, Bools]:
        late = periods >= first
        return (
            (batch, periods, regular)
            if late.all()
            else (batch.take(late), periods[late], regular[late])
        )

    for batch in table.batches([*layout.columns_in(table), *task.targets, *more]):
        periods, regular = layout.periods_of(batch, layout.time)
        rows += len(batch)
        last = _last_with_a_value(batch, periods, task.targets[0], last)
        first = min(oldest, last - fewest_periods)
        while parts and not np.any(parts[0][1] >= first):
            del parts[0]
        parts.append(cut(batch, periods, regular))
    parts = [cut(*part) for part in parts]
    batch = Batch.joined([part[0] for part in parts])
    periods, regular = (np.concatenate([part[place] for part in parts]) for place in (1, 2))
    earlier = rows - len(batch)
    if len(irregular := batch.places[~regular]):
        table.notes.warn(
            f"Left out {counted(len(irregular), 'row')} whose time does not fit calibration's "
            f"spacing, {layout.spacing.name}, such as {table.locate(int(irregular[0]))}. If that "
            "has changed, calibrate again."
        )
        batch, periods = batch.take(regular), periods[regular]
    return History(Rows(batch, task.read_truth(batch)), layout.series_of(batch), periods), earlier
