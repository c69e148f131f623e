"""What a tracked artifact's record shows, what is proved of it, and when to worry."""

import math
from dataclasses import replace
from fractions import Fraction
from typing import Any

import numpy as np

from cvcrc_cli.basics.arrays import Floats, Ints
from cvcrc_cli.basics.errors import counted, quoted
from cvcrc_cli.conformal.confidence import TAIL
from cvcrc_cli.conformal.levels import Budget
from cvcrc_cli.conformal.losses import Loss
from cvcrc_cli.timeseries.tracking.artifact import Tracked, TrackedArtifact
from cvcrc_cli.timeseries.tracking.state.record import RECENT_ROWS, Record
from cvcrc_cli.timeseries.tracking.state.stretch import MOST_WEIGHT
from cvcrc_cli.timeseries.tracking.state.tracker import Tracker

_LARGE_STRETCH = math.log(2)
"""A stretch above this, which doubles an interval, is a sign that the models no longer fit."""
_LASTING_WEIGHT = 100
"""Such a sign counts once it has lasted for batches of this weight in all."""
_GROWN_SIZE = 3.0
"""The threshold takes over from the stretch in time, so sets this many times as large count too."""


def refreshed(artifact: Tracked) -> Tracked:
    """The artifact whose state has just changed, with the rule and the report of that state."""
    artifact = replace(artifact, rule=artifact.rules[0])
    now = artifact.terms("guarantee") | standing(artifact)
    return replace(artifact, report=artifact.report | now)


def standing(artifact: TrackedArtifact, limit: Fraction | None = None) -> dict[str, Any]:
    """The part of a tracked artifact's report that updates change."""
    tracker, names = artifact.tracker, artifact.inputs.segments
    record = tracker.bands[0].record
    stretches = tracker.bands[0].stretch.values.max(axis=1)
    together, batches = artifact.misses_together, record.by_batch
    recent = _latest(batches.weights if together else batches.rows, RECENT_ROWS)
    lately = record.by_batch.figures(recent)
    # The rows of a batch tend to err together, so they count by its weight only.
    units = int(record.by_batch.weights[recent].sum())
    cells = np.arange(tracker.cells).reshape(-1, artifact.steps)

    def of_cells(chosen: Ints) -> dict[str, Any]:
        return {
            **record.by_cell.figures(chosen),
            "stretch": round(float(stretches[chosen].max()), 12),
        }

    figures = {
        **record.by_cell.figures(),
        "impossible_rows": record.impossible_rows,
        **_proved(tracker, artifact.budget),
        "recent_rows": lately["rows"],
        "recent_risk": lately["risk"],
        "recent_risk_low": _lowest_risk(artifact.loss, lately["risk"], units),
        "segments": {name: of_cells(cells[segment]) for segment, name in enumerate(names)},
        "advice": _advice(
            record, artifact.baseline.size if artifact.baseline and not together else 0.0
        ),
    }
    if len(tracker.bands) > 1:
        figures["alphas"] = {
            f"{float(b.alpha):g}": b.record.by_cell.figures() for b in tracker.bands
        }
    figures["warning"] = _too_high(artifact, figures, float(limit or artifact.rule.alpha))
    by_segment = stretches[cells].max(axis=1).tolist()
    steps = [{"step": step, **of_cells(chosen)} for step, chosen in enumerate(cells.T, 1)]
    return {
        "stretch": dict(zip(names, by_segment, strict=True)) if names else by_segment[0],
        **artifact.own_standing(steps),
        "record": figures,
        "waiting_rows": tracker.waiting.rows,
        "dropped_sets": tracker.waiting.dropped_rows,
    }


def _proved(tracker: Tracker, budget: Budget) -> dict[str, Any]:
    """The bound on the mean loss of the rows so far, however they were chosen."""
    stretch = tracker.bands[0].stretch
    waiting = max(float(stretch.largest_batches.max()), tracker.waiting.most_rows)
    rows = float(stretch.rows[:, 0].sum())
    excess = float(stretch.most_excess(waiting)[stretch.rows > 0].sum()) / max(rows, 1)
    bound = float(budget.alpha) + float(budget.most - budget.least) * excess
    return {
        "risk_bound": min(bound, float(budget.most)) if rows else None,
        "bound_rows": round(rows),
        "most_waiting_rows": round(waiting),
    }


def _latest(amounts: Floats, enough: float) -> slice:
    """The fewest last batches whose amounts add up to enough."""
    return slice(-1 - int(np.searchsorted(np.cumsum(amounts[::-1]), enough)), None)


def _lowest_risk(loss: Loss, risk: float | None, units: int, tail: float = TAIL) -> float | None:
    return None if risk is None else loss.lowest_risk(risk, units, False, tail)


def _too_high(artifact: TrackedArtifact, figures: dict[str, Any], limit: float) -> str | None:
    """Where the whole record, a segment's or the recent one is clearly above the limit."""
    sums, stretch = artifact.tracker.bands[0].record.by_cell, artifact.tracker.bands[0].stretch
    # A risk by rows rests on its largest batches, so it is no surer than their number makes it.
    units = np.minimum(
        sums.weights[:-1], MOST_WEIGHT * sums.rows[:-1] / stretch.largest_batches[:, 0]
    )
    cells = np.arange(len(units)).reshape(-1, artifact.steps)
    groups = {"the rows so far": cells}
    groups |= {f"segment {quoted(name)}": cells[[i]] for i, name in enumerate(figures["segments"])}
    groups |= {f"step {i + 1}": cells[:, [i]] for i in range(cells.shape[1]) if cells.shape[1] > 1}
    # All steps forecast the same values, so they add no evidence to each other.
    parts = {
        what: (sums.figures(c.ravel()), units[c].max(axis=1).sum()) for what, c in groups.items()
    }
    found = [
        (what, part["risk"], part["rows"])
        for what, (part, count) in parts.items()
        if (part["risk"] or -math.inf) > limit
        and artifact.loss.lowest_risk(part["risk"], int(count), False, TAIL / len(parts)) > limit
    ]
    if (figures["recent_risk_low"] or -math.inf) > limit:
        found.insert(0, ("the latest rows", figures["recent_risk"], figures["recent_rows"]))
    if not found:
        return None
    what, risk, rows = found[0]
    return (
        f"The risk of {what} is clearly above {limit:.4g}: {risk:.3g} on {counted(rows, 'row')}. "
        "The sets widen to make up for it. If this lasts, calibrate again with --resume."
    )


def _advice(record: Record, first_size: float) -> str | None:
    """The advice to calibrate again, once the sets have stayed far wider than they began."""
    since_calibration = record.by_batch.weights[::-1][: record.batches_since_calibration]
    if since_calibration.sum() < _LASTING_WEIGHT:
        return None
    lasting = _latest(record.by_batch.weights, _LASTING_WEIGHT)
    stretch = float(record.stretches[lasting].min())
    rows, sizes = record.by_batch.bounded_rows[lasting], record.by_batch.sizes[lasting]
    if stretch > _LARGE_STRETCH:
        sign = f"The stretch has stayed above {stretch:.2f}"
    elif np.all(sizes > _GROWN_SIZE * first_size * rows) and first_size:
        sign = f"The sets have stayed over {_GROWN_SIZE:g} times as large as at calibration"
    else:
        return None
    return f"{sign}, so the models no longer fit. Recalibrate on recent rows, with --resume."
