from dataclasses import replace
from pathlib import Path

from cvcrc_cli.interface.commands.common import (
    IMPORTANCE,
    REPLICATES,
    Computing,
    Data,
    Reading,
    Reporting,
)
from cvcrc_cli.interface.commands.option_groups import option, switch
from cvcrc_cli.interface.commands.settings import Calibrating

_COMPRESSIONS = (".gz", ".zst", ".zstd", ".bz2", ".xz")


def calibrate(
    *,
    data: Data,
    settings: Calibrating,
    replicates: bool = REPLICATES,
    like: str | None = option(
        "The guarantee",
        "FILE",
        "Make it hold for rows like this file's, which may lack the target.",
    ),
    output: Path | None = option(
        "Output", "DIR", "Where to save the artifact. [default: DATA.cvcrc]", "-o", "--output"
    ),
    resume: bool = switch(
        "Output", "--resume", "With --time: carry on the record of the artifact that is replaced."
    ),
    importance: bool = IMPORTANCE,
    read: Reading,
    compute: Computing,
    printer: Reporting,
) -> None:
    """Train models, and calibrate their prediction intervals or sets.

    The result is a folder, the artifact, which the other commands read.

    Examples:
      cvcrc calibrate houses.parquet --target price --alpha 0.1
      cvcrc calibrate history.csv --time day -t sales
      cvcrc calibrate sales.csv --time day --series store -t sales --horizon 14
    """
    from cvcrc_cli.jobs import calibration
    from cvcrc_cli.jobs.storage.folder import check_destination
    from cvcrc_cli.jobs.storage.saving import save

    settings = replace(settings, replicates=replicates, importance=importance, like=like)
    folder = output or _default_folder(data)
    check_destination(folder, [data, *filter(None, [like])])
    printer.check_apart(data, folder, like)
    if resume:
        artifact = calibration.recalibrate(folder, data, settings, read, compute)
    else:
        artifact = calibration.calibrate(data, settings, read=read, compute=compute)
        save(artifact, folder)
    figures = {**artifact.report, "artifact": str(folder)}
    printer.show(figures, data, figures["model"])


def _default_folder(data: str) -> Path:
    path = Path("stdin" if data == "-" else data).absolute()
    if path.suffix.lower() in _COMPRESSIONS:
        path = path.with_suffix("")
    return Path(f"{path.stem}.cvcrc")
