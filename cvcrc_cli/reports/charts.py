"""Which charts a report gets, with their captions."""

import base64
import io
import logging
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

from cvcrc_cli.errors import counted
from cvcrc_cli.reports.grids import grids
from cvcrc_cli.reports.numbers import Report

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_BARS = 40

_Drawn = tuple[str, str, "Figure"]


@dataclass(frozen=True)
class Chart:
    title: str
    caption: str
    image: str
    """SVG in base 64. As an image, it cannot run anything that a column's name might hold."""


def draw_charts(command: str, report: Report) -> list[Chart]:
    logging.getLogger("matplotlib").setLevel(logging.ERROR)  # It grumbles at a read-only home.
    import matplotlib

    from cvcrc_cli.reports.plots import STYLE

    charts = []
    with matplotlib.rc_context(STYLE), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # The browser has fonts for scripts that matplotlib lacks.
        draw = {"calibrate": _calibration, "backtest": _backtest}.get(command, _sets)
        for title, caption, figure in draw(report):
            stream = io.BytesIO()
            figure.savefig(stream, format="svg", metadata={"Date": None, "Creator": None})
            charts.append(Chart(title, caption, base64.b64encode(stream.getvalue()).decode()))
    return charts


def _calibration(report: Report) -> Iterator[_Drawn]:
    from cvcrc_cli.reports import plots

    for chart in report["charts"]:
        segment = chart["segment"]
        own, where = (report["segments"][segment], f": {segment}") if segment else (report, "")
        rule = "The threshold is the first lambda at which it reaches the level."
        yield (
            f"Held-out risk against lambda{where}",
            "Each row's loss under the one model that never saw it. "
            + (rule if own["level"] is not None else "cv-plus has no threshold."),
            plots.risk_curve(chart, own["level"], own["lambda"]),
        )
        if len(chart["other_alphas"]) > 1:
            union = "" if report["method"] == "split" else " The union that predict gives is wider."
            yield (
                f"What other alphas would cost{where}",
                f"The mean size of one model's set on held-out rows, with these folds.{union}",
                plots.other_alphas(chart["other_alphas"], report["alpha"]),
            )


def _backtest(report: Report) -> Iterator[_Drawn]:
    from cvcrc_cli.reports import time_plots

    charts = report["charts"]
    if not report["rows"]:
        return
    if charts["intervals"]:
        drawn = len(charts["interval_times"])
        rows = "Every row" if drawn == report["rows"] else f"{drawn:,} evenly spaced rows"
        yield (
            "Sets against the truth",
            f"{rows}, with the interval as it was issued, before the truth was known.",
            time_plots.intervals(charts),
        )
    window = f"The mean over the last {counted(charts['window_rows'], 'row')}"
    yield "Running risk", f"{window}.", time_plots.running(charts, "risk", report["alpha"])
    yield (
        "Running set size",
        f"{window}, leaving out unbounded sets.",
        time_plots.running(charts, "inefficiency", None),
    )


def _sets(report: Report) -> Iterator[_Drawn]:
    from cvcrc_cli.reports import plots

    charts = report.get("charts")
    if charts and charts["sampled_rows"]:
        sample = f"From {counted(charts['sampled_rows'], report['row_noun'])}"
        sample += "." if charts["sampled_rows"] == report["rows"] else ", a sample of them all."
        if charts["intervals"]:
            since = " Times count from the last event." if report["task"] == "events" else ""
            yield (
                "Intervals" if report["risk"] is None else "Intervals against the truth",
                f"A few rows, in the order of their predictions. A bar spans any gaps.{since}",
                plots.intervals(charts["intervals"]),
            )
        yield "Set sizes", f"{sample} Unbounded sets are left out.", plots.sizes(charts["sizes"])
        if len(charts["risk_by_size"]) > 1:
            yield (
                "Risk by set size",
                f"{sample} The promise is for all sizes together, not for each.",
                plots.risk_by_size(charts["risk_by_size"], report["alpha"]),
            )
    for grid in grids(report):
        largest = sorted(grid.figures, key=lambda name: -grid.figures[name].get("rows", 0))
        shown = {name: part for name, part in grid.figures.items() if name in largest[:_MOST_BARS]}
        cut = f" Only {_MOST_BARS} are drawn." if len(largest) > _MOST_BARS else ""
        yield (
            f"By {grid.title}",
            f"Whiskers, where there are any, show a 95% interval or the spread between runs.{cut}",
            plots.breakdown(shown, report["alpha"]),
        )
