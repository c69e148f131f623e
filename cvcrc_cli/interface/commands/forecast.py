import sys
from pathlib import Path
from typing import Annotated

import typer

from cvcrc_cli.basics.options import Compute, OutputOptions, UpdateOptions
from cvcrc_cli.interface.commands.boundary import whole_output_first
from cvcrc_cli.interface.commands.common import (
    FAIL_ON_RISK,
    JOBS,
    MAX_RISK,
    TRUST,
    ArtifactPath,
    Reading,
    Reporting,
)
from cvcrc_cli.interface.commands.option_groups import From, option
from cvcrc_cli.interface.commands.predict import output_options
from cvcrc_cli.interface.commands.update import require_low_risk


def forecast(
    *,
    artifact: ArtifactPath,
    history: Annotated[
        str,
        typer.Argument(metavar="HISTORY", help="The series so far, as a table, or - for stdin."),
    ],
    output: Path | None = option(
        "Output", "FILE", "Where to write. [default: CSV on stdout]", "-o", "--output"
    ),
    options: Annotated[OutputOptions, From(output_options)],
    fail_on_risk: bool = FAIL_ON_RISK,
    max_risk: str | None = MAX_RISK,
    read: Reading,
    jobs: int | None = JOBS,
    trust: bool = TRUST,
    printer: Reporting,
) -> None:
    """Learn from new values, and forecast every series' next steps.

    It needs an artifact that was calibrated with --horizon, and is safe to run again. Later rows
    with no target supply the features of those steps.

    Examples:
      cvcrc forecast sales.cvcrc sales.csv -o next.csv
      cvcrc forecast sales.cvcrc sales.csv -o next.csv --fail-on-risk --quiet
    """
    from cvcrc_cli.basics.files import check_output_file, check_writable, written_last
    from cvcrc_cli.basics.notes import Notes
    from cvcrc_cli.jobs.forecasting import run_forecast
    from cvcrc_cli.jobs.storage.folder import locked
    from cvcrc_cli.jobs.storage.saving import load, save_locked
    from cvcrc_cli.tables.output.writing import holds_types, table_writer

    output = printer.file_for_sets(output)
    if output:
        check_output_file(output, [history, artifact])
    printer.check_apart(history, artifact, output)
    limits, notes, typed = (
        UpdateOptions(max_risk=max_risk),
        Notes(),
        holds_types(output, options.format),
    )
    with locked(artifact), written_last(output):
        check_writable(artifact, artifact)
        night = run_forecast(
            load(artifact, trust=trust),
            history,
            options,
            limits,
            read,
            Compute(jobs=jobs, progress=sys.stderr.isatty() and not printer.quiet),
            notes,
            typed,
        )
        with whole_output_first(piped=False), table_writer(output, options, notes) as write:
            write(night.sets)
        save_locked(night.artifact, artifact)
    figures = (
        night.figures
        | notes.as_report()
        | {"artifact": str(artifact), "output": str(output or "-")}
    )
    printer.show(figures, history, night.artifact.model_name, aside=True)
    if fail_on_risk:
        require_low_risk(figures)
