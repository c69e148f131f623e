"""`--segment y` with y last and no `--target`, which the two releases read in different ways.

0.1.0 predicted y, with a guarantee for each class. 0.2.0 predicts the column before it.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

from cvcrc_cli.basics.errors import CvcrcError, quoted
from cvcrc_cli.basics.options import Settings, several
from cvcrc_cli.calibration.fitting.prepared_data import roles_in
from cvcrc_cli.tables.roles import Roles, assign_roles
from cvcrc_cli.tables.table import Batch, Table

Result = TypeVar("Result")


def doubtful_segment(table: Table, settings: Settings) -> str | None:
    """The segment's column, if it would be the target without `--segment`."""
    segments = several(settings.columns.segment or ())
    if settings.columns.targets or len(segments) != 1:
        return None
    unsegmented = replace(settings, columns=replace(settings.columns, segment=None))
    with table.trial():
        (target,) = assign_roles(table, unsegmented).targets
    return target if target == table.names.find(segments[0]) else None


def with_either_target(
    table: Table, settings: Settings, segment: str, job: Callable[[Batch, Roles, Settings], Result]
) -> Result:
    """Run the job as 0.2.0 read the options, and where that fails as 0.1.0 did."""
    ignored = table.names.select(settings.columns.ignore, "--ignore")
    batch = table.whole([name for name in table.names.all if name not in ignored])
    name, tried = quoted(segment), "Another target"
    try:
        with table.trial() as trial:
            roles = roles_in(table, settings)
            tried = quoted(roles.targets[0])
            table.notes.warn(
                f"The target is {tried}, since --segment names the last column, "
                f"{name}. Say so with --target {tried}, or use --target {name} to "
                f"predict {name} with a guarantee for each class."
            )
            result = job(batch, roles, settings)
            trial.keeps_notes = trial.keeps_spellings = True
            return result
    except CvcrcError as error:
        failure = error
    table.notes.warn(
        f"The target is {name}, with a guarantee for each class. Say so with --target {name}. "
        f"{tried} was tried first, and failed: {failure.cause}"
    )
    by_class = replace(settings, columns=replace(settings.columns, targets=[segment]))
    try:
        return job(batch, roles_in(table, by_class), by_class)
    except CvcrcError:
        raise failure from None
