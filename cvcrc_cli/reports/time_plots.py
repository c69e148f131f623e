"""Drawing a backtest's figures against time."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure

from cvcrc_cli.reports.numbers import Report
from cvcrc_cli.reports.plots import (
    BLUE,
    GREY,
    PALE,
    RED,
    WIDTH,
    finite,
    label_for,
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
        if not index:
            axes.legend(ncols=3, loc="lower left", bbox_to_anchor=(0, 1))
    return figure


def running(charts: Report, key: str, alpha: float | None) -> Figure:
    figure, axes = new_figure("", "risk" if key == "risk" else "set size", height=2.6)
    draw_running(axes, charts, key, alpha)
    return figure


def draw_running(axes: Axes, charts: Report, key: str, alpha: float | None) -> None:
    times = _time_axis(axes, charts["times"])
    axes.plot(times, finite(charts["tracked"][key]), color=BLUE, label="updated")
    axes.plot(times, finite(charts["fixed"][key]), color=GREY, linewidth=1, label="never updated")
    if alpha is not None:
        axes.axhline(alpha, color=RED, linestyle="--", linewidth=1, label="alpha")
    axes.set_ylim(bottom=min(axes.get_ylim()[0], 0))
    axes.legend(ncols=3, loc="lower left", bbox_to_anchor=(0, 1))


def _time_axis(axes: Axes, times: list[Any]) -> Any:
    if not isinstance(times[0], str):
        return np.array(times)
    locator = AutoDateLocator(maxticks=8)  # type: ignore[no-untyped-call]
    axes.xaxis.set_major_locator(locator)
    axes.xaxis.set_major_formatter(ConciseDateFormatter(locator))  # type: ignore[no-untyped-call]
    return np.array(times, dtype="datetime64[s]")
