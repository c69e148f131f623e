"""Drawing a backtest's figures against time."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure

from cvcrc_cli.interface.reports.numbers import Report
from cvcrc_cli.interface.reports.plots import (
    BLUE,
    GREY,
    PALE,
    RED,
    WIDTH,
    finite,
    label_for,
    legend_above,
    new_figure,
    number_ticks,
)


def intervals(charts: Report) -> Figure:
    by_entry = charts["intervals"]
    figure = Figure((WIDTH, 0.7 + 2.4 * len(by_entry)), layout="constrained")
    for index, (name, rows) in enumerate(by_entry.items()):
        axes = figure.add_subplot(len(by_entry), 1, index + 1, ylabel=label_for(name))
        number_ticks(axes.yaxis, 5)
        times, truth = _time_axis(axes, charts["interval_times"]), finite(rows["truth"])
        ends = np.array([rows["lower"], rows["upper"]], dtype=float)
        missed, reach = (truth < ends[0]) | (truth > ends[1]), np.ptp(truth) / 4 or 1.0
        limits = truth.min() - reach, truth.max() + reach
        width = float(np.clip(500 / len(times), 0.6, 4))
        axes.vlines(times, *np.clip(ends, *limits), color=PALE, linewidth=width, label="interval")
        axes.plot(times[~missed], truth[~missed], ".", color="black", ms=1 + width, label="truth")
        axes.plot(times[missed], truth[missed], "x", color=RED, ms=3 + width / 2, label="missed")
    legend_above(figure)
    return figure


def fans(charts: list[Report], target: str) -> Figure:
    figure = Figure((WIDTH, 0.5 + 2.3 * len(charts)), layout="constrained")
    for index, chart in enumerate(charts):
        axes = figure.add_subplot(len(charts), 1, index + 1, ylabel=label_for(target))
        draw_fans(axes, chart)
        name = f"{label_for(chart['series'])}: " if chart["series"] else ""
        axes.set_title(f"{name}risk {chart['risk']:.3f}", loc="left", fontsize="medium")
    legend_above(figure)
    return figure


def draw_fans(axes: Axes, chart: Report) -> None:
    number_ticks(axes.yaxis, 5)
    truth = finite(chart["truth"])
    reach = np.ptp(truth) or 1.0
    shades = colormaps["Blues"](np.linspace(0.25, 0.5, len(chart["alphas"])))
    for number, fan in enumerate(chart["fans"]):
        times = _time_axis(axes, fan["times"])
        bands = np.clip(
            np.array(fan["bands"], dtype=float), truth.min() - reach, truth.max() + reach
        )
        for band, shade in zip(np.argsort(chart["alphas"]), shades, strict=True):
            label = None if number else f"alpha {chart['alphas'][band]:g}"
            lower, _, upper = bands[band]
            axes.fill_between(times, lower, upper, color=shade, linewidth=0, label=label)
        axes.plot(times, bands[0, 1], color=BLUE, linewidth=1, label=None if number else "forecast")
    axes.plot(
        _time_axis(axes, chart["times"]),
        truth,
        ".-",
        color="black",
        ms=3,
        linewidth=0.6,
        label="truth",
    )


def by_step(steps: list[Report], alpha: float) -> Figure:
    figure = Figure((WIDTH, 2.6), layout="constrained")
    for index, (key, label) in enumerate({"risk": "risk", "inefficiency": "set size"}.items()):
        axes = figure.add_subplot(1, 2, index + 1, xlabel="step", ylabel=label)
        values = finite([np.nan if step[key] is None else step[key] for step in steps])
        axes.plot([step["step"] for step in steps], values, ".-", color=BLUE)
        axes.locator_params("x", integer=True)
        if key == "risk":
            axes.axhline(alpha, color=RED, linestyle="--", linewidth=1, label="alpha")
            axes.legend()
        axes.set_ylim(min(axes.get_ylim()[0], 0), 1.15 * axes.get_ylim()[1])
    return figure


def running(charts: Report, key: str, alpha: float | None) -> Figure:
    figure, axes = new_figure("", "risk" if key == "risk" else "set size", height=2.6)
    draw_running(axes, charts, key, alpha)
    return figure


def draw_running(axes: Axes, charts: Report, key: str, alpha: float | None) -> None:
    times = _time_axis(axes, charts["times"])
    axes.plot(times, finite(charts["tracked"][key]), color=BLUE, label="updated")
    if charts["fixed"]:
        axes.plot(
            times, finite(charts["fixed"][key]), color=GREY, linewidth=1, label="never updated"
        )
    if alpha is not None:
        axes.axhline(alpha, color=RED, linestyle="--", linewidth=1, label="alpha")
    axes.set_ylim(min(axes.get_ylim()[0], 0), 1.05 * axes.get_ylim()[1])
    axes.legend(ncols=3, loc="lower left", bbox_to_anchor=(0, 1))


def _time_axis(axes: Axes, times: list[Any]) -> Any:
    if not isinstance(times[0], str):
        return np.array(times)
    locator = AutoDateLocator(minticks=3, maxticks=7)  # type: ignore[no-untyped-call]
    axes.xaxis.set_major_locator(locator)
    axes.xaxis.set_major_formatter(ConciseDateFormatter(locator))  # type: ignore[no-untyped-call]
    return np.array(times, dtype="datetime64[s]")
