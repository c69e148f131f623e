"""Drawing a report's figures with matplotlib."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from cvcrc_cli.basics.arrays import Floats
from cvcrc_cli.basics.errors import counted, quoted
from cvcrc_cli.interface.reports.numbers import Report, number, percent

BLUE, PALE, RED, GREY = "#2166ac", "#a6c8e4", "#b2182b", "#55626f"
STYLE: dict[Any, Any] = {
    "axes.spines.top": False,
    "axes.spines.right": False,
    "font.size": 10,
    "legend.frameon": False,
    "legend.handlelength": 1.4,
    "svg.fonttype": "none",
    "svg.hashsalt": "cvcrc",
    "text.parse_math": False,  # A $ in a column's name is not mathematics.
}
WIDTH = 8.4


def risk_curve(chart: Report, level: float | None, threshold: float | str | None) -> Figure:
    figure, axes = new_figure("lambda", "held-out risk")
    axes.plot(chart["lambdas"], chart["held_out_risks"], color=BLUE)
    if level is not None and threshold is not None:
        axes.axhline(level, color=GREY, linestyle="--", label=f"level {number(level)}")
        axes.axvline(float(threshold), color=RED, label=f"lambda {number(threshold)}")
        axes.legend()
    return figure


def other_alphas(alphas: list[Report], chosen: float) -> Figure:
    figure, axes = new_figure("alpha", "size of one model's set", height=2.6)
    colours = [BLUE if other["alpha"] == chosen else PALE for other in alphas]
    heights = finite([other["one_model_size"] for other in alphas])
    labels = [number(other["alpha"]) for other in alphas]
    bars = axes.bar(range(len(alphas)), heights, color=colours)
    axes.set_xticks(range(len(alphas)), labels)
    axes.margins(y=0.1)
    axes.bar_label(bars, [number(other["one_model_size"]) for other in alphas])
    return figure


def intervals(by_entry: dict[str, Report]) -> Figure:
    figure = Figure((WIDTH, 0.7 + 2 * len(by_entry)), layout="constrained")
    for index, (name, rows) in enumerate(by_entry.items()):
        axes = figure.add_subplot(len(by_entry), 1, index + 1, ylabel=label_for(name), xticks=[])
        number_ticks(axes.yaxis, 5)
        order = np.argsort(rows["prediction"])
        keys = ("truth", "lower", "prediction", "upper")
        bands = np.array([rows[key] for key in keys], dtype=float)[:, order]
        places, missed = np.arange(len(order)), (bands[0] < bands[1]) | (bands[0] > bands[3])
        drawn = bands[np.isfinite(bands)]  # An unbounded end goes to the chart's edge.
        truth, lower, prediction, upper = np.clip(bands, drawn.min(), drawn.max())
        axes.vlines(places, lower, upper, color=PALE, linewidth=4, label="interval")
        axes.plot(places, prediction, "_", color=BLUE, markersize=4, label="prediction")
        if np.isfinite(truth).any():
            axes.plot(places[~missed], truth[~missed], ".", color="black", label="truth")
            axes.plot(places[missed], truth[missed], "x", color=RED, label="missed")
    legend_above(figure)
    return figure


def sizes(histogram: Report, unit: str) -> Figure:
    figure, axes = new_figure(f"set size, in {unit}", "rows", height=2.6)
    edges = np.array(histogram["edges"])
    axes.bar(edges[:-1], histogram["rows"], np.diff(edges), align="edge", color=PALE, ec="white")
    axes.locator_params(integer=True)
    return figure


def risk_by_size(bins: list[Report], alpha: float) -> Figure:
    figure, axes = new_figure("risk (dashed: alpha)", "set size", 0.9 + 0.3 * max(len(bins), 3))
    spans = [" to ".join(dict.fromkeys([number(o["from"]), number(o["to"])])) for o in bins]
    bars = axes.barh(range(len(bins)), [one["risk"] for one in bins], tick_label=spans, color=PALE)
    counts, over_the_line = (
        [counted(one["rows"], "row") for one in bins],
        {"fc": "white", "lw": 0, "pad": 1},
    )
    axes.bar_label(bars, counts, padding=4, color=GREY, bbox=over_the_line)
    axes.axvline(alpha, color=RED, linestyle="--", zorder=0)
    axes.margins(x=0.25)
    return figure


def reliability(points: Report, x_label: str, y_label: str) -> Figure:
    figure, axes = new_figure(x_label, y_label, height=3.6)
    counts = np.array(points.get("counts", [1]), dtype=float)
    axes.plot([0, 1], [0, 1], color=GREY, linestyle="--")
    axes.plot(points["stated"], points["observed"], color=PALE)
    areas = 8 + 40 * np.sqrt(counts / max(counts.max(), 1))
    axes.scatter(points["stated"], points["observed"], areas, color=BLUE, zorder=3)
    return figure


def importance(shares: dict[str, float], sizes: Report) -> Figure:
    figure, axes = new_figure("share", "", 0.9 + 0.26 * max(len(shares), 3))
    bars = axes.barh(range(len(shares)), list(shares.values()), color=PALE)
    axes.set_yticks(range(len(shares)), list(map(label_for, shares)))
    labels = [f"{sizes[name]:.2f} times" if sizes[name] else "" for name in shares]
    axes.bar_label(bars, labels, padding=4, color=GREY)
    axes.xaxis.set_major_formatter(lambda share, _: percent(share) if 0 <= share <= 1 else "")
    axes.set(xlim=(0, 1.3 * max(shares.values()) or 1), ylim=(len(shares) - 0.5, -0.5))
    return figure


def moved_columns(moved: list[Report]) -> Figure:
    rows = -(-len(moved) // 2)
    figure = Figure((WIDTH, 0.4 + 2.5 * rows), layout="constrained")
    for index, one in enumerate(moved):
        axes = figure.add_subplot(rows, min(len(moved), 2), index + 1)
        places = np.arange(len(one["shares"]))
        for key, label, shift, colour in (
            ("before", "at calibration", -0.2, PALE),
            ("now", "now", 0.2, BLUE),
        ):
            axes.barh(
                places + shift,
                [part[key] for part in one["shares"]],
                0.4,
                color=colour,
                label=label,
            )
        axes.set_yticks(places, [label_for(part["bin"].strip("'")) for part in one["shares"]])
        axes.set_title(label_for(one["column"]), loc="left", fontsize=10, fontweight="bold")
        axes.xaxis.set(
            major_locator=MaxNLocator(4, steps=[1, 2, 5]),
            major_formatter=lambda share, _: percent(share),
        )
        axes.invert_yaxis()
    legend_above(figure)
    return figure


def breakdown(parts: dict[str, Report], alpha: float | None) -> Figure:
    def values(key: str) -> Floats:
        return finite([part.get(key) for part in parts.values()])

    figure = Figure((WIDTH, 1.1 + 0.24 * len(parts)), layout="constrained")
    figure.set_layout_engine("constrained", wspace=0.08)
    risks, places = values("risk"), np.arange(len(parts))
    size_axes = figure.add_subplot(1, 2, 2, xlabel="set size", yticks=[])
    size_axes.barh(places, values("inefficiency"), xerr=values("inefficiency_spread"), color=PALE)
    number_ticks(size_axes.xaxis, 3)
    panels = [size_axes]
    if np.isfinite(risks).any():
        panels.insert(
            0,
            figure.add_subplot(1, 2, 1, xlabel="risk" if alpha is None else "risk (dashed: alpha)"),
        )
        number_ticks(panels[0].xaxis, 4)
        spread = values("risk_spread")
        low = np.where(np.isnan(spread), values("risk_low"), risks - spread)
        high = np.where(np.isnan(spread), values("risk_high"), risks + spread)
        panels[0].hlines(places, low, high, color=PALE, linewidth=3)
        above = risks > (np.inf if alpha is None else alpha)
        panels[0].scatter(risks, places, c=np.where(above, RED, BLUE), zorder=3)
        if alpha is not None:
            panels[0].axvline(alpha, color=RED, linestyle="--")
    else:
        size_axes.set_subplotspec(figure.add_gridspec()[0])
    panels[0].set_yticks(places, [label_for(name) for name in parts])
    for axes in panels:
        axes.set_ylim(len(parts) - 0.5, -0.5)
    return figure


def new_figure(x_label: str, y_label: str, height: float = 3.2) -> tuple[Figure, Axes]:
    figure = Figure((WIDTH, height), layout="constrained")
    axes = figure.add_subplot(xlabel=x_label, ylabel=y_label)
    number_ticks(axes.xaxis, 6)
    number_ticks(axes.yaxis, 5)
    return figure, axes


def legend_above(figure: Figure) -> None:
    """Of the first panel, in rows that fit a phone."""
    handles, labels = figure.axes[0].get_legend_handles_labels()
    figure.legend(handles, labels, ncols=4, loc="outside upper left", columnspacing=1)


def number_ticks(axis: Axis, most: int) -> None:
    """Few enough that long numbers never touch, and written out, with no offset to add."""
    axis.set_major_locator(MaxNLocator(most, steps=[1, 2, 5]))
    axis.set_major_formatter(lambda value, _: f"{value + 0.0:,.13g}")


def finite(values: list[Any]) -> Floats:
    array = np.array(values, dtype=float)
    return np.where(np.isfinite(array), array, np.nan)


def label_for(name: str) -> str:
    return quoted(name, 24)[1:-1] or "(blank)"
