"""Choosing and reading the features of a calibration table."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

from cvcrc_cli.basics.errors import DataError, listed, quoted, with_reasons
from cvcrc_cli.basics.schema import Column, Features, Kind
from cvcrc_cli.calibration.tasks.base import Rows, Task
from cvcrc_cli.tables.cells import screening
from cvcrc_cli.tables.cells.adoption import adopt_notation
from cvcrc_cli.tables.cells.features import read_predictions, side_by_side
from cvcrc_cli.tables.cells.inference import TypedColumn, as_category, infer_column
from cvcrc_cli.tables.cells.time_adoption import adopt_digits, adopt_periods
from cvcrc_cli.tables.cells.twins import warn_of_near_twins, with_twins_merged
from cvcrc_cli.tables.roles import Roles
from cvcrc_cli.tables.table import Batch, Table


def choose_features(
    rows: Rows, roles: Roles, task: Task[Any], time: TypedColumn | None, own_model: bool
) -> tuple[Features, dict[str, str]]:
    """The features, and the candidates that were left out, with the reason for each.

    A user's `own_model` gets them in the table's order. For ours they are sorted, so no order
    matters.
    """
    batch = rows.batch
    if rows.features is not None:
        return rows.features, {}
    if roles.given:
        columns = tuple(Column(name, Kind.NUMBER) for name in roles.given_columns)
        return read_predictions(batch, columns, not task.target_type.numeric), {}
    from_python = own_model and batch.table.original is not None
    complaints: dict[str, DataError] = {}

    def read(name: str) -> TypedColumn:
        if name in roles.texts:
            typed = as_category(batch, name)
            return replace(typed, column=replace(typed.column, kind=Kind.TEXT))
        if name in roles.categorical:
            return as_category(batch, name)
        if from_python:
            return _as_given(batch, name, complaints)
        return (
            _as_named(batch, name) if own_model and name in roles.chosen else _tidied(batch, name)
        )

    candidates = list(map(read, roles.candidates))
    left_out = _left_out(batch.table, candidates, roles)
    kept = [typed for typed in candidates if typed.column.name not in left_out]
    if not own_model:
        kept.sort(key=lambda typed: typed.column.sort_key)
    if time and time.column.kind is Kind.TIME and roles.time not in roles.candidates:
        kept.append(time)  # For its calendar.
    if not (kept or time):  # A tracker can learn from recent errors alone.
        unused = with_reasons(roles.left_out | left_out)
        raise DataError(
            f"{batch.table.label} has no column to learn {listed(roles.targets)} from."
            + (f" Left out: {unused}." if unused else ""),
            _how_to_get_a_feature(batch.table, left_out),
        )
    plain = [typed for typed in candidates if typed.column.kind is not Kind.TEXT]
    _point_out(batch, plain, roles, left_out, len(kept) == 1)
    if not own_model:
        for typed in [typed for typed in plain if typed.column.name not in roles.categorical]:
            screening.suggest_text(batch, typed, typed.column.name not in left_out)
    values = side_by_side([typed.values for typed in kept], len(batch))
    columns = tuple(typed.column for typed in kept)
    original = batch.original([column.name for column in columns]) if from_python else None
    for name, complaint in complaints.items():
        if original is None or name in left_out:
            raise complaint
        original = replace(original, complaint=original.complaint or complaint)
    return Features(values, columns, original), left_out


def _how_to_get_a_feature(table: Table, left_out: dict[str, str]) -> str:
    if len(table.names.all) == 1:
        return "Add columns that help to predict it. If the file has some, set --delimiter."
    ids = [name for name, reason in left_out.items() if reason != "empty"]
    keep = "".join(
        f" If {name} is such a column, use --feature {name}, or --text {name} for its words."
        for name in map(quoted, ids[:1])
    )
    return f"Add a column that helps to predict it, or free one from its other option.{keep}"


def _as_given(batch: Batch, name: str, complaints: dict[str, DataError]) -> TypedColumn:
    """A column of a Python caller's X. The estimator may understand cells that we do not."""
    try:
        return infer_column(batch, name)
    except DataError as error:
        complaints[name] = error
        return as_category(batch, name)


def _as_named(batch: Batch, name: str) -> TypedColumn:
    """An estimator that names a column knows it as pandas reads it, if that gives a feature."""
    with suppress(DataError):
        typed = infer_column(batch, name)
        if not (typed.column.levels and screening.reason_to_leave_out(typed)):
            return typed
    return _tidied(batch, name)


def _tidied(batch: Batch, name: str) -> TypedColumn:
    adopt_periods(batch, name)
    adopt_digits(batch, name)
    adopt_notation(batch, name)
    typed = infer_column(batch, name)
    # Ids and free text are left out, and case may be all that tells two ids apart.
    is_a_category = typed.column.levels and not screening.reason_to_leave_out(typed)
    return with_twins_merged(batch, typed) if is_a_category else typed


def _left_out(table: Table, candidates: list[TypedColumn], roles: Roles) -> dict[str, str]:
    unchosen = {t.column.name: t for t in candidates if t.column.name not in roles.chosen}
    reasons = {name: screening.reason_to_leave_out(typed) for name, typed in unchosen.items()}
    left_out = {name: reason for name, reason in reasons.items() if reason}
    counters = [
        n for n, t in unchosen.items() if n not in left_out and screening.counts_the_rows(t)
    ]
    # With --time, any counter only says the time again.
    ids = [name for name in counters if roles.time or screening.is_named_as_an_id(table, name)]
    # They stay where they are all that there is to learn from.
    if roles.time or len(left_out) + len(ids) < len(candidates):
        left_out |= dict.fromkeys(ids, "an id that counts the rows")
    is_the_only_feature = len(left_out) + 1 == len(candidates)
    for name in [name for name in counters if name not in left_out and not is_the_only_feature]:
        table.notes.about_column(
            "a counter",
            name,
            f"{quoted(name)} counts the rows, and is a feature. If it only names them, "
            f"use --id {quoted(name)}.",
        )
    return left_out


def _point_out(
    batch: Batch, candidates: list[TypedColumn], roles: Roles, left_out: dict[str, str], alone: bool
) -> None:
    """`alone` says that there is only one feature."""
    ids = [name for name, reason in left_out.items() if reason.startswith("an id")]
    if ids and not roles.ids:
        batch.table.notes.assume(
            f"To copy {quoted(ids[0])} to the predictions, calibrate with --id {quoted(ids[0])}."
        )
    named = roles.chosen - roles.categorical
    exchangeable = not (roles.group or roles.replicates or roles.time)
    for typed in candidates:
        column, is_feature = typed.column, typed.column.name not in left_out
        if is_feature and column.name not in roles.categorical:
            warn_of_near_twins(batch, column.name, column.levels)
        if is_feature and column.kind in (Kind.NUMBER, Kind.TIME):
            screening.note_wild_cells(batch, column.name, typed.values)
        if not exchangeable:
            continue
        if is_feature and alone:
            screening.warn_of_only_an_id(batch, typed)
        elif not (is_feature and column.name in named):  # Beside --feature, --group would fail.
            screening.suggest_group(batch, typed, is_feature)
    for name in roles.ids if exchangeable else ():
        with suppress(DataError):  # An id may be anything that can be copied, even bytes.
            screening.suggest_group(batch, as_category(batch, name), is_feature=False)
