"""statsforecast's side of the forecast benchmark. It needs an older pandas, so it runs on its own.

Usage: python statsforecast_peer.py conformal|own PANEL.npz RESULT.npz
"""

import sys
import time
import warnings

import numpy as np
from statsforecast.models import AutoETS, _add_conformal_distribution_intervals
from statsforecast.utils import ConformalIntervals

WINDOWS, LEVEL = 10, 90


def ten_windows(forecasts: np.ndarray, values: np.ndarray, origins: range) -> np.ndarray:
    """Its own rule, on forecasts that are made once and shared by all origins' windows."""
    steps, ends = forecasts.shape[1], np.full((2, *forecasts.shape), np.nan)
    for origin in origins:
        starts = range(origin - steps, max(origin - (WINDOWS + 1) * steps, -1), -steps)
        errors = np.array([np.abs(values[s + 1 : s + 1 + steps] - forecasts[s]) for s in starts])
        for series in range(values.shape[1]):
            scores = errors[~np.isnan(errors[:, 0, series]), :, series]
            result = {"mean": forecasts[origin, :, series]}
            _add_conformal_distribution_intervals(result, scores, [LEVEL])
            ends[:, origin, :, series] = result[f"lo-{LEVEL}"], result[f"hi-{LEVEL}"]
    return ends


def auto_ets(values: np.ndarray, season: int, steps: int, origins: range) -> np.ndarray:
    forecasts = np.full((len(values), steps, values.shape[1]), np.nan)
    for origin in range(origins[0] - WINDOWS * steps, origins.stop, steps):
        for series in range(values.shape[1] if origin >= 0 else 0):
            try:
                model = AutoETS(season_length=season)
                forecasts[origin, :, series] = model.forecast(values[: origin + 1, series], steps)[
                    "mean"
                ]
            except (NotImplementedError, IndexError):  # It refuses the shortest histories.
                continue
    return forecasts


def one_night(values: np.ndarray, season: int, steps: int) -> tuple[np.ndarray, float]:
    """The call that a user makes: its upper ends, and its processor seconds."""
    start, intervals = time.process_time(), ConformalIntervals(n_windows=WINDOWS, h=steps)
    model = AutoETS(season_length=season, prediction_intervals=intervals)
    try:
        ends = [model.forecast(series, steps, level=[LEVEL])[f"hi-{LEVEL}"] for series in values.T]
    except (NotImplementedError, IndexError):
        return np.zeros(0), np.nan
    return np.array(ends).T, time.process_time() - start


def conformal(panel: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Its conformal intervals from many origins, around AutoETS and around the given forecasts."""
    values, (season, steps, first) = panel["values"], panel["shape"].tolist()
    origins = range(first, len(values) - steps, steps)
    ets = auto_ets(values, season, steps, origins)
    ets_ends = ten_windows(ets, values, origins)
    upper, seconds = one_night(values[: origins[-1] + 1], season, steps)
    assert not upper.size or np.allclose(upper, ets_ends[1, origins[-1]])
    given_ends = ten_windows(panel["given"], values, range(first, len(values) - 1))
    return {"ets": ets, "ets_ends": ets_ends, "given_ends": given_ends, "seconds": seconds}


def own(panel: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """AutoETS's own intervals from the last period, as ends by steps by series."""
    season, steps = panel["shape"].tolist()
    results = [
        AutoETS(season_length=season).forecast(series[~np.isnan(series)], steps, level=[LEVEL])
        for series in panel["values"].T
    ]
    ends = [[result[f"{end}-{LEVEL}"] for result in results] for end in ("lo", "hi")]
    return {"ends": np.swapaxes(ends, 1, 2)}


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    job, source, result = sys.argv[1:]
    np.savez(result, **{"conformal": conformal, "own": own}[job](np.load(source)))
