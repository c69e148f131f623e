from pathlib import Path
from typing import Annotated

import typer

from cvcrc_cli.basics.errors import OptionError
from cvcrc_cli.basics.options import OutputOptions, require_choice
from cvcrc_cli.interface.commands.common import Printing
from cvcrc_cli.interface.commands.option_groups import option


def simulate(
    *,
    source: Annotated[str, typer.Argument(metavar="SOURCE", help="vector or hawkes.")],
    rows: int = option("The data", "N", "Rows; for hawkes, sequences.", default=200, min=1),
    events: int = option(
        "The data", "N", "Events in each sequence.", default=66, min=1, max=10_000
    ),
    seed: int = option("The data", "S", "Seeds every draw.", default=0, min=0),
    test_rows: int | None = option("The data", "N", "Test rows. [default: 200]", min=1),
    output: Path | None = option(
        "Output", "FILE", "Where to write. [default: stdout]", "-o", "--output"
    ),
    test_output: Path | None = option("Output", "FILE", "A test file from the same source."),
    printer: Printing,
) -> None:
    """Write one of the paper's two synthetic data sets.

    Examples:
      cvcrc simulate vector --rows 80 -o train.csv --test-output test.csv
      cvcrc simulate hawkes --rows 30 -o events.csv
    """
    from cvcrc_cli.basics.files import check_output_file
    from cvcrc_cli.basics.notes import Notes
    from cvcrc_cli.jobs.simulation import hawkes_source, vector_source
    from cvcrc_cli.tables.output.writing import output_format, table_writer

    require_choice(source, ("vector", "hawkes"), "SOURCE")
    output = None if output == Path("-") else output
    if test_rows and not test_output:
        raise OptionError("--test-rows has nowhere to go.", "Add --test-output FILE.")
    if printer.as_json and not output:
        raise OptionError("--json and the rows cannot share standard output.", "Add -o FILE.")
    for path, other in ((output, test_output), (test_output, output)):
        if path:
            output_format(path, None)
            check_output_file(path, [other])

    draw = vector_source(seed) if source == "vector" else hawkes_source(seed, events)
    files = {output: rows} | ({test_output: test_rows or 200} if test_output else {})
    for path, count in files.items():
        with table_writer(path, OutputOptions(), Notes()) as write:
            for table in draw(count):
                write(table)
    written = {str(path or "-"): count for path, count in files.items()}
    printer.show({"source": source, "seed": seed, "files": written}, aside=True)
