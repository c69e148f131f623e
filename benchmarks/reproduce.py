"""The paper's two experiments: risk and inefficiency against the number of examples."""

import argparse
from collections import defaultdict
from pathlib import Path

import numpy as np
import pyarrow as pa
from joblib import Parallel, delayed
from matplotlib.figure import Figure

import cvcrc_cli as cv
from benchmarks.common import SERIAL, print_table
from benchmarks.methods import run_methods
from cvcrc_cli.jobs import simulation

PICTURES = Path(__file__).parent.parent / "docs" / "images"
COLOURS = {"split": "#b2182b", "K = 20": "#e08214", "K = 20, tight": "#8073ac", "K = N": "#2166ac"}

# Inefficiency and risk from an independent implementation, in the order of COLOURS. It lacks
# the tight bound.
INDEPENDENT = {
    40: [(21.3, 0.057), (19.2, 0.011), (17.1, 0.020)],
    80: [(11.8, 0.080), (4.40, 0.010), (3.67, 0.029)],
    120: [(4.33, 0.087), (3.09, 0.020), (2.59, 0.050)],
    160: [(2.80, 0.090), (2.72, 0.025), (2.28, 0.059)],
    200: [(2.41, 0.089), (2.54, 0.028), (2.13, 0.065)],
    320: [(2.02, 0.093), (2.31, 0.034), (1.93, 0.076)],
    520: [(1.84, 0.098), (2.17, 0.038), (1.81, 0.085)],
}
SEQUENCES = (10, 20, 40)


def one_run(source, size: int, test_size: int, alpha: str, tight: bool, **settings):
    known, new = (pa.concat_tables(source(count)) for count in (size, test_size))

    def run(methods, **options):
        method = cv.MethodOptions(alpha=alpha, **options)
        return run_methods(known, new, cv.Settings(method=method, **settings), methods)

    results = run({"split": {}}, method="split")
    if size > 20:
        bounds = {"K = 20": {}} | ({"K = 20, tight": {"bound": "tight"}} if tight else {})
        results |= run(bounds, folds=20)
    results |= run({"K = N": {}}, folds="loo")
    return results | ({"K = 20": results["K = N"]} if size == 20 else {})


def vector_run(size: int, run: int):
    model = cv.ModelOptions(name="least-squares", params={"intercept": False}, score="residual")
    source, columns = simulation.vector_source(1000 * size + run), cv.ColumnOptions(targets=["y*"])
    return one_run(source, size, 200, "0.1", True, model=model, columns=columns)


def events_run(size: int, run: int):
    return one_run(
        simulation.hawkes_source(1000 * size + run), size, 1000, "1/6", False, task="events"
    )


def sweep(function, sizes, runs: int):
    """For each method and size, runs by (inefficiency, risk)."""
    results = defaultdict(dict)
    for size in sizes:
        target_types = Parallel(-1)(delayed(function)(size, run) for run in range(runs))
        for method in target_types[0]:
            results[method][size] = np.array([target_type[method] for target_type in target_types])
    return {method: results[method] for method in COLOURS if method in results}


def standard_error(runs: np.ndarray) -> np.ndarray:
    return runs.std(axis=-2, ddof=1) / np.sqrt(runs.shape[-2])


def show(name: str, results, alpha: float, logarithmic: bool) -> None:
    def cell(runs) -> str:
        if runs is None:
            return ""
        return f"{runs[:, 0].mean():.2f} ± {standard_error(runs)[0]:.2f} / {runs[:, 1].mean():.3f}"

    sizes = list(results["split"])
    lines = [[str(size), *(cell(own.get(size)) for own in results.values())] for size in sizes]
    title = f"{name}, {len(results['split'][sizes[0]])} runs (inefficiency ± standard error / risk)"
    print_table(title, ["N", *results], lines)

    figure = Figure((8.4, 3.2), layout="constrained")
    for axes, column in zip(figure.subplots(1, 2), (1, 0), strict=True):
        for method, own in results.items():
            runs = np.array(list(own.values()))
            mean, band = runs.mean(axis=1)[:, column], 1.96 * standard_error(runs)[:, column]
            axes.plot(list(own), mean, "o-", color=COLOURS[method], markersize=3, label=method)
            axes.fill_between(
                list(own), mean - band, mean + band, color=COLOURS[method], alpha=0.2, lw=0
            )
        axes.set(xlabel="N", ylabel=("inefficiency", "risk")[column], xticks=sizes)
        axes.tick_params(axis="x", labelsize=8)
        axes.spines[["top", "right"]].set_visible(False)
    risk_axes, size_axes = figure.axes
    risk_axes.axhline(alpha, color="grey", linestyle="--")
    risk_axes.annotate("alpha", (sizes[0], alpha), va="bottom", color="grey")
    risk_axes.set_ylim(0, 1.2 * alpha)
    if logarithmic:
        size_axes.set_yscale("log")
        size_axes.set_yticks([2, 3, 5, 10, 20], ["2", "3", "5", "10", "20"])
        size_axes.minorticks_off()
    size_axes.legend(frameon=False)
    figure.savefig(PICTURES / f"{name}.png", dpi=110)


def vector(runs: int) -> None:
    results = sweep(vector_run, INDEPENDENT, runs)
    show("vector", results, 0.1, logarithmic=True)
    gaps = []
    for size, expected in INDEPENDENT.items():
        ours = [own for name, own in results.items() if "tight" not in name]
        for own, theirs in zip(ours, expected, strict=True):
            their_runs = 50 if size <= 200 else 16
            variance = own[size].var(axis=0, ddof=1) * (1 / runs + 1 / their_runs)
            last_digits = np.array([0.1 if theirs[0] > 10 else 0.01, 0.001])
            gaps += list(
                (own[size].mean(axis=0) - theirs) / np.sqrt(variance + last_digits**2 / 12)
            )
    gaps = np.abs(gaps)
    print(
        f"\nAgainst the independent implementation, {np.sum(gaps <= 2)} of {len(gaps)} figures are "
        f"within 2 standard errors, and the largest gap is {gaps.max():.1f}."
    )


def likelihood() -> None:
    """Each model's log density of one further gap, in each of 20,000 new sequences."""
    from cvcrc_cli.models.learners.recurrent_training import log_likelihoods

    gaps = simulation.hawkes_gaps(np.random.default_rng(1), 20_000, simulation.BURN_IN + 61)
    decay, branching, last = simulation.DECAY, simulation.BRANCHING, gaps[:, -1:]
    ages = gaps[:, :-1].sum(axis=1, keepdims=True) - gaps[:, :-1].cumsum(axis=1)
    pending = branching * np.exp(-ages[:, :, None] * decay).sum(axis=1)
    rate = simulation.BACKGROUND_RATE + (pending * decay * np.exp(-decay * last)).sum(axis=1)
    hazard = simulation.BACKGROUND_RATE * last[:, 0] - (pending * np.expm1(-decay * last)).sum(
        axis=1
    )

    lines = [["constant rate, at its best", f"{-1 - np.log(last.mean()):.3f}"]]
    for size in (10, 40):
        known = pa.concat_tables(simulation.hawkes_source(0)(2 * size))
        settings = cv.Settings(task="events", method=cv.MethodOptions(alpha="1/6", method="split"))
        (network,) = cv.calibrate(known, settings, compute=SERIAL).models.models
        scaled = log_likelihoods(network.weights, gaps[:, -network.window - 1 :] / network.unit)
        lines.append(
            [f"network, {size} sequences", f"{np.mean(scaled) - np.log(network.unit):.3f}"]
        )
    lines.append(["true process", f"{np.mean(np.log(rate) - hazard):.3f}"])
    print_table("Held-out log-likelihood per event", ["model", "nats"], lines)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--vector-runs", type=int, default=50, help="0 skips it")
    parser.add_argument("--event-runs", type=int, default=40, help="the paper has 200; 0 skips it")
    arguments = parser.parse_args()
    if arguments.vector_runs:
        vector(arguments.vector_runs)
    likelihood()
    if arguments.event_runs:
        show("events", sweep(events_run, SEQUENCES, arguments.event_runs), 1 / 6, logarithmic=False)
