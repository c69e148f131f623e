"""The job behind `cvcrc evaluate`."""

import math
from collections.abc import Iterable
from functools import partial
from typing import Any

import numpy as np

from cvcrc_cli.basics.arrays import join_rows
from cvcrc_cli.basics.errors import counted
from cvcrc_cli.basics.hashing import mixed
from cvcrc_cli.basics.notes import Notes
from cvcrc_cli.basics.options import Compute, EvaluateOptions, ReadOptions
from cvcrc_cli.basics.schema import Features, Kind
from cvcrc_cli.calibration.artifact import Artifact
from cvcrc_cli.calibration.monitoring.shortfalls import Subset, SubsetCheck, warn_if_featureless
from cvcrc_cli.calibration.prediction.chunks import Request, open_for
from cvcrc_cli.calibration.prediction.estimates import estimate_figures
from cvcrc_cli.calibration.prediction.figures import figures
from cvcrc_cli.calibration.prediction.importance import MOST_ROWS, NO_IMPORTANCE, Judged, importance
from cvcrc_cli.calibration.prediction.interval_measures import interval_figures
from cvcrc_cli.calibration.prediction.issuing import Issued
from cvcrc_cli.calibration.prediction.predictor import Predictor
from cvcrc_cli.calibration.prediction.tally import LOSS, Tally
from cvcrc_cli.conformal.confidence import fewest_for_confidence
from cvcrc_cli.conformal.losses import count_units
from cvcrc_cli.jobs.refusals import require_rows_with_features
from cvcrc_cli.tables.sources.opening import Data

_ROWS_TO_JUDGE_SIZE = 20
_USUAL_DEVIATIONS = 2.0


def evaluate(
    artifact: Artifact,
    data: Data,
    options: EvaluateOptions = EvaluateOptions(),
    *,
    read: ReadOptions = ReadOptions(),
    compute: Compute = Compute(),
) -> dict[str, Any]:
    """Risk and set size on labelled rows that calibration never saw.

    >>> import cvcrc_cli as cv
    >>> artifact = cv.calibrate("sample_data/concrete.csv", cv.Settings(model="ridge"))
    >>> cv.evaluate(artifact, "sample_data/concrete_test.csv")["passed"]
    True
    """
    artifact = artifact.at_alpha(options.alpha)
    notes, tally, task = Notes(), Tally(), artifact.task
    artifact.rule.warn_if_weaker(options.alpha, notes)
    limit = artifact.rule.limit(options.max_risk)
    if options.importance:
        require_rows_with_features(artifact)
    with open_for(artifact, data, read, notes) as table:
        by = None if options.by is None else table.names.one(options.by, "--by")
        request = Request(truth=True, only_labelled=True, by=by, never_empty=options.never_empty)
        present = partial(_judged, artifact) if options.importance else None
        predictor = Predictor(artifact, request, present, options.charts)
        sample = _sample_of(predictor.run(table, compute.jobs, tally))
    if tally.skipped:
        notes.warn(f"Dropped {counted(tally.skipped, task.row_noun)} {task.unlabelled}.")
    if not tally.overall.rows:
        notes.warn(f"{table.label} has no labelled {task.row_noun}s, so nothing was measured.")
    report = figures(artifact, tally, notes, interval=True)
    passed = report["risk_low"] is None or report["risk_low"] <= limit
    if not (passed or report["drift"] or report["dates_outside"]):  # Those have their own fixes.
        _explain_chance(artifact, report["risk_low"], notes)
    check = SubsetCheck(artifact.inputs, task, artifact.loss, artifact.budget, by)
    # When all rows together are above the limit, only a subset that is worse still is news.
    piles = _piles(artifact, tally)
    subsets = [*_subsets(check, tally), *check.off_piles(piles)]
    above = check.clearly_above(subsets, float(limit) if passed else report["risk"])
    check.warn(above, notes)
    if options.importance and tally.overall.rows < _ROWS_TO_JUDGE_SIZE:
        notes.warn(f"--importance needs at least {_ROWS_TO_JUDGE_SIZE} labelled rows.")
        sample = None
    if tally.overall.rows >= _ROWS_TO_JUDGE_SIZE:
        warn_if_featureless(task, report["inefficiency"], artifact.baseline, notes)
    return {
        **report,
        **interval_figures(tally.intervals),
        **_errors(artifact, tally),
        **estimate_figures(artifact, tally.estimates),
        **(importance(artifact, sample, notes) if sample else NO_IMPORTANCE),
        "piles": piles,
        "above_alpha": above,
        "dropped_rows": tally.skipped,
        "by_column": by,
        "max_risk": float(limit),
        "passed": passed,
        **notes.as_report(),
    }


def _judged(artifact: Artifact, issued: Issued) -> Judged:
    """No model has seen these rows, so each takes one at random. That number also samples them."""
    chunk = issued.predicted.chunk
    pairs = zip(artifact.inputs.features, chunk.features.columns, strict=True)
    columns = tuple(own if own.kind is Kind.TEXT else saved for saved, own in pairs)
    # Each chunk has its own codes for unseen categories, so those become gaps.
    is_unseen = chunk.features.values >= [column.first_unseen for column in columns]
    features = Features(np.where(is_unseen, np.nan, chunk.features.values), columns)
    draws = mixed(chunk.rows.batch.places.astype(np.uint64)) >> np.uint64(1)
    return Judged(features, chunk.rows.truth, chunk.segments, draws.astype(np.int64))


def _sample_of(chunks: Iterable[Judged]) -> Judged | None:
    sample = None
    for rows in chunks:
        both = join_rows([sample, rows]) if sample else rows
        sample = both.take(np.argsort(both.models)[:MOST_ROWS])
    return sample


def _errors(artifact: Artifact, tally: Tally) -> dict[str, Any]:
    """The predictions' mean error, and what calibration found that no features would give."""
    error, plain = float(tally.errors.result(1)[0][0]), artifact.baseline
    return {
        "error": None if math.isnan(error) else error,
        "no_features": plain and {"size": plain.featureless_size, "error": plain.featureless_error},
    }


def _piles(artifact: Artifact, tally: Tally) -> dict[str, Any]:
    """For each target that calibration found piled at one value, the risk among the other rows."""
    piles = artifact.report["piles"] if tally.off_piles.rows else {}
    means, units = tally.off_piles.result(2 * len(piles)) if piles else ((), ())
    return {
        name: {
            "value": pile["value"],
            "share": 1 - float(means[len(piles) + place]),
            "other_risk": float(means[place]) if units[place] else None,
            "other_units": int(units[place]),
        }
        for place, (name, pile) in enumerate(piles.items())
    }


def _explain_chance(artifact: Artifact, risk_low: float, notes: Notes) -> None:
    """The guarantee is an average over calibrations, so a sound artifact can be above alpha."""
    if not artifact.exchangeable or artifact.rule.method.confidence:
        return
    held, budget = artifact.rule.held_out, artifact.budget
    units = len(held.folds) if held.unit_sizes is None else count_units(held.unit_sizes)
    # The deviation of a split's risk, for a loss that is either the least or the most.
    deviation = math.sqrt(
        (budget.alpha - budget.least) * (budget.most - budget.alpha) / (units + 2)
    )
    if 0 < risk_low - budget.alpha < _USUAL_DEVIATIONS * deviation:
        needed = fewest_for_confidence(float(budget.share), 0.05)
        notes.assume(
            "This can be chance: the guarantee is an average over calibrations, and with "
            f"{units:,} "
            f"held out, one artifact's risk varies by about {deviation:.2g}. For a guarantee about "
            "one artifact, calibrate with --method split --confidence 0.95, which needs "
            f"{needed:,} held out."
        )


def _subsets(check: SubsetCheck, tally: Tally) -> list[Subset]:
    entries = slice(2, 2 + len(check.task.entries))
    means, units = tally.overall.result(tally.width(check.task))
    subsets = check.entries(means[entries].tolist(), units[entries].tolist())
    for title, kind in (("classes", "class"), ("by", "by")):
        for name, part in tally.breakdowns.get(title, {}).items():
            means, units = part.result(2)
            subsets.append(Subset(kind, name, float(means[LOSS]), int(units[LOSS])))
    return subsets
