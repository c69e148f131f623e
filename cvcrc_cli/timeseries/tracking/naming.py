"""Finding, in a history, the columns that name its rows."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from cvcrc_cli.basics.arrays import Floats, Hashes
from cvcrc_cli.basics.errors import DataError
from cvcrc_cli.basics.hashing import mixed, occurrence_numbers, row_hashes
from cvcrc_cli.basics.schema import MICROSECONDS, Column, Kind
from cvcrc_cli.calibration.fitting.prepared_data import PreparedData
from cvcrc_cli.tables.cells.inference import TypedColumn, infer_column
from cvcrc_cli.tables.cells.screening import is_named_as_an_id
from cvcrc_cli.timeseries.tracking.state.identity import Identity, has_column

_MOST_NAMES, _MOST_CANDIDATES = 3, 30


def choose_identity(prepared: PreparedData, drop_copies: bool) -> Identity:
    history, inputs, task = prepared.history, prepared.inputs, prepared.task
    assert history and inputs.time
    ids = (*inputs.ids, *inputs.row_segments(task).columns)
    plain = Identity(inputs.time, ids, inputs.features, names=())
    keys = plain.keys(history, task)
    candidates = _candidates(prepared, keys.times, {inputs.time.name, *ids})
    singles = occurrence_numbers(keys.labelled) == 0 if drop_copies else slice(None)
    return replace(
        plain,
        names=_fewest_names(
            keys.named[singles], [replace(c, values=c.values[singles]) for c in candidates]
        ),
        possible_names=tuple(candidate.column.name for candidate in candidates),
        distinct=_all_differ(keys.described[singles]),
        drops_copies=drop_copies,
        tolerance=_tolerance(keys.times, inputs.time),
    )


def _candidates(prepared: PreparedData, times: Floats, taken: set[str]) -> list[TypedColumn]:
    """The columns that could name a row, whether or not the model uses them. Features first."""
    history = prepared.history
    assert history and history.features is not None
    batch, features = history.batch, history.features
    columns = list(map(TypedColumn, features.columns, features.values.T))
    unused = [name for name in prepared.roles.beside_the_time if has_column(batch, name)]
    taken = taken | {*prepared.task.targets, *prepared.task.set_columns}
    known = {*taken, *(column.name for column in features.columns)}
    with (
        batch.table.trial() as trial
    ):  # Nobody asked for these columns, so nothing is said of them.
        trial.keeps_spellings = True
        for name in [name for name in unused if name not in known]:
            with suppress(DataError):
                typed = infer_column(batch, name)
                columns.append(replace(typed, column=replace(typed.column, levels=())))
    busiest = int(np.unique(times, return_counts=True)[1].max())

    def could_name(typed: TypedColumn) -> bool:
        if typed.column.kind is not Kind.NUMBER:
            return True
        if (
            np.any(np.nan_to_num(typed.values) % 1)
            or typed.column.name in prepared.roles.given_columns
        ):
            return False
        # Shops' numbers come round again at each time, and a measurement's values do not.
        recurs = len(np.unique(typed.values)) <= 2 * busiest
        return recurs or is_named_as_an_id(batch.table, typed.column.name)

    return [c for c in columns if c.column.name not in taken and could_name(c)][:_MOST_CANDIDATES]


def _fewest_names(keys: Hashes, candidates: list[TypedColumn]) -> tuple[Column, ...] | None:
    """A column that is not needed is left out, since a later export may have changed it."""
    if _all_differ(keys):
        return ()
    recurring = [c for c in candidates if 2 * len(np.unique(c.values)) <= len(keys)]
    # A time of export differs in every file, and so may a count of the rows.
    lasting = [
        c for c in candidates if c.column.kind is not Kind.TIME and not _counts_from_the_start(c)
    ]
    return _enough_of(recurring, keys) or _enough_of(lasting, keys)


def _enough_of(candidates: list[TypedColumn], keys: Hashes) -> tuple[Column, ...] | None:
    chosen: list[Column] = []
    for _ in candidates[:_MOST_NAMES]:
        joined = [row_hashes([(c.values[:, None], {})], 1) ^ mixed(keys.copy()) for c in candidates]
        best = int(np.argmax([len(np.unique(hashes)) for hashes in joined]))
        chosen, keys = [*chosen, candidates[best].column], joined[best]
        if _all_differ(keys):
            return tuple(chosen)
    return None


def _counts_from_the_start(typed: TypedColumn) -> bool:
    values = typed.values
    counts = values.min() in (0, 1) and np.ptp(values) < 2 * len(values)
    return typed.column.kind is Kind.NUMBER and bool(counts)


def _all_differ(keys: Hashes) -> bool:
    return len(np.unique(keys)) == len(keys)


def _tolerance(times: Floats, column: Column) -> float:
    """A tenth of the least gap between two times, and for dates at most a second."""
    tenth = float(np.diff(np.unique(times)).min()) / 10
    if column.kind is Kind.TIME:
        return min(tenth, MICROSECONDS)
    return tenth if np.any(times % 1) else 0.0
