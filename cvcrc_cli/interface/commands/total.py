from pathlib import Path

from cvcrc_cli.basics.options import Compute, OutputOptions, TotalOptions
from cvcrc_cli.interface.commands.common import (
    FAIL_ON_DRIFT,
    JOBS,
    TRUST,
    ArtifactPath,
    Data,
    Reading,
    Reporting,
    fail_if_drifted,
)
from cvcrc_cli.interface.commands.option_groups import option
from cvcrc_cli.interface.commands.predict import DIGITS, FORMAT, ONE_FILE, VERBATIM, one_file


def total(
    *,
    artifact: ArtifactPath,
    data: Data,
    by: str | None = option("Output", "COL", "Give a total for each value of a column."),
    alpha: list[str] | None = option(
        "Output", "A", "The share of totals to miss. Repeatable. [default: the artifact's]"
    ),
    output: Path | None = ONE_FILE,
    format: str | None = FORMAT,
    digits: int | None = DIGITS,
    verbatim: bool = VERBATIM,
    fail_on_drift: bool = FAIL_ON_DRIFT,
    read: Reading,
    jobs: int | None = JOBS,
    trust: bool = TRUST,
    printer: Reporting,
) -> None:
    """Estimate the sum of the rows' targets, with an interval.

    The interval is an estimate from the held-out errors, and is not guaranteed.

    Examples:
      cvcrc total claims.cvcrc policies.csv --digits 0
      cvcrc total claims.cvcrc policies.csv --by region -o budget.csv
    """
    from cvcrc_cli.jobs.storage.saving import load
    from cvcrc_cli.jobs.totals import Totalling

    compute, output = Compute(jobs=jobs), one_file(output, data, artifact, printer)
    options = TotalOptions(by=by, alpha=alpha or ())
    written = OutputOptions(format=format, digits=digits, verbatim=verbatim)
    job = Totalling(load(artifact, trust=trust), options, written)
    figures = job.to_file(data, output, read, compute.jobs) | {"output": str(output or "-")}
    printer.show(figures, data, job.artifact.model_name, aside=True)
    if fail_on_drift:
        fail_if_drifted(figures, "totals")
