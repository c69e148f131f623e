"""Results go to standard output. Notes and warnings go to standard error."""

import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TextIO

from cvcrc_cli.basics.errors import OptionError
from cvcrc_cli.basics.files import check_output_file, whole_file
from cvcrc_cli.basics.plaintext import printable, wrapped
from cvcrc_cli.basics.strict_json import json_report

Report = dict[str, Any]


@dataclass(frozen=True)
class Printer:
    command: str
    as_json: bool
    quiet: bool
    warnings: list[str]
    """About the command line itself."""
    report: Path | None = None

    def file_for_sets(self, output: Path | None) -> Path | None:
        """None stands for standard output."""
        output = None if output == Path("-") else output
        if self.as_json and output is None:
            raise OptionError("--json and the sets cannot share standard output.", "Add -o FILE.")
        return output

    def check_apart(self, *others: object) -> None:
        """Before any work, so that none is lost to a bad name for the report."""
        if self.report:
            if self.report.suffix.lower() not in (".html", ".htm", ".json"):
                raise OptionError(
                    f"--report {self.report} names no format.", "End it in .html or .json."
                )
            check_output_file(self.report, others)

    def show(self, figures: Report, data: str = "", model: str = "", aside: bool = False) -> None:
        """`data` and `model` head a page. `aside` is for when standard output holds the result."""
        from cvcrc_cli.interface.reports.terminal import terminal_text

        # The warnings come first, since the work stands even if the report cannot be written.
        for warning in (warnings := [*self.warnings, *figures.get("warnings", ())]):
            _print(f"Warning: {warning}", sys.stderr)
        if self.report:
            self._save(self.report, figures, data, model)
        if self.warnings:
            figures = {**figures, "warnings": warnings}
        if self.as_json:
            print(json_report(figures))
        elif not self.quiet:
            for note in () if "conditions" in figures else figures.get("notes", ()):
                _print(f"Note: {note}", sys.stderr)  # A calibration's are part of its summary.
            _print(terminal_text(self.command, figures), sys.stderr if aside else sys.stdout)
            if self.report:
                _print(f"Wrote the report to {self.report}.", sys.stderr)

    def _save(self, path: Path, figures: Report, data: str, model: str) -> None:
        if path.suffix.lower() == ".json":
            text = json_report(figures)
        else:
            from cvcrc_cli.interface.reports.page import render_page

            source = "standard input" if data == "-" else Path(data).name
            text = render_page(self.command, figures, source, model)
        with whole_file(path) as stream:
            stream.write(f"{text}\n".encode(errors="backslashreplace"))


def _print(text: str, stream: TextIO) -> None:
    print(printable(wrapped(text, stream)), file=stream)
