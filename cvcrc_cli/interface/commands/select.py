from pathlib import Path
from typing import Annotated

from cvcrc_cli.basics.options import Compute, OutputOptions, SelectOptions
from cvcrc_cli.interface.commands.common import (
    FAIL_ON_DRIFT,
    JOBS,
    TRUST,
    UNUSUAL,
    ArtifactPath,
    Data,
    Reading,
    Reporting,
    fail_if_drifted,
)
from cvcrc_cli.interface.commands.option_groups import From, option, options_from
from cvcrc_cli.interface.commands.predict import (
    DIGITS,
    FORMAT,
    KEEP,
    KEEP_ALL,
    ONE_FILE,
    PROBABILITIES,
    VERBATIM,
    one_file,
)

_CLAIM = "The claim"


def _select_options(
    above: str | None = option(_CLAIM, "X", "Claim that the true value is above X."),
    below: str | None = option(_CLAIM, "X", "Claim that it is below X."),
    class_name: str | None = option(
        _CLAIM, "NAME", "Claim this class. [default: the predicted one]", "--class"
    ),
    alpha: str | None = option(
        _CLAIM, "A", "The share of false claims to stay under. [default: the artifact's]"
    ),
    top: int | None = option(_CLAIM, "N", "Pick the N likeliest rows, with no guarantee."),
) -> SelectOptions:
    return options_from(SelectOptions, locals())


def _output_options(
    format: str | None = FORMAT,
    keep: list[str] | None = KEEP,
    keep_all: bool = KEEP_ALL,
    verbatim: bool = VERBATIM,
    probabilities: bool = PROBABILITIES,
    digits: int | None = DIGITS,
    unusual: bool = UNUSUAL,
) -> OutputOptions:
    return options_from(OutputOptions, locals())


def select(
    *,
    artifact: ArtifactPath,
    data: Data,
    options: Annotated[SelectOptions, From(_select_options)],
    output: Path | None = ONE_FILE,
    columns: Annotated[OutputOptions, From(_output_options)],
    fail_on_drift: bool = FAIL_ON_DRIFT,
    read: Reading,
    jobs: int | None = JOBS,
    trust: bool = TRUST,
    printer: Reporting,
) -> None:
    """Pick the rows for which a claim holds, with few wrong picks.

    On average, at most alpha of the picked rows are wrong. The artifact must have one model, as
    with --method split, --model given or --prefit. With --top, any artifact that has chances
    will do, and the number of right picks is an estimate.

    Examples:
      cvcrc select mixes.cvcrc new.csv --above 40 --alpha 0.1 -o chosen.csv
      cvcrc select loans.cvcrc new.csv --class repaid --keep id
      cvcrc select mixes.cvcrc new.csv --above 40 --top 20
    """
    from cvcrc_cli.jobs.selection import selection_for
    from cvcrc_cli.jobs.storage.saving import load

    compute, output = Compute(jobs=jobs), one_file(output, data, artifact, printer)
    job = selection_for(load(artifact, trust=trust), options, columns)
    figures = job.to_file(data, output, read, compute.jobs) | {"output": str(output or "-")}
    printer.show(figures, data, job.artifact.model_name, aside=True)
    if fail_on_drift:
        fail_if_drifted(figures, "rows")
