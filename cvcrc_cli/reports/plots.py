"""Drawing a report's figures with matplotlib."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from cvcrc_cli.basics.arrays import Floats
from cvcrc_cli.errors import quoted
from cvcrc_cli.reports.numbers import Report, number

BLUE, PALE, RED, GREY = "#2166ac", "#a6c8e4", "#b2182b", "#55626f"
STYLE: dict[Any, Any] = {
    "axes.spines.top": False,
    "axes.spines.right": False,
    "font.size": 10,
    "legend.frameon": False,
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
    bars = axes.bar([f"{other['alpha']:.6g}" for other in alphas], heights, color=colours)
    axes.bar_label(bars, [number(other["one_model_size"]) for other in alphas])
    return figure


def intervals(by_entry: dict[str, Report]) -> Figure:
    figure = Figure((WIDTH, 0.7 + 2 * len(by_entry)), layout="constrained")
    for index, (name, rows) in enumerate(by_entry.items()):
        axes = figure.add_subplot(len(by_entry), 1, index + 1, ylabel=label_for(name), xticks=[])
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
        if not index:
            axes.legend(ncols=4, loc="lower left", bbox_to_anchor=(0, 1))
    return figure


def sizes(histogram: Report) -> Figure:
    figure, axes = new_figure("set size", "rows", height=2.6)
    edges = np.array(histogram["edges"])
    axes.bar(edges[:-1], histogram["rows"], np.diff(edges), align="edge", color=PALE, ec="white")
    axes.locator_params(integer=True)
    return figure


def risk_by_size(bins: list[Report], alpha: float) -> Figure:
    figure, axes = new_figure("set size", "risk", height=2.8)
    spans = [dict.fromkeys([number(one["from"]), number(one["to"])]) for one in bins]
    labels = [
        f"{' to '.join(span)}\n({one['rows']:,})" for span, one in zip(spans, bins, strict=True)
    ]
    axes.bar(range(len(bins)), [one["risk"] for one in bins], tick_label=labels, color=PALE)
    axes.axhline(alpha, color=RED, linestyle="--", label="alpha")
    axes.tick_params(axis="x", labelsize=8)
    axes.set_xlabel("set size (rows)")
    axes.legend()
    return figure


def breakdown(parts: dict[str, Report], alpha: float) -> Figure:
    def values(key: str) -> Floats:
        return finite([part.get(key) for part in parts.values()])

    figure = Figure((WIDTH, 1.1 + 0.24 * len(parts)), layout="constrained")
    risks, places = values("risk"), np.arange(len(parts))
    size_axes = figure.add_subplot(1, 2, 2, xlabel="set size", yticks=[])
    size_axes.barh(places, values("inefficiency"), xerr=values("inefficiency_spread"), color=PALE)
    panels = [size_axes]
    if np.isfinite(risks).any():
        panels.insert(0, figure.add_subplot(1, 2, 1, xlabel="risk (dashed: alpha)"))
        spread = values("risk_spread")
        low = np.where(np.isnan(spread), values("risk_low"), risks - spread)
        high = np.where(np.isnan(spread), values("risk_high"), risks + spread)
        panels[0].hlines(places, low, high, color=PALE, linewidth=3)
        panels[0].plot(risks, places, "o", color=BLUE)
        panels[0].axvline(alpha, color=RED, linestyle="--")
    else:
        size_axes.set_subplotspec(figure.add_gridspec()[0])
    panels[0].set_yticks(places, [label_for(name) for name in parts])
    for axes in panels:
        axes.set_ylim(len(parts) - 0.5, -0.5)
    return figure


def new_figure(x_label: str, y_label: str, height: float = 3.2) -> tuple[Figure, Axes]:
    figure = Figure((WIDTH, height), layout="constrained")
    return figure, figure.add_subplot(xlabel=x_label, ylabel=y_label)


def finite(values: list[Any]) -> Floats:
    array = np.array(values, dtype=float)
    return np.where(np.isfinite(array), array, np.nan)


def label_for(name: str) -> str:
    return quoted(name, 24)[1:-1] or "(blank)"
