from pathlib import Path

from cvcrc_cli.basics.errors import OptionError
from cvcrc_cli.basics.options import BacktestOptions, OutputOptions
from cvcrc_cli.interface.commands.common import Computing, Data, Reading, Reporting
from cvcrc_cli.interface.commands.option_groups import option
from cvcrc_cli.interface.commands.settings import Calibrating

_REPLAY = "The replay"


def backtest(
    *,
    data: Data,
    start: int | None = option(_REPLAY, "N", "Rows to calibrate on. [default: a third]"),
    from_time: str | None = option(
        _REPLAY, "TIME", "The first time or origin to judge. It replaces --start.", "--from"
    ),
    every: str | None = option(
        _REPLAY, "STEP", "A batch, in rows or as 1h, 1w or 1mo. [default: 1d]"
    ),
    delay: int = option(_REPLAY, "N", "Batches by which labels come late.", default=0),
    refit: int | None = option(_REPLAY, "N", "Recalibrate after every N batches."),
    settings: Calibrating,
    output: Path | None = option("Output", "FILE", "Write the issued sets.", "-o", "--output"),
    keep: list[str] | None = option("Output", "COL", "Copy a column to them. Repeatable."),
    read: Reading,
    compute: Computing,
    printer: Reporting,
) -> None:
    """Replay a history as a scheduled job would have met it.

    It calibrates on the first rows, and then predicts and updates, or forecasts, batch by batch.

    Examples:
      cvcrc backtest history.csv --time day -t sales --report backtest.html
      cvcrc backtest history.csv --time day -t sales --every 1w --delay 2
      cvcrc backtest sales.csv --time day --series store -t sales --horizon 14
    """
    from contextlib import ExitStack

    from cvcrc_cli.basics.files import check_output_file
    from cvcrc_cli.basics.notes import Notes
    from cvcrc_cli.jobs.backtesting import run_backtest
    from cvcrc_cli.tables.output.writing import holds_types, table_writer

    piped = output == Path("-")
    if piped and printer.as_json:
        raise OptionError("--json and the sets cannot share standard output.", "Use -o FILE.")
    path = None if piped else output
    if path:
        check_output_file(path, [data])
    printer.check_apart(data, path)
    options = BacktestOptions(
        start=start,
        from_time=from_time,
        every=every,
        delay=delay,
        refit=refit,
        keep=keep or (),
        charts=bool(printer.report),
    )
    notes = Notes()
    with ExitStack() as stack:
        write = stack.enter_context(table_writer(path, OutputOptions(), notes)) if output else None
        typed = holds_types(path, None)
        figures = run_backtest(data, settings, options, read, compute, notes, write, typed)
    figures |= notes.as_report()
    printer.show(figures, data, settings.model.name, aside=piped)
