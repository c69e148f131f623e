"""The parts of the migrations that concern a tracked artifact's state."""

from typing import Any

import numpy as np


def tracker_from_format_2(documents: dict[str, Any]) -> None:
    state, report = documents["state.json"], documents["report.json"]
    pools = _Pools(documents["state.npz"])
    corrector = state.pop("corrector")
    corrector["target_type"] = corrector.pop("outcome")
    ones = pools.put(np.ones_like(pools.get(corrector["typical_error"])))
    corrector |= {"recent_size": ones, "least_size": ones}
    by_class = report["segment"] in report["targets"]
    state["correctors"] = [corrector] * (1 if by_class else len(report["segments"]) or 1)
    state["bands"] = [_band(state, documents["manifest.json"]["exact_alpha"], pools)]
    _ledger(state["ledger"], documents["manifest.json"]["inputs"], by_class, pools)
    state |= {
        "waiting": {"issues": [], "most_rows": 0, "dropped_rows": 0},
        "history_had_sets": False,
        "panel": None,
    }
    report |= {"waiting_rows": 0, "dropped_sets": 0}
    report["record"] |= dict.fromkeys(("new_segment_rows", "impossible_rows", "bound_rows"), 0)
    report["record"] |= dict.fromkeys(("risk_bound", "most_waiting_rows", "warning"))


def _band(state: dict[str, Any], alpha: str, pools: "_Pools") -> dict[str, Any]:
    record, stretches = state.pop("record"), pools.get(state.pop("stretches"))
    record |= {"by_cell": record.pop("by_segment"), "impossible_rows": 0}
    for sums in (record["by_cell"], record["by_batch"]):
        sums["unjudged_rows"] = pools.put(0 * pools.get(sums["rows"]))
    rows, weights = (pools.get(record["by_cell"][key])[:-1] for key in ("rows", "weights"))
    # A debt that gives the present stretch, so that the sets stay as they are.
    usual_batches = np.maximum(10 * rows / np.maximum(weights, 1), 10)
    debts = stretches * usual_batches / (10 * 0.05)
    stretch = {
        "by_batches": stretches,
        "debts": debts,
        "first_debts": debts,
        "largest_batches": usual_batches,
        "rows": 0 * rows,
        "rates": 0 * rows + 0.05,
    }
    return {
        "alpha": alpha,
        "thresholds": pools.put(pools.get(state.pop("thresholds"))[:, None]),
        "stretch": {name: pools.put(array[:, None]) for name, array in stretch.items()},
        "record": record,
    }


def _ledger(
    ledger: dict[str, Any], inputs: dict[str, Any], by_class: bool, pools: "_Pools"
) -> None:
    """Format 2 knew a row by its values alone, and kept spare places."""
    keys, times = pools.get(ledger.pop("keys")).view(np.uint64), pools.get(ledger.pop("times"))
    order = np.argsort(times, kind="stable")[: np.sum(~np.isnan(times))]
    arrays = {"times": times[order], "by_name": np.zeros_like(keys[order]), "by_value": keys[order]}
    ledger["rows"] = {name: pools.put(array) for name, array in arrays.items()}
    ledger["usual_advance"] = 0.0
    ledger["identity"] = {
        "time": inputs["time"],
        "ids": inputs["ids"] + ([] if by_class else inputs["segmentation"]["columns"]),
        "features": inputs["features"],
        "names": None,
        "possible_names": [],
        "distinct": ledger.pop("distinct"),
        "drops_copies": False,
        "tolerance": 0.0,
    }


def tracker_from_format_3(documents: dict[str, Any]) -> None:
    """Format 3 kept the parts of rows and of panels in one tracker, with the unused ones empty."""
    tracker = documents["state.json"]
    corrections = {key: tracker.pop(key) for key in ("regressors", "correctors")}
    if panel := tracker.pop("panel"):
        _panel(panel, documents["manifest.json"]["inputs"], pools := _Pools(documents["state.npz"]))
        for issue in tracker["waiting"]["issues"]:
            forecasts = issue["rows"]["forecasts"]
            shape = *pools.get(forecasts["scales"]).shape, 2
            forecasts["sides"] = pools.put(np.ones(shape, dtype=np.float32))
    tracker["ledger"]["forgotten_until"] = tracker["ledger"].pop("horizon")
    own = {"panel": panel} if panel else {"corrections": corrections}
    documents["state.json"] = {"tracker": tracker, **own}


def _panel(panel: dict[str, Any], inputs: dict[str, Any], pools: "_Pools") -> None:
    """Format 3 kept no features, so those come with the next history."""
    learner, layout, record = panel["learner"], panel["layout"], panel["record"]
    forecaster = {"type": "built-in-forecaster", "share": panel.pop("trust"), "drift_share": 0.0}
    panel |= {"forecaster": forecaster if learner["from_the_past"] else None, "gap_errors": {}}
    layout["spacing"] |= {"roll": "forward", "local": False, "open_periods": []}
    layout["origins_are_moments"] = False
    learner["seasons"] = dict.fromkeys(("long", "short"), learner.pop("season"))
    learner["recipe"] = {
        "has_sides": False,
        "penalty": 10.0,
        "window_periods": 40,
        "fewest_misses": 10,
    }
    known = [column for column in inputs["features"] if column != layout["time"]]
    shape = len(pools.get(learner["past"]["series"])), len(known) * learner["from_the_past"], 28
    learner["past"] |= {"features": pools.put(np.full(shape, np.nan)), "spare": 0}
    record["passed_over"] = pools.put(np.full(len(record["names"]), -np.inf))


class _Pools:
    """The flat arrays into which a JSON file points."""

    def __init__(self, pools: dict[str, Any]) -> None:
        self._pools = pools

    def get(self, pointer: list[Any]) -> Any:
        pool, start, shape = pointer
        return self._pools[pool][start : start + int(np.prod(shape))].reshape(shape)

    def put(self, array: Any) -> list[Any]:
        pool = array.dtype.name
        before = self._pools.get(pool, array.ravel()[:0])
        self._pools[pool] = np.append(before, array)
        return [pool, len(before), list(array.shape)]
