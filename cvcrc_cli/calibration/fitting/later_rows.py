"""The rows after a history's last value, which hold what is known about the coming periods."""

from dataclasses import replace

import numpy as np

from cvcrc_cli.conformal.tasks.base import Rows
from cvcrc_cli.tables.cells.numbers import missing_cells
from cvcrc_cli.tables.cells.ordering import infer_time_column, read_required_times
from cvcrc_cli.tables.cells.words import plain_column, trimmed
from cvcrc_cli.tables.roles import Roles


def without_later_rows(rows: Rows, roles: Roles) -> tuple[Rows, Roles]:
    """A column that is empty in all of them is not known ahead, and so is no feature."""
    assert roles.time
    batch = rows.batch
    times = read_required_times(batch, infer_time_column(batch, roles.time))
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
