"""Writing `--report FILE`."""

from collections.abc import Iterable
from pathlib import Path

from cvcrc_cli.basics.files import check_output_file, whole_file
from cvcrc_cli.basics.strict_json import json_report
from cvcrc_cli.errors import OptionError
from cvcrc_cli.reports.numbers import Report


def check_report(path: Path | None, others: Iterable[object]) -> None:
    """Before any work, so that none is lost to a bad name."""
    if path is None:
        return
    if path.suffix.lower() not in (".html", ".htm", ".json"):
        raise OptionError(f"--report {path} names no format.", "End it in .html or .json.")
    check_output_file(path, others)


def save_report(path: Path | None, command: str, report: Report, data: str, model: str) -> None:
    """`data` and `model` head a page, for a reader who did not see the command."""
    if path is None:
        return
    if path.suffix.lower() == ".json":
        text = json_report(report)
    else:
        from cvcrc_cli.reports.page import render_page

        text = render_page(
            command, report, "standard input" if data == "-" else Path(data).name, model
        )
    with whole_file(path) as stream:
        stream.write(f"{text}\n".encode(errors="backslashreplace"))
