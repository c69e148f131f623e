"""Preparing a table whose rows are in time order."""

from dataclasses import dataclass, replace

import numpy as np

from cvcrc_cli.basics.arrays import Floats
from cvcrc_cli.basics.errors import listed, quoted
from cvcrc_cli.basics.options import Settings
from cvcrc_cli.basics.schema import Column, Features
from cvcrc_cli.calibration.fitting.prepared_data import (
    PreparedData,
    labelled_rows,
    prepare_examples,
    read_targets,
)
from cvcrc_cli.calibration.tasks.base import Rows
from cvcrc_cli.tables.cells.inference import TypedColumn
from cvcrc_cli.tables.cells.numbers import missing_cells
from cvcrc_cli.tables.cells.ordering import infer_time_column, read_required_times
from cvcrc_cli.tables.cells.words import plain_column, trimmed
from cvcrc_cli.tables.roles import Roles
from cvcrc_cli.tables.table import Batch, Table


@dataclass(frozen=True)
class TimedData(PreparedData):
    table: Table
    time: Column
    history: Rows
    """The labelled rows in the file's order, which the examples may have left."""
    history_features: Features

    @property
    def times(self) -> Floats:
        """The time of each example."""
        assert self.examples.times is not None
        return self.examples.times


def prepare_in_time(batch: Batch, roles: Roles, settings: Settings) -> TimedData:
    """As `prepare_rows`, with each row's time."""
    task, every = read_targets(batch, roles, settings)
    if settings.forecast.horizon:
        every, roles = without_later_rows(every, roles)
    rows = labelled_rows(every, task)
    time = read_time(rows.batch, roles)
    prepared = prepare_examples(task, rows, len(every.truth), roles, settings, time)
    features = prepared.examples.features
    known = [column.name for column in features.columns if column.name != roles.time]
    if settings.forecast.horizon and known:
        batch.table.notes.assume(
            f"The forecasts take {listed(known)} to be known ahead. If one is not, leave it out, "
            f"as with --ignore {quoted(known[0])}."
        )
    history = replace(rows, features=features)
    return TimedData(**vars(prepared), time=time.column, history=history, history_features=features)


def read_time(batch: Batch, roles: Roles) -> TypedColumn:
    """The column that `--time` names, which needs a value in every row."""
    assert roles.time
    column = infer_time_column(batch, roles.time)
    return TypedColumn(column, read_required_times(batch, column))


def without_later_rows(rows: Rows, roles: Roles) -> tuple[Rows, Roles]:
    """Drop the rows after the last value, which hold what is known about the coming periods.

    A column that is empty in all of them is not known ahead, and so is no feature.
    """
    batch = rows.batch
    times = read_time(batch, roles).values
    later = times > times[rows.labelled].max(initial=-np.inf)
    if later.all() or not later.any():
        return rows, roles
    coming = batch.take(later)
    unknown = [
        name
        for name in roles.candidates
        if name not in roles.chosen
        and missing_cells(coming, trimmed(plain_column(coming, name)).fill_null("")).all()
    ]
    candidates = tuple(name for name in roles.candidates if name not in unknown)
    left_out = roles.left_out | dict.fromkeys(unknown, "not known ahead")
    return rows.take(~later), replace(roles, candidates=candidates, left_out=left_out)
