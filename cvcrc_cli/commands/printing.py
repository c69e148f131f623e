"""Results go to standard output. Notes and warnings go to standard error."""

import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, TextIO

from cvcrc_cli.basics.plaintext import printable, wrapped
from cvcrc_cli.basics.strict_json import json_report

Report = dict[str, Any]


@dataclass(frozen=True)
class Printer:
    as_json: bool
    quiet: bool
    warnings: Sequence[str]
    """About the command line itself."""

    def show(
        self,
        report: Report,
        render: Callable[[Report], str],
        *,
        aside: bool = False,
        renders_notes: bool = False,
    ) -> None:
        """`aside` is for a command whose standard output already holds its result."""
        if self.warnings:
            report = {**report, "warnings": [*self.warnings, *report["warnings"]]}
        for warning in report.get("warnings", ()):
            _print(f"Warning: {warning}", sys.stderr)
        if self.as_json:
            print(json_report(report))
        elif not self.quiet:
            for note in () if renders_notes else report.get("notes", ()):
                _print(f"Note: {note}", sys.stderr)
            _print(render(report), sys.stderr if aside else sys.stdout)


def _print(text: str, stream: TextIO) -> None:
    print(printable(wrapped(text, stream)), file=stream)
