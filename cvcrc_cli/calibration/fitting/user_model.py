"""What a user's estimator needs from the table: its columns, and their types as pandas has them."""

from dataclasses import replace

import numpy as np
import pyarrow as pa

from cvcrc_cli.basics.errors import DataError, listed, quoted
from cvcrc_cli.basics.options import ModelOptions
from cvcrc_cli.basics.schema import MICROSECONDS, Column, Features, Kind
from cvcrc_cli.models.fitted.frames import FrameColumn, plain_frame_column
from cvcrc_cli.models.learners.estimators import (
    UserModel,
    columns_in_settings,
    trained_columns,
)
from cvcrc_cli.tables.cells.dates import read_times, read_wall_clock
from cvcrc_cli.tables.cells.words import is_text, matches, plain_column, read_words, trimmed
from cvcrc_cli.tables.roles import Roles
from cvcrc_cli.tables.table import Batch, Table


def with_its_columns(roles: Roles, table: Table, options: ModelOptions) -> Roles:
    """Columns that the estimator names are features, even if they look like ids or free text."""
    if not isinstance(options, UserModel):
        return roles
    estimator = options.estimator
    options.examine(table.notes, in_time=bool(roles.time))
    if not options.prefit:
        return replace(roles, chosen=roles.chosen | columns_in_settings(estimator))
    trained = trained_columns(estimator)
    # Some libraries make names up when they are fitted on an array, and LightGBM drops spaces.
    offered = [*roles.candidates, *filter(None, [roles.time])]
    spellings = {name.replace(" ", "_"): name for name in offered}
    wanted = [name if name in offered else spellings.get(name) for name in trained]
    if not any(wanted):
        return roles
    if absent := [name for name, found in zip(trained, wanted, strict=True) if found is None]:
        raise _unavailable(absent, table)
    unused = {name: "not used by the estimator" for name in roles.candidates if name not in wanted}
    features = tuple(filter(None, wanted))
    return replace(
        roles, candidates=features, chosen=frozenset(features), left_out=roles.left_out | unused
    )


def _unavailable(absent: list[str], table: Table) -> DataError:
    if lacking := table.names.missing(absent):
        return DataError(
            f"Your estimator was trained on {listed(lacking)}, which {table.label} lacks.",
            "Add what is lacking to the table, under that name.",
        )
    return DataError(
        f"Your estimator was trained on {listed(absent)}, which this calibration does not use as "
        "features.",
        "Take them out of --id, --ignore or --group. If one was taken for the target, name the "
        "right one with --target.",
    )


def stored_columns(batch: Batch, features: Features, roles: Roles) -> tuple[FrameColumn, ...]:
    pairs = zip(features.columns, features.values.T, strict=True)
    return tuple(
        _stored(batch, column, bool(np.isnan(values).any()), column.name in roles.categorical)
        for column, values in pairs
    )


def _stored(batch: Batch, column: Column, gaps: bool, categorical: bool) -> FrameColumn:
    name, stored, cells = column.name, batch.column(column.name), plain_column(batch, column.name)
    if column.kind is Kind.CATEGORY and pa.types.is_dictionary(stored.type) and stored.type.ordered:
        return FrameColumn(name, "ordered", tuple(trimmed(stored.dictionary).to_pylist()))
    if column.kind is Kind.CATEGORY and (categorical or pa.types.is_dictionary(stored.type)):
        return FrameColumn(name, "category")
    if column.kind is Kind.BOOLEAN:
        spellings = {word.lower(): word for word in read_words(batch, name).distinct}
        if spellings.keys() & {"yes", "no"}:
            words = (spellings.get("no", "no"), spellings.get("yes", "yes"))
            return FrameColumn(name, "yes-no", words)
        return FrameColumn(name, "float" if gaps else "bool")
    if column.kind is Kind.NUMBER and not gaps:
        digits = is_text(cells.type) and matches(trimmed(cells), r"^[-+]?\d+$").all()
        if digits or pa.types.is_integer(cells.type):
            return FrameColumn(name, "int")
    if column.kind is Kind.TIME:
        return FrameColumn(name, "time", zone=_zone(batch, name))
    return plain_frame_column(column)


def _zone(batch: Batch, name: str) -> str | None:
    """As pandas would read it: a typed column's zone, the one offset of text, or else UTC."""
    times = read_times(batch, name)
    if times.zone is None or times.format is None:
        return times.zone
    offsets = read_wall_clock(batch, name) - times.values
    minutes, *others = np.unique(np.rint(offsets[~np.isnan(offsets)] / (60 * MICROSECONDS)))
    if others:
        batch.table.notes.warn(
            f"The times in {quoted(name)} have several offsets, so your estimator gets them in "
            "UTC. If it needs the local hour, have it convert them, as in "
            f"X[{quoted(name)}].dt.tz_convert('Europe/Paris')."
        )
    if others or not minutes:
        return "UTC"
    return "{}{:02}:{:02}".format("-" if minutes < 0 else "+", *divmod(abs(int(minutes)), 60))
