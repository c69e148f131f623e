"""Draw the manual's pictures: python -m benchmarks.picture"""

from pathlib import Path

import matplotlib
import pandas as pd

import cvcrc_cli as cv
from cvcrc_cli.interface.reports import plots, time_plots

ROOT = Path(__file__).parent.parent


def intervals():
    settings = cv.Settings(method=cv.MethodOptions(folds=20))
    artifact = cv.calibrate(ROOT / "sample_data" / "concrete.parquet", settings)
    options = cv.EvaluateOptions(charts=True)
    report = cv.evaluate(artifact, ROOT / "sample_data" / "concrete_test.csv", options)
    figure = plots.intervals(report["charts"]["intervals"])
    figure.axes[0].set(xlabel="new mixes, in the order of their predictions")
    return figure


def chances():
    settings = cv.Settings(
        columns=cv.ColumnOptions(targets="cost"), intervals=cv.IntervalOptions(range="0:")
    )
    artifact = cv.calibrate(ROOT / "sample_data" / "medical.csv", settings)
    people = pd.read_csv(ROOT / "sample_data" / "medical_test.csv")
    chance = cv.predict(artifact, people, cv.OutputOptions(above=200)).cost_chance_above_200
    tenth = pd.qcut(chance, 10, labels=False) + 1
    stated, happened = (shares.groupby(tenth).mean() for shares in (chance, people.cost > 200))
    x_label = f"{len(people):,} new people, in tenths from the lowest chance to the highest"
    figure, axes = plots.new_figure(x_label, "cost above 200", height=2.7)
    axes.bar(happened.index, happened, color=plots.PALE, label="share for whom it happened")
    axes.plot(stated.index, stated, "o", color=plots.BLUE, label="mean estimated chance")
    axes.set_xticks(stated.index)
    axes.yaxis.set_major_formatter(lambda share, _: f"{share:.0%}")
    plots.legend_above(figure)
    return figure


def tracking():
    settings = cv.Settings(columns=cv.ColumnOptions(targets=["sales"], time="day"))
    options = cv.BacktestOptions(charts=True)
    report = cv.backtest(ROOT / "sample_data" / "sales.csv", settings, options)
    figure = time_plots.intervals(report["charts"])
    grid = figure.add_gridspec(2, 1, height_ratios=[3, 2])
    figure.axes[0].set_subplotspec(grid[0])
    below = figure.add_subplot(grid[1], sharex=figure.axes[0], ylabel="running risk")
    time_plots.draw_running(below, report["charts"], "risk", report["alpha"])
    figure.axes[0].tick_params(labelbottom=False)
    figure.set_figheight(4.2)
    return figure


def fans():
    settings = cv.Settings(
        columns=cv.ColumnOptions(targets="sales", time="day", series="store"),
        method=cv.MethodOptions(also_alpha=0.5),
        forecast=cv.ForecastOptions(horizon=14),
    )
    options = cv.BacktestOptions(charts=True)
    report = cv.backtest(ROOT / "sample_data" / "stores.csv", settings, options)
    _, middling, _ = report["charts"]["fans"]
    return time_plots.fans([middling], "sales")


if __name__ == "__main__":
    with matplotlib.rc_context(plots.STYLE):
        for draw in (intervals, chances, tracking, fans):
            draw().savefig(ROOT / "docs" / "images" / f"{draw.__name__}.png", dpi=100)
