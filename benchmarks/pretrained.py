"""The default and `--model chronos`, beside Chronos-2's own 5% and 95% quantiles. Alpha is 0.1.

Each series' interval score is divided by the mean error of the peer's median on it. The peer sees
each series' whole past. It needs the extra `pretrained`.
"""

import argparse

import numpy as np

from benchmarks.common import geometric_mean, print_table
from benchmarks.forecasts import ALPHA, BUILD, coming_values, misses, our_ends
from benchmarks.panels import TUNING_BESIDE_CHRONOS, UNTUNED_BESIDE_CHRONOS, Panel
from cvcrc_cli.conformal.intervals import interval_scores

PANELS = TUNING_BESIDE_CHRONOS | UNTUNED_BESIDE_CHRONOS


def peer(name: str, panel: Panel, values: np.ndarray) -> np.ndarray:
    """Its three quantiles, by origins by steps by series. They are slow, and so kept in build/."""
    result = BUILD / "chronos" / f"{name}.npy"
    if not result.exists():
        from chronos import Chronos2Pipeline

        pipeline = Chronos2Pipeline.from_pretrained("amazon/chronos-2")
        quantiles = np.full((3, len(values), panel.steps, values.shape[1]), np.nan)
        for origin in range(panel.start - 1, len(values) - 1, panel.every):
            pasts = list(values[: origin + 1].T)
            found, _ = pipeline.predict_quantiles(pasts, panel.steps, [0.05, 0.5, 0.95])
            quantiles[:, origin] = np.concatenate(found).T
        result.parent.mkdir(parents=True, exist_ok=True)
        np.save(result, quantiles)
    return np.load(result)


def one_panel(name: str, models: list[str]) -> list[float]:
    """The peer's risk, and then each model's score over the peer's, risk and worst step's risk."""
    panel = PANELS[name]
    wide = panel.wide()
    lower, median, upper = peer(name, panel, wide.to_numpy())
    truth = np.where(np.isnan(median), np.nan, coming_values(wide, panel.steps))
    errors = np.nanmean(np.abs(truth - median), axis=(0, 1))

    def score(ends: np.ndarray) -> float:
        assert np.array_equal(np.isnan(ends[0] + truth), np.isnan(truth))
        return np.nanmean(interval_scores(truth, *ends, ALPHA) / errors)

    theirs = np.array([lower, upper])
    figures = [np.nanmean(misses(theirs, truth))]
    for ends in (our_ends(panel, wide, model=model) for model in models):
        missed = misses(ends, truth)
        worst_step = np.nanmean(missed, axis=(0, 2)).max()
        figures += [score(ends) / score(theirs), np.nanmean(missed), worst_step]
    return figures


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=list(UNTUNED_BESIDE_CHRONOS))
    parser.add_argument("--models", nargs="+", default=["auto", "chronos"])
    arguments = parser.parse_args()
    lines = {name: one_panel(name, arguments.models) for name in arguments.names}
    lines["geometric mean"] = list(map(geometric_mean, zip(*lines.values(), strict=True)))
    figures = ("score over its", "risk", "worst step")
    print_table(
        "Beside Chronos-2, which may have been trained on some of these panels",
        ["panel", "its risk", *(f"{m}: {figure}" for m in arguments.models for figure in figures)],
        ([name, *(f"{figure:.3f}" for figure in line)] for name, line in lines.items()),
    )
