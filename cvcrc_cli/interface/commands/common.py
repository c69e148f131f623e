"""Arguments and option groups that several commands share."""

import sys
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from cvcrc_cli.basics.errors import CheckFailedError, listed
from cvcrc_cli.basics.options import Compute, ReadOptions
from cvcrc_cli.interface.commands.option_groups import From, option, options_from, switch
from cvcrc_cli.interface.commands.printing import Printer, Report

Data = Annotated[
    str,
    typer.Argument(
        metavar="DATA",
        help="CSV, Parquet (a file or a folder), JSON Lines, a workbook, or - for stdin.",
    ),
]
ArtifactPath = Annotated[
    Path,
    typer.Argument(metavar="ARTIFACT", help="The folder that calibrate wrote.", readable=False),
]
TRUST = switch("Running", "--trust", "Let the artifact run a user's estimator or loss.")
JOBS = option("Running", "N", "Workers. [default: all cores]", "-j", "--jobs")
NEVER_EMPTY = switch("Output", "--never-empty", "Put the likeliest class in an empty set.")
UNUSUAL = switch("Output", "--unusual", "Name each row's features that are unlike calibration's.")
REPLICATES = switch(
    "The guarantee",
    "--replicates",
    "Group the rows whose features are all equal. The guarantee is then for a new group that is "
    "drawn as these were.",
)
IMPORTANCE = switch("Output", "--importance", "Say which features narrow the sets.")
FAIL_ON_RISK = switch(
    "Output",
    "--fail-on-risk",
    "Exit 5 if the recent risk is clearly too high. The work is saved first.",
)
FAIL_ON_DRIFT = switch(
    "Output", "--fail-on-drift", "Exit 5, after writing, if features have drifted."
)
MAX_RISK = option("Output", "R", "The highest risk that passes. [default: alpha]")

_READING = "Reading files (detected unless given)"
_OF_WHAT_IS_ASKED = ("--alpha", "--above", "--below", "--class", "--top")
"""Whoever repeats one of these means both values, and not to override the first."""


def fail_if_drifted(figures: Report, written: str) -> None:
    if figures["drift"]:
        raise CheckFailedError(
            f"Drift in {listed(moved['column'] for moved in figures['drift'])}.",
            f"The {written} were written. Check the source of those columns, or calibrate again.",
        )


def _read_options(
    delimiter: str | None = option(_READING, "CHAR", "A character, tab or space."),
    decimal: str | None = option(_READING, "MARK", "The decimal mark: . or ,"),
    encoding: str | None = option(_READING, "NAME", "Such as utf-16 or cp1251."),
    skip_rows: int | None = option(_READING, "N", "Lines above the table."),
    header: bool | None = switch(
        _READING, "--header/--no-header", "Without one, columns are c1, c2, ...", default=None
    ),
    header_rows: int | None = option(_READING, "N", "Join this many rows into the column names."),
    sheet: str | None = option(_READING, "NAME", "Of a workbook. [default: the one with data]"),
    missing: list[str] | None = option(
        _READING, "TOKEN", "A further marker of missing values. Repeatable."
    ),
    categorical: list[str] | None = option(
        _READING, "COL", "Calibrate with it as a category. Repeatable."
    ),
    date_format: str | None = option(
        _READING,
        "FORMAT",
        "Such as %d/%m/%Y (%q is a quarter, %V a week), serial for a spreadsheet's days, unix or "
        "unix-ms.",
    ),
) -> ReadOptions:
    return options_from(ReadOptions, locals())


def _printer(
    context: typer.Context,
    as_json: bool = switch("Messages", "--json", "Print the figures as one JSON object."),
    quiet: bool = switch("Messages", "-q --quiet", "Print only warnings and errors."),
    debug: bool = switch("Messages", "--debug", "Show a traceback on errors."),
) -> Printer:
    return Printer(context.command.name or "", as_json, quiet, list(_ignored(context)))


def _ignored(context: typer.Context) -> Iterator[str]:
    """Options that count for nothing. The parser keeps only the last value of most."""
    flags = [word.partition("=")[0] for word in context.meta["words"]]
    if "--horizon" in flags and not any(map(context.params.get, ("time", "sequence", "task"))):
        yield "--horizon has no effect here. To forecast, add --time COL."
    for parameter in context.command.params:
        flag, times = parameter.opts[-1], sum(map(flags.count, parameter.opts))
        if (
            times > 1
            and not parameter.multiple
            and (parameter.metavar == "COL" or flag in _OF_WHAT_IS_ASKED)
        ):
            last = context.params[parameter.name or ""]
            more = " `cvcrc predict` takes several." if flag == "--alpha" else ""
            yield f"{flag} was given {times} times, and only the last, {last}, counts here.{more}"


def _reporter(
    printer: Annotated[Printer, From(_printer)],
    report: Path | None = option("Output", "FILE", "Write a report, as .html or .json."),
) -> Printer:
    return replace(printer, report=report)


def _compute(
    context: typer.Context,
    jobs: int | None = JOBS,
    scheduler: str | None = option("Running", "ADDRESS", "Use this Dask cluster's workers."),
) -> Compute:
    progress = sys.stderr.isatty() and not context.params["quiet"]
    return Compute(jobs=jobs, scheduler=scheduler, progress=progress)


Reading = Annotated[ReadOptions, From(_read_options)]
Printing = Annotated[Printer, From(_printer)]
Reporting = Annotated[Printer, From(_reporter)]
Computing = Annotated[Compute, From(_compute)]
