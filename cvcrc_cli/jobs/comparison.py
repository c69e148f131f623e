"""The job behind `cvcrc compare`."""

import math
from collections import defaultdict
from dataclasses import replace
from typing import Any

import numpy as np

from cvcrc_cli.basics.arrays import Floats
from cvcrc_cli.basics.errors import OptionError
from cvcrc_cli.basics.options import (
    USUAL_SHARE,
    CompareOptions,
    Compute,
    MethodOptions,
    ReadOptions,
    Settings,
    exact,
)
from cvcrc_cli.basics.threads import one_thread_each
from cvcrc_cli.calibration.core import Plan, Trained, solve
from cvcrc_cli.calibration.examples import Examples
from cvcrc_cli.calibration.fitting.plan import make_plan, sizes_of
from cvcrc_cli.calibration.fitting.prepared_data import PreparedData
from cvcrc_cli.calibration.fitting.repeats import check_copies
from cvcrc_cli.calibration.fitting.replicates import warn_of_replicates
from cvcrc_cli.calibration.prediction.interval_measures import INTERVAL_KEYS, measure_intervals
from cvcrc_cli.calibration.prediction.means import Means
from cvcrc_cli.calibration.prediction.tally import measure
from cvcrc_cli.conformal.folds import TRAIN_ONLY, draw_folds
from cvcrc_cli.conformal.rule import Rule
from cvcrc_cli.jobs.calibration import run_on_table
from cvcrc_cli.tables.cells.words import Categorical
from cvcrc_cli.tables.sources.opening import Data
from cvcrc_cli.timeseries.combinations import checked_with_time

CANDIDATES: dict[str, dict[str, Any]] = {
    "split": {"method": "split", "bound": "paper"},
    "cv": {"method": "cv", "bound": "auto"},
    "cv-tight": {"method": "cv", "bound": "tight"},
    "cv-plus": {"method": "cv-plus", "bound": "paper"},
}
_FLAGS = {"split": "--method split", "cv": "--method cv", "cv-tight": "--bound tight"}
_MOST_TEST_UNITS = 5_000
_PREDICTED_CELLS = 2**21
_A_TIE = 0.01
_MEASURED = ("risk", "inefficiency", *INTERVAL_KEYS)


def compare(
    data: Data,
    settings: Settings = Settings(),
    options: CompareOptions = CompareOptions(),
    *,
    read: ReadOptions = ReadOptions(),
    compute: Compute = Compute(),
) -> dict[str, Any]:
    """Each method's risk, set size and score on rows that it never saw, over repeated hold-outs.

    >>> import cvcrc_cli as cv
    >>> settings, options = cv.Settings(model="ridge"), cv.CompareOptions(repeats=1)
    >>> list(cv.compare("sample_data/concrete.csv", settings, options)["methods"])
    ['split', 'cv', 'cv-tight', 'cv-plus']
    """
    if settings.like is not None:
        raise OptionError("compare tests on rows of the one table.", "Drop --like.")
    if settings.columns.fold:
        raise OptionError("compare draws its own folds.", "Use --ignore in place of --fold-column.")
    if settings.columns.time:
        raise OptionError(
            "compare draws rows at random, which would mix up their order in time.",
            "Use `cvcrc backtest` with --time.",
        )
    settings = checked_with_time(settings)
    if settings.method.validation_share is USUAL_SHARE:
        settings = replace(settings, method=replace(settings.method, validation_share="auto"))
    return run_on_table(
        data, settings, read, compute, lambda rows: _compare(rows, settings, options, compute)
    )


def _compare(
    prepared: PreparedData, settings: Settings, options: CompareOptions, compute: Compute
) -> dict[str, Any]:
    warn_of_replicates(prepared, check_copies(prepared.examples, prepared.table.notes) > 1)
    alpha = float(prepared.budget(settings.method.alpha).alpha)
    share = exact(options.test_share, "--test-share")
    test_sizes = [min(math.ceil(share * size), _MOST_TEST_UNITS) for size in prepared.segment_sizes]
    examples, random = prepared.examples, prepared.examples.random(settings.method.seed)

    runs: dict[str, list[Floats]] = {name: [] for name in CANDIDATES}
    refusals: dict[str, OptionError] = {}
    for _ in range(options.repeats):
        units = draw_folds(examples.segments[examples.unit_starts], 1, test_sizes, random)
        tested = np.repeat(units != TRAIN_ONLY, examples.unit_sizes)
        known = replace(
            prepared, examples=examples.take(np.flatnonzero(~tested)).with_copies_spread()
        )
        test = examples.take(np.flatnonzero(tested))
        for name, result in try_methods(known, test, settings, compute).items():
            if isinstance(result, OptionError):
                refusals[name] = result
            else:
                runs[name].append(result)
        if not any(runs.values()):
            refusal = refusals["split" if settings.method.method == "split" else "cv"]
            raise OptionError(f"Once test rows are set aside: {refusal.cause}", refusal.fix)

    methods = {name: _summarise(name, np.array(rows)) for name, rows in runs.items() if rows}
    best, advice = _recommend(methods, _flags(prepared, settings.method))
    return {
        "task": str(prepared.task.target_type),
        "targets": list(prepared.task.targets),
        "loss": prepared.loss.name,
        "alpha": alpha,
        "rows": len(examples),
        "dropped_rows": prepared.dropped_rows,
        "test_rows": len(test),
        "row_noun": prepared.task.row_noun,
        "repeats": options.repeats,
        "methods": methods,
        "skipped": {name: error.cause for name, error in refusals.items() if name not in methods},
        "recommended": best,
        "recommendation": advice,
        "caveat": "Picking a method by these figures and then calibrating on the same rows is "
        "outside the proof. For a strict guarantee, choose the method beforehand.",
        **prepared.table.notes.as_report(),
    }


def try_methods(
    prepared: PreparedData, test: Examples, settings: Settings, compute: Compute
) -> dict[str, Floats | OptionError]:
    """For each method its measures, tightness, proved risk and folds, or why it cannot run."""
    results: dict[str, Floats | OptionError] = {}
    alike: dict[tuple[object, ...], dict[str, Plan]] = defaultdict(dict)
    for name, method in CANDIDATES.items():
        try:
            plan = _plan(prepared, replace(settings.method, **method))
        except OptionError as error:
            results[name] = error
        else:  # Methods that draw the same folds share their models and predictions.
            alike[plan.method.has_folds, plan.method.folds, plan.method.design][name] = plan
    for plans in alike.values():
        trained = prepared.train(next(iter(plans.values())), compute)
        tests = _test(prepared, trained, [solve(trained, plan) for plan in plans.values()], test)
        for (name, plan), means in zip(plans.items(), tests, strict=True):
            bound, is_tight = (
                float(plan.method.risk_bound(plan.budget)),
                plan.method.bound == "tight",
            )
            results[name] = np.array(
                [*means.result(len(_MEASURED))[0], is_tight, bound, plan.method.folds]
            )
    return results


def _plan(prepared: PreparedData, options: MethodOptions) -> Plan:
    if sizes_of(prepared).ready_made and options.method != "split":
        raise OptionError("Given predictions have no models to train on folds.")
    if options.confidence is not None and options.method != "split":
        raise OptionError("--confidence is proved only for a split.")
    return make_plan(prepared, options)


def _test(
    prepared: PreparedData, trained: Trained, rules: list[Rule], test: Examples
) -> list[Means]:
    task, totals = prepared.task, [Means() for _ in rules]
    size = max(_PREDICTED_CELLS // (trained.models.count * len(task.outputs)), 16)
    for start in range(0, len(test), size):
        rows = test.take(np.arange(start, min(start + size, len(test))))
        with one_thread_each():
            predicted = trained.models.predict(rows.features)
        grid, groups = prepared.inputs.segment_grid(task, rows.segments), None
        if rows.groups is not None:
            numbers, codes = np.unique(rows.groups, return_inverse=True)
            groups = Categorical([str(number) for number in numbers], codes)
        for rule, total in zip(rules, totals, strict=True):
            sets = rule.sets(task, predicted, grid)
            measures = measure(task, prepared.loss, rows.truth, sets, prepared.locator(rows.places))
            judged = measure_intervals(task, prepared.loss, rule.alpha, rows.truth, sets)
            total.add(Means.of(np.hstack([measures[:, :2], judged]), groups))
    return totals


def _summarise(name: str, runs: Floats) -> dict[str, Any]:
    with np.errstate(invalid="ignore"):
        spread = runs.std(axis=0, ddof=1) if len(runs) > 1 else np.full(2, np.nan)
    means = dict(zip(_MEASURED, runs.mean(axis=0).tolist(), strict=False))
    return {
        "method": CANDIDATES[name]["method"],
        "bound": "tight" if runs[0, -3] else "paper",
        "folds": int(runs[0, -1]),
        **{key: None if math.isnan(mean) else mean for key, mean in means.items()},
        "risk_spread": float(spread[0]),
        "inefficiency_spread": float(spread[1]),
        "risk_bound": float(runs[:, -2].max()),
    }


def _flags(prepared: PreparedData, options: MethodOptions) -> dict[str, str]:
    """What makes `calibrate` do as was measured here, though its default share is another."""
    share = (
        "" if sizes_of(prepared).ready_made else f" --validation-share {options.validation_share}"
    )
    return _FLAGS | {"split": _FLAGS["split"] + share}


def _recommend(
    methods: dict[str, dict[str, Any]], flags: dict[str, str] = _FLAGS
) -> tuple[str, str]:
    """The best method that proves alpha. A near tie goes to the simpler one.

    Intervals are judged by their score, since mean width rewards a lucky threshold.
    """
    scored = all(figures["interval_score"] is not None for figures in methods.values())
    key, what = ("interval_score", "interval score") if scored else ("inefficiency", "set size")
    costs = {name: figures[key] for name, figures in methods.items()}
    proving = [name for name in _FLAGS if name in costs]
    if not proving:
        return "cv-plus", "Only cv-plus can run here, and it proves a bound above alpha."
    least = min(costs[name] for name in proving)
    best = next(name for name in proving if costs[name] <= least + _A_TIE * abs(least))
    advice = f"Use {flags[best]}: no method that proves alpha had a clearly lower {what}."
    if best == "split":
        advice = f"Split wins here. {advice} It also trains one model only."
    if 0 <= costs.get("cv-plus", math.inf) < costs[best] * (1 - _A_TIE):
        advice += (
            f" That of cv-plus was {1 - costs['cv-plus'] / costs[best]:.0%} lower, but it proves "
            f"only a risk of {methods['cv-plus']['risk_bound']:.3g}."
        )
    return best, advice
