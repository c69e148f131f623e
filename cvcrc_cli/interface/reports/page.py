"""A report as one HTML page that needs no network."""

from datetime import date
from importlib.resources import files

import jinja2

from cvcrc_cli.basics.errors import listed
from cvcrc_cli.basics.plaintext import printable
from cvcrc_cli.basics.version import __version__
from cvcrc_cli.interface.reports import wording
from cvcrc_cli.interface.reports.charts import draw_sections
from cvcrc_cli.interface.reports.numbers import Report


def render_page(command: str, report: Report, data: str, model: str) -> str:
    command = "calibrate" if command == "inspect" else command
    view = wording.VIEWS[command]
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    template = (
        files("cvcrc_cli.interface.reports").joinpath("page.html").read_text(encoding="utf-8")
    )
    page = environment.from_string(template).render(
        title=f"{view.title} {listed(report['targets'], 3)}",
        subtitle=f"{data}, model {model}, {date.today().isoformat()}",
        command=command,
        version=__version__,
        tracked=report.get("method") == "tracked",
        estimated=command == "total" or report.get("expected_true") is not None,
        verdict=view.verdict(report),
        failed=report.get("passed") is False,
        facts=view.facts(report),
        warnings=report["warnings"],
        conditions=[*report.get("conditions", ()), *filter(None, [report.get("caveat")])],
        notes=report["notes"],
        sections=draw_sections(command, report),
    )
    return printable(page)
