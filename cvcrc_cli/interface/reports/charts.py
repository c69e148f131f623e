"""Which charts a report gets, with their captions and tables."""

import base64
import io
import logging
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain
from typing import TYPE_CHECKING, NamedTuple

from cvcrc_cli.basics.errors import counted
from cvcrc_cli.interface.reports.grids import Grid, grids
from cvcrc_cli.interface.reports.numbers import Report, number, percent, size_unit

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_BARS = 40
_MOST_MOVED = 12
_MOST_TOTALS = 200
_PHONE_WIDTH = 4.8
"""In inches. A chart that is only scaled down to a phone has text too small to read."""

Table = list[list[str]]


class _Drawn(NamedTuple):
    title: str
    caption: str
    figure: "Figure | None"
    table: Table | None = None


@dataclass(frozen=True)
class Section:
    title: str
    caption: str
    images: list[str]
    """The chart for a wide screen and for a phone, as SVG in base 64. As an image, it cannot run
    anything that a column's name might hold."""
    table: Table | None


def draw_sections(command: str, report: Report) -> list[Section]:
    logging.getLogger("matplotlib").setLevel(logging.ERROR)  # It grumbles at a read-only home.
    import matplotlib

    from cvcrc_cli.interface.reports.plots import STYLE

    with matplotlib.rc_context(STYLE), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # The browser has fonts for scripts that matplotlib lacks.
        own = {"calibrate": _calibration, "backtest": _backtest, "total": _totals}
        draw = own.get(command, _sets)
        drawn = chain(
            *(part(report) for part in (_importance, draw, _reliability, _breakdowns, _drift))
        )
        return [
            Section(part.title, part.caption, _images(part.figure), part.table) for part in drawn
        ]


def _images(figure: "Figure | None") -> list[str]:
    if figure is None:
        return []
    wide = _svg(figure)
    figure.set_figwidth(_PHONE_WIDTH)
    return [wide, _svg(figure)]


def _svg(figure: "Figure") -> str:
    stream = io.BytesIO()
    figure.savefig(stream, format="svg", metadata={"Date": None, "Creator": None})
    return base64.b64encode(stream.getvalue()).decode()


def _calibration(report: Report) -> Iterator[_Drawn]:
    from cvcrc_cli.interface.reports import plots

    for chart in report["charts"]:
        segment = chart["segment"]
        figures, where = (report["segments"][segment], f": {segment}") if segment else (report, "")
        rule = "The threshold is the first lambda at which it reaches the level."
        if report["method"] in ("cv-plus", "tracked"):
            rule = "This method has no fixed threshold."
        level = None if report["method"] == "tracked" else figures["level"]
        yield _Drawn(
            f"Held-out risk against lambda{where}",
            "Lambda sets how large the sets are. The risk is the mean loss of rows, each under "
            f"the one model that never saw it. {rule}",
            plots.risk_curve(chart, level, figures["lambda"]),
        )
        if len(chart["other_alphas"]) > 1:
            one_model = report["method"] == "split" or report["shared_trunk"]
            union = "" if one_model else " The union that predict gives is wider."
            yield _Drawn(
                f"What other alphas would cost{where}",
                f"One model's mean set size on held-out rows, in {size_unit(report)}.{union}",
                plots.other_alphas(chart["other_alphas"], report["alpha"]),
            )


def _backtest(report: Report) -> Iterator[_Drawn]:
    from cvcrc_cli.interface.reports import time_plots

    charts = report["charts"]
    if not report["rows"]:
        return
    if charts.get("fans"):
        yield _Drawn(
            "Forecasts against the truth",
            "The latest forecasts as they were issued, for the series with the highest risk, a "
            "middling one, and the one with the lowest.",
            time_plots.fans(charts["fans"], report["targets"][0]),
        )
    if charts["intervals"]:
        drawn = len(charts["interval_times"])
        rows = "Every row" if drawn == report["rows"] else f"{drawn:,} evenly spaced rows"
        yield _Drawn(
            "Sets against the truth",
            f"{rows}, with the interval as it was issued, before the truth was known.",
            time_plots.intervals(charts),
        )
    window = f"The mean over the last {counted(charts['window_rows'], 'row')}"
    yield _Drawn("Running risk", f"{window}.", time_plots.running(charts, "risk", report["alpha"]))
    yield _Drawn(
        "Running set size",
        f"{window}, in {size_unit(report)}, leaving out unbounded sets.",
        time_plots.running(charts, "inefficiency", None),
    )


def _totals(report: Report) -> Iterator[_Drawn]:
    if totals := report["totals"][:_MOST_TOTALS]:
        lines = [
            [cell if isinstance(cell, str) else number(cell) for cell in total.values()]
            for total in totals
        ]
        cut = f" The first {_MOST_TOTALS} are shown." * (len(report["totals"]) > _MOST_TOTALS)
        caption = f"The expected sum, and the ends of its interval.{cut}"
        yield _Drawn("Totals", caption, None, [list(totals[0]), *lines])


def _sets(report: Report) -> Iterator[_Drawn]:
    from cvcrc_cli.interface.reports import plots

    charts = report.get("charts")
    if charts and charts["sampled_rows"]:
        sample = f"From {counted(charts['sampled_rows'], report['row_noun'])}"
        sample += "." if charts["sampled_rows"] == report["rows"] else ", a sample of them all."
        if charts["intervals"]:
            since = " Times count from the last event." if report["task"] == "events" else ""
            yield _Drawn(
                "Intervals" if report["risk"] is None else "Intervals against the truth",
                f"A few rows, in the order of their predictions. A bar spans any gaps.{since}",
                plots.intervals(charts["intervals"]),
            )
        unit = size_unit(report)
        unbounded = sum(charts["sizes"]["rows"]) < charts["sampled_rows"]
        left_out = " Unbounded sets are left out." if unbounded else ""
        yield _Drawn("Set sizes", sample + left_out, plots.sizes(charts["sizes"], unit))
        if len(charts["risk_by_size"]) > 1:
            yield _Drawn(
                "Risk by set size",
                f"{sample} Sizes are in {unit}. The guarantee is for all sizes together, not for "
                "each.",
                plots.risk_by_size(charts["risk_by_size"], report["alpha"]),
            )


def _importance(report: Report) -> Iterator[_Drawn]:
    from cvcrc_cli.interface.reports import plots

    if shares := report.get("importance"):
        cut = f" The first {_MOST_BARS} are drawn." * (len(shares) > _MOST_BARS)
        yield _Drawn(
            "Which features narrow the sets",
            "Each feature is shuffled in turn. Its label says how many times as large the sets "
            "must then be to keep their risk, and its bar is its share of all such growth. This "
            f"shows what the model leans on, and not what causes the target.{cut}",
            plots.importance(dict(list(shares.items())[:_MOST_BARS]), report["size_without"]),
        )


def _reliability(report: Report) -> Iterator[_Drawn]:
    from cvcrc_cli.interface.reports import plots

    if not (points := report.get("reliability")):
        return
    if report["task"] == "intervals":
        what, axes = "quantiles", ("level of the quantile", "share of true values below it")
        meaning = "Of the true values, 30% should lie below their 0.3 quantile, and so on."
    else:
        what, axes = "probabilities", ("probability given", "share that came true")
        meaning = "Of all that was given about 30%, that share should come true. A larger dot "
        meaning += "stands for more cases."
    yield _Drawn(
        f"Are the {what} calibrated?",
        f"{meaning} The dots then lie on the dashed line. The {what} are estimates, and this is "
        "their check.",
        plots.reliability(points, *axes),
    )


def _breakdowns(report: Report) -> Iterator[_Drawn]:
    from cvcrc_cli.interface.reports import time_plots

    for grid in grids(report):
        parts = grid.figures.values()
        if grid.title == "step":
            caption = f"The risk, and the mean set size in {size_unit(report)}, by how far ahead."
            yield _Drawn(
                "By step",
                caption,
                time_plots.by_step(report["steps"], report["alpha"]),
                grid.lines[: _MOST_BARS + 1],
            )
        elif grid.title == "worst series":
            caption = "The guarantee is for all series together. These have missed the most."
            yield _Drawn("The worst series", caption, None, grid.lines)
        elif any("false_share" in part for part in parts):
            caption = "Any guarantee is for all the selected rows together, and not for each class."
            yield _Drawn(f"By {grid.title}", caption, None, grid.lines)
        elif any("inefficiency" in part for part in parts):
            yield _breakdown(grid, report)
        else:
            caption = "Each has its own threshold, lambda, which brings its risk to its level."
            yield _Drawn(f"By {grid.title}", caption, None, grid.lines)


def _breakdown(grid: Grid, report: Report) -> _Drawn:
    from cvcrc_cli.interface.reports import plots

    def has(key: str) -> bool:
        return any(part.get(key) is not None for part in grid.figures.values())

    largest = sorted(grid.figures, key=lambda name: -grid.figures[name].get("rows", 0))
    shown = {name: part for name, part in grid.figures.items() if name in largest[:_MOST_BARS]}
    sentences = {
        "The risk is the mean loss.": has("risk"),
        "Its whiskers are 95% intervals.": has("risk_low"),
        "Whiskers are the deviation between hold-outs.": has("risk_spread"),
        f"The set size is a mean, in {size_unit(report)}.": True,
        f"The {_MOST_BARS} largest are drawn.": len(largest) > _MOST_BARS,
    }
    alpha = None if grid.title == "alpha" else report["alpha"]
    caption = " ".join(sentence for sentence, applies in sentences.items() if applies)
    return _Drawn(f"By {grid.title}", caption, plots.breakdown(shown, alpha), grid.lines)


def _drift(report: Report) -> Iterator[_Drawn]:
    from cvcrc_cli.interface.reports import plots

    if not (moved := sorted(report.get("drift", ()), key=lambda o: -abs(o["now"] - o["before"]))):
        return
    lines = [[o["column"], o["what"], percent(o["before"]), percent(o["now"])] for o in moved]
    cut = f" The first {_MOST_MOVED} are drawn." if len(moved) > _MOST_MOVED else ""
    yield _Drawn(
        "Inputs that have moved",
        f"The share of rows at calibration and now. The table has each one's largest change.{cut}",
        plots.moved_columns(moved[:_MOST_MOVED]),
        [["column", "rows that are", "at calibration", "now"], *lines],
    )
