from dataclasses import replace

from cvcrc_cli.basics.options import CompareOptions
from cvcrc_cli.interface.commands.common import REPLICATES, Computing, Data, Reading, Reporting
from cvcrc_cli.interface.commands.option_groups import option
from cvcrc_cli.interface.commands.settings import Calibrating


def compare(
    *,
    data: Data,
    repeats: int = option("Hold-outs", "N", "How many test sets to draw.", default=5),
    test_share: str = option("Hold-outs", "F", "The share that each sets aside.", default="0.2"),
    settings: Calibrating,
    replicates: bool = REPLICATES,
    read: Reading,
    compute: Computing,
    printer: Reporting,
) -> None:
    """Compare the methods on rows that were set aside.

    Examples:
      cvcrc compare houses.csv --target price
      cvcrc compare houses.csv --target price --repeats 10 --report methods.html
    """
    from cvcrc_cli.jobs import comparison

    settings = replace(settings, replicates=replicates)
    printer.check_apart(data)
    options = CompareOptions(repeats=repeats, test_share=test_share)
    figures = comparison.compare(data, settings, options, read=read, compute=compute)
    printer.show(figures, data, settings.model.name)
