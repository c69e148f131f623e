"""Finding, in a history, the columns that name its rows."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from cvcrc_cli.basics.arrays import Floats, Hashes
from cvcrc_cli.basics.errors import DataError, quoted
from cvcrc_cli.basics.hashing import mixed, occurrence_numbers, row_hashes
from cvcrc_cli.basics.schema import MICROSECONDS, Column, Kind, TargetType
from cvcrc_cli.tables.cells.inference import TypedColumn, infer_column
from cvcrc_cli.tables.cells.screening import is_named_as_an_id
from cvcrc_cli.tables.cells.words import read_words
from cvcrc_cli.timeseries.tracking.history import TimedData
from cvcrc_cli.timeseries.tracking.state.identity import Identity, has_column

_MOST_NAMES = 3
"""At most this many columns name a row, besides its time and its ids."""
_MOST_CANDIDATES = 30
"""They are sought among this many columns."""
_TIMES_OF_A_SERIES = 8
"""Names that come back this often, on average, are those of series."""


def choose_identity(prepared: TimedData, drop_copies: bool) -> Identity:
    """How this history's rows are told apart, so that later files' rows are known again."""
    history, inputs, task = prepared.history, prepared.inputs, prepared.task
    ids = (*inputs.ids, *inputs.row_segments(task).columns)
    plain = Identity(prepared.time, ids, inputs.features, names=())
    keys = plain.keys(history, task)
    candidates = _candidates(prepared, keys.times, {prepared.time.name, *ids})
    singles = occurrence_numbers(keys.labelled) == 0 if drop_copies else slice(None)
    return replace(
        plain,
        names=_fewest_names(
            keys.named[singles], [replace(c, values=c.values[singles]) for c in candidates]
        ),
        possible_names=tuple(candidate.column.name for candidate in candidates),
        distinct=_all_differ(keys.described[singles]),
        drops_copies=drop_copies,
        tolerance=_tolerance(keys.times, prepared.time),
    )


def _candidates(prepared: TimedData, times: Floats, taken: set[str]) -> list[TypedColumn]:
    """The columns that could name a row, whether or not the model uses them. Features first."""
    batch, features = prepared.history.batch, prepared.history_features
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
    values = typed.values[~np.isnan(typed.values)]
    counts = len(values) > 0 and values.min() in (0, 1) and np.ptp(values) < 2 * len(values)
    return typed.column.kind is Kind.NUMBER and bool(counts)


def _all_differ(keys: Hashes) -> bool:
    return len(np.unique(keys)) == len(keys)


def _tolerance(times: Floats, column: Column) -> float:
    """A tenth of the least gap between two times, and for dates at most a second."""
    tenth = float(np.diff(np.unique(times)).min()) / 10
    if column.kind is Kind.TIME:
        return min(tenth, MICROSECONDS)
    return tenth if np.any(times % 1) else 0.0


def warn_of_series(prepared: TimedData, identity: Identity) -> None:
    """Warn where the rows' names come back at every time, as those of many series do."""
    history, inputs = prepared.history, prepared.inputs
    if identity.names is None or prepared.task.target_type is not TargetType.VALUES:
        return
    columns = [
        *inputs.ids,
        *(column.name for column in identity.names if column.kind is not Kind.TIME),
    ]
    if not columns:
        return
    codes = [read_words(history.batch, name, markers=()).codes for name in columns]
    count = len(np.unique(row_hashes([(np.column_stack(codes).astype(float), {})], 1)))
    if len(inputs.segments) < count <= len(history.batch) / _TIMES_OF_A_SERIES and count > 1:
        flags = " ".join(f"--series {quoted(name)}" for name in columns)
        prepared.table.notes.warn(
            f"The table holds {count:,} series, and its guarantee is for all together, so some may "
            f"be missed far too often. {flags} gives each its own scale, and --segment its own "
            "guarantee. To look several steps ahead, add --horizon or --origin."
        )
