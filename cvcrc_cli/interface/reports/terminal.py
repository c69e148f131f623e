"""Reports as plain text."""

from cvcrc_cli.basics.errors import counted, quoted
from cvcrc_cli.interface.reports import wording
from cvcrc_cli.interface.reports.grids import Grid, grids
from cvcrc_cli.interface.reports.numbers import Report

_LONGEST_NAME = 28
_MOST_LINES = 40


def terminal_text(command: str, report: Report) -> str:
    if command in _SPECIAL:
        return _SPECIAL[command](report)
    view = wording.VIEWS[command]
    return _paragraphs(view.verdict(report), _facts(view.facts(report)), *map(_grid, grids(report)))


def calibration_text(report: Report) -> str:
    facts = wording.summary_facts(report)
    if report.get("record", {}).get("rows"):  # It was carried on by --resume.
        facts["Record"] = wording.record_facts(report)["Record"]
    facts["Artifact"] = f"{report['artifact']} (`cvcrc inspect` tells how it was made)"
    return _paragraphs(_facts(facts), _guarantee(report), _notes(report))


def inspection_text(report: Report) -> str:
    types = report["types"]
    needed = [
        f"  {quoted(name, 200)}" + (f" ({types[name]})" if name in types else "")
        for name in report["required_columns"]
    ]
    command = "forecast" if report.get("horizon") and "spacing" in report else "predict"
    return _paragraphs(
        _facts(wording.summary_facts(report)),
        _guarantee(report),
        _facts(wording.making_facts(report)),
        *map(_grid, grids(report)),
        _notes(report),
        "\n".join([f"{command} needs:", *needed]),
    )


def _guarantee(report: Report) -> str:
    return " ".join([report["guarantee"], *report["conditions"]])


def _notes(report: Report) -> str:
    return "\n".join(f"Note: {note}" for note in report["notes"])


def prediction_text(report: Report) -> str:
    parts = (
        wording.prediction_verdict(report),
        _facts(wording.unusual_sets(report)),
        _grid(Grid("alpha", report["alphas"], side=report["side"])) if "alphas" in report else "",
    )
    return "\n".join(filter(None, parts))


def selection_text(report: Report) -> str:
    return _paragraphs(wording.selection_verdict(report), *map(_grid, grids(report)))


def forecast_text(report: Report) -> str:
    return _paragraphs(wording.forecast_verdict(report), _facts(wording.record_facts(report)))


def comparison_text(report: Report) -> str:
    return _paragraphs(
        _facts(wording.comparison_facts(report)),
        *map(_grid, grids(report)),
        report["caveat"],
        report["recommendation"],
    )


def simulation_text(report: Report) -> str:
    noun = "row" if report["source"] == "vector" else "sequence"
    return "\n".join(f"Wrote {counted(n, noun)} to {path}." for path, n in report["files"].items())


_SPECIAL = {
    "calibrate": calibration_text,
    "inspect": inspection_text,
    "predict": prediction_text,
    "select": selection_text,
    "total": wording.total_verdict,
    "forecast": forecast_text,
    "compare": comparison_text,
    "simulate": simulation_text,
}


def _paragraphs(*paragraphs: str) -> str:
    return "\n\n".join(filter(None, paragraphs))


def _facts(facts: dict[str, str]) -> str:
    width = max(map(len, facts), default=0)
    return "\n".join(f"{title:<{width}}  {fact}" for title, fact in facts.items())


def _grid(grid: Grid) -> str:
    lines = grid.lines
    for line in lines:
        line[0] = quoted(line[0], _LONGEST_NAME)[1:-1]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    text = [
        "  ".join([name.ljust(widths[0]), *map(str.rjust, cells, widths[1:])]).rstrip()
        for name, *cells in lines[: _MOST_LINES + 1]
    ]
    if len(lines) > len(text):
        text.append(f"and {len(lines) - len(text):,} more; --json gives them all")
    return "\n".join(text)
