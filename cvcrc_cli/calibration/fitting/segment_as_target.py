"""`--segment y` with y last and no `--target`, which the two releases read in different ways.

0.1.0 predicted y, with a guarantee for each class. 0.2.0 predicts the column before it.
"""

from collections.abc import Callable
from copy import deepcopy
from dataclasses import replace
from typing import TypeVar

from cvcrc_cli.basics.errors import CvcrcError, quoted
from cvcrc_cli.basics.options import Settings, several
from cvcrc_cli.calibration.fitting.prepared_data import PreparedData, prepare_rows, roles_in
from cvcrc_cli.tables.roles import assign_roles
from cvcrc_cli.tables.table import Table

Result = TypeVar("Result")


def doubtful_segment(table: Table, settings: Settings) -> str | None:
    """The segment's column, if it would be the target without `--segment`."""
    segments = several(settings.columns.segment or ())
    if settings.columns.targets or len(segments) != 1:
        return None
    notes = deepcopy(table.notes)
    unsegmented = replace(settings, columns=replace(settings.columns, segment=None))
    (target,) = assign_roles(table, unsegmented).targets
    table.notes = notes
    return target if target == table.names.find(segments[0]) else None


def with_either_target(
    table: Table, settings: Settings, segment: str, job: Callable[[PreparedData], Result]
) -> Result:
    """As 0.2.0 read it, and where that fails as 0.1.0 did."""
    ignored = table.names.select(settings.columns.ignore, "--ignore")
    batch = table.whole([name for name in table.names.all if name not in ignored])
    untouched, name = deepcopy((table.notes, table.conventions)), quoted(segment)
    tried = "Another target"
    try:
        roles = roles_in(table, settings)
        tried = quoted(roles.targets[0])
        table.notes.warn(
            f"The target is {tried}, since --segment names the last column, "
            f"{name}. Say so with --target {tried}, or use --target {name} to "
            f"predict {name} with a guarantee for each class."
        )
        return job(prepare_rows(batch, roles, settings))
    except CvcrcError as error:
        failure = error
    table.notes, table.conventions = untouched
    table.notes.warn(
        f"The target is {name}, with a guarantee for each class. Say so with --target {name}. "
        f"{tried} was tried first, and failed: {failure.cause}"
    )
    by_class = replace(settings, columns=replace(settings.columns, targets=[segment]))
    try:
        return job(prepare_rows(batch, roles_in(table, by_class), by_class))
    except CvcrcError:
        raise failure from None
