from functools import partial
from pathlib import Path
from typing import Annotated

from cvcrc_cli.basics.errors import OptionError
from cvcrc_cli.basics.options import OutputOptions
from cvcrc_cli.interface.commands.boundary import whole_output_first
from cvcrc_cli.interface.commands.common import (
    FAIL_ON_DRIFT,
    NEVER_EMPTY,
    TRUST,
    UNUSUAL,
    ArtifactPath,
    Computing,
    Data,
    Reading,
    Reporting,
    fail_if_drifted,
)
from cvcrc_cli.interface.commands.option_groups import From, option, options_from, switch
from cvcrc_cli.interface.commands.printing import Printer

_ESTIMATES = "Estimates, which are not guaranteed (the last three repeat)"
FORMAT = option("Output", "NAME", "csv, tsv, parquet or jsonl.")
KEEP = option("Output", "COL", "Copy an input column. Repeatable.")
KEEP_ALL = switch("Output", "--keep-all", "Copy every input column.")
VERBATIM = switch("Output", "--verbatim", "Do not escape text that looks like a formula.")
PROBABILITIES = switch("Output", "--probabilities", "Add each class's or label's probability.")
ONE_FILE = option("Output", "FILE", "Where to write. [default: CSV on stdout]", "-o", "--output")
DIGITS = option("Output", "N", "Round to N decimals; bounds go outwards.")


def output_options(
    format: str | None = FORMAT,
    keep: list[str] | None = KEEP,
    keep_all: bool = KEEP_ALL,
    pieces: bool = switch("Output", "--pieces", "Add the [low, high] pieces of a set with gaps."),
    never_empty: bool = NEVER_EMPTY,
    verbatim: bool = VERBATIM,
    alpha: list[str] | None = option(
        "Output",
        "A",
        "Use another alpha, or several. A tracked artifact has only those of --alpha and "
        "--also-alpha.",
    ),
    probabilities: bool = PROBABILITIES,
    digits: int | None = DIGITS,
) -> OutputOptions:
    return options_from(OutputOptions, locals())


def predict(
    *,
    artifact: ArtifactPath,
    data: Data,
    output: Path | None = option(
        "Output",
        "FILE",
        "Where to write. A folder of parts can go to a folder. [default: CSV on stdout]",
        "-o",
        "--output",
    ),
    options: Annotated[OutputOptions, From(output_options)],
    mean: bool = switch(_ESTIMATES, "--mean", "Add the expected value."),
    quantile: list[str] | None = option(_ESTIMATES, "Q", "Add this quantile, such as 0.9."),
    above: list[str] | None = option(_ESTIMATES, "X", "Add the chance of a value above X."),
    below: list[str] | None = option(_ESTIMATES, "X", "Add the chance of a value below X."),
    unusual: bool = UNUSUAL,
    p_values: bool = switch("Output", "--p-values", "Add each class's and true value's p-value."),
    remember: bool = switch(
        "Output",
        "--remember",
        "Save the sets for update to check. It needs an artifact calibrated with --time.",
    ),
    fail_on_drift: bool = FAIL_ON_DRIFT,
    read: Reading,
    compute: Computing,
    trust: bool = TRUST,
    printer: Reporting,
) -> None:
    """Write a prediction interval, or a set of classes, for each row.

    Examples:
      cvcrc predict houses.cvcrc new.csv --keep id -o intervals.csv
      cvcrc predict houses.cvcrc new.csv --alpha 0.05 --alpha 0.2 --digits 1
      cvcrc predict claims.cvcrc new.csv --mean --quantile 0.9 --above 5000
      cvcrc predict history.cvcrc today.csv --remember -o sets.csv
    """
    from dataclasses import replace

    from cvcrc_cli.basics.files import check_output_file, check_writable, written_last
    from cvcrc_cli.jobs.part_prediction import predict_parts
    from cvcrc_cli.jobs.prediction import Prediction, remember_in
    from cvcrc_cli.jobs.storage.saving import load
    from cvcrc_cli.timeseries.tracking.remember import Memory

    options = replace(options, charts=bool(printer.report), unusual=unusual, p_values=p_values)
    options = replace(
        options, mean=mean, quantile=quantile or (), above=above or (), below=below or ()
    )
    output = printer.file_for_sets(output)
    in_parts = (
        Path(data).is_dir() and output is not None and _wants_folder(output, compute.scheduler)
    )
    if compute.scheduler and not in_parts:
        raise OptionError(
            "--scheduler predicts a folder of Parquet parts into a folder of parts.",
            "Name a folder as DATA and another with -o, or drop --scheduler.",
        )
    if output:
        check_output_file(output, [data, artifact], folder=in_parts)
    printer.check_apart(data, artifact, output)
    loaded = load(artifact, trust=trust)
    memory = Memory(loaded, options) if remember else None
    if remember:
        if in_parts:
            raise OptionError(
                "--remember cannot write a folder of parts.", "Name one file with -o."
            )
        check_writable(artifact, artifact)
    job = Prediction(loaded, options, read, memory)
    if output and in_parts:
        figures = predict_parts(job, Path(data), output, compute)
    elif memory:
        with written_last(output):
            with whole_output_first(piped=output is None):
                written = job.to_file(data, output, compute.jobs)
            figures = job.report(*written, partial(remember_in, artifact, memory, trust))
    else:
        figures = job.report(*job.to_file(data, output, compute.jobs))
    figures["output"] = str(output or "-")
    printer.show(figures, data, job.artifact.model_name, aside=True)
    if fail_on_drift:
        fail_if_drifted(figures, "sets")


def one_file(output: Path | None, data: str, artifact: Path, printer: Printer) -> Path | None:
    """Where a command writes that takes all rows as one batch. None is standard output."""
    from cvcrc_cli.basics.files import check_output_file

    if output := printer.file_for_sets(output):
        check_output_file(output, [data, artifact])
        if Path(data).is_dir() and _wants_folder(output, None):
            printer.warnings.append(  # No refusal, since scripts may read that file.
                f"{output} is one file and no folder, since {printer.command} takes all the parts "
                f"as one batch. For Parquet, use -o {output}.parquet."
            )
    printer.check_apart(data, artifact, output)
    return output


def _wants_folder(output: Path, scheduler: str | None) -> bool:
    return bool(scheduler) or output.is_dir() or not (output.suffix or output.exists())
