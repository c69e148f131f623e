"""The sentences that the terminal and the HTML page share."""

import math
from collections.abc import Callable
from operator import itemgetter
from typing import NamedTuple

from cvcrc_cli.basics.errors import counted, listed, quoted, with_reasons
from cvcrc_cli.basics.options import ONE_SIDED
from cvcrc_cli.interface.reports.numbers import Report, number, percent, rounded, size_unit
from cvcrc_cli.interface.reports.outcomes import (
    coverage_sentence,
    from_prediction,
    held_out_facts,
    importance_facts,
    pile_facts,
    shortfall_sentence,
)
from cvcrc_cli.timeseries.tracking.state.stretch import WHOLE_RANGE

_SCORES = {
    "adaptive": "each row gets its own width",
    "scaled": "each target gets its own width",
    "residual": "one width for all",
    "probability": "a set holds the classes that are likely enough",
    "cumulative": "a set grows until its probabilities add up to enough",
}
_BOUNDS = {"paper": "the paper's bound", "tight": "the tight bound"}


def calibration_facts(report: Report) -> dict[str, str]:
    return summary_facts(report) | making_facts(report)


def summary_facts(report: Report) -> dict[str, str]:
    """What a person acts on: how good the sets are, and whether the table was read as meant."""
    features = report["features"]
    facts = {
        "Task": f"{report['task']} for {listed(report['targets'], 6)}",
        **held_out_facts(report),
        **importance_facts(report),
        "Sets": _declared(report),
        "Data": _data(report),
        "Series": _series(report),
        "Features": f"the last {len(features)} gaps"
        if report["task"] == "events"
        else listed(features, 6),
        "Ignored": with_reasons(report["ignored"]),
    }
    return {title: fact for title, fact in facts.items() if fact}


def making_facts(report: Report) -> dict[str, str]:
    """How the sets were made, which `inspect` and the page add to the summary."""
    measured = f"on held-out {report['row_noun']}s, which the model had not seen"
    facts = {
        "Measured": measured if report["held_out"] else "",
        "Like": _like(report),
        "Model": _model(report),
        "Method": _method(report),
        "Loss": f"{report['loss']}, {alpha_and_bound(report)}",
        "Level": _level(report),
        "Lambda": _threshold(report),
        **(record_facts(report) if "record" in report else {}),
    }
    return {title: fact for title, fact in facts.items() if fact}


def _data(report: Report) -> str:
    rows = counted(report["rows"], report["row_noun"])
    if report["group"]:
        rows += f" in {counted(report['groups'], 'group')} of {quoted(report['group'])}"
    if report["replicates"]:
        rows += f" in {counted(report['groups'], 'group')} of replicates"
    if report["like"] and report["like"]["labelled"]:
        rows += ", from both tables"
    if report["dropped_rows"]:
        rows += f"; {report['dropped_rows']:,} more dropped"
    return rows


def _like(report: Report) -> str:
    if not (like := report["like"]):
        return ""
    held_out = counted(like["held_out_rows"], report["row_noun"])
    which = "of its own" if like["labelled"] else "that resemble it"
    return f"{like['table']}; {held_out} {which} were held out, and the others only train"


def _model(report: Report) -> str:
    if "spacing" in report:
        return f"{report['model']}, with a scale for each series"
    is_plain = report["task"] in ("intervals", "classes") and report["model"] != "given"
    meaning = f" ({_SCORES[report['score']]})" if is_plain else ""
    return f"{report['model']}, with the {report['score']} score{meaning}"


def _series(report: Report) -> str:
    if "spacing" not in report:
        return ""
    named = f" by {listed(report['series'])}" if report["series"] else ""
    season = f", with a season of {report['season']:,}" if report["season"] > 1 else ""
    ahead = (
        f"; {counted(report['step_count'], 'step')} ahead"
        if report["horizon"] or report["origin"]
        else ""
    )
    return f"{report['series_count']:,}{named}; {report['spacing']}{season}{ahead}"


def _declared(report: Report) -> str:
    parts = [f"only the {report['side']} bound"] if report["side"] in ONE_SIDED else []
    parts += ["half of alpha on each side"] if report["side"] == "each" else []
    parts += ["whole numbers"] if report["whole"] else []
    parts += [
        f"{quoted(name)} from {number(low)} to {number(high)}"
        for name, (low, high) in report["ranges"].items()
    ]
    return "; ".join(parts)


def _method(report: Report) -> str:
    held_out, spare = report["held_out_rows"], report["rows"] - report["held_out_rows"]
    if report["method"] == "tracked":
        blocks = "" if report["folds"] == 1 else f", {report['folds']:,} blocks of time"
        cycles = report["calendar"].get(report["time"])
        seen = f"; of the date, the models see the {' and '.join(cycles)}" if cycles else ""
        return f"tracked along {quoted(report['time'])}{blocks}{seen}"
    noun, folds = report["row_noun"], f"{report['method']} with {report['folds']:,} folds"
    if report["method"] == "split":
        return f"split: {counted(held_out, noun)} that the model never saw set the threshold"
    if report["shared_trunk"]:
        return (
            f"{folds}, which hold {counted(held_out, noun)} in all; the other {spare:,} train one "
            "model, which each fold adjusts"
        )
    how = "each is predicted by a model that never saw it"
    if report["design"] == "rescaled":
        how = "each gets its scale from the others' errors"
    if report["bags"]:
        how = (
            f"the model was fitted on {report['bags']} random samples of them (bags), and each "
            "fold is predicted by the mean of the fits that never saw it"
        )
    spares = f"; {counted(spare, 'spare ' + noun)}, left over from equal folds, only in training"
    return f"{folds}: {how}{spares if spare and not report['like'] else ''}"


def _level(report: Report) -> str:
    if report["method"] == "tracked" or report["level"] is None:
        return ""
    bound = f", by {_BOUNDS[report['bound']]}" if report["method"] == "cv" else ""
    lowest = " in the smallest segment" if report["segments"] else ""
    return (
        f"{number(report['level'])}{lowest}, the risk allowed on held-out {report['row_noun']}s; "
        f"the rest of alpha is a safety margin{bound}"
    )


def _threshold(report: Report) -> str:
    if report["method"] == "tracked":
        return ""  # It moves with every update.
    if report["lambda"] is None:
        return "none, as cv-plus weighs every held-out score in place of one threshold"
    if report["segments"]:
        return (
            f"the threshold that sizes the sets; each value of {quoted(report['segment'])} has one"
        )
    how = "the smallest that keeps to the level"
    if report["at_floor"]:
        how = "raised until the training rows too are within alpha"
    if report["capped"]:
        how += ", and capped for each model at what its own fold needs"
    return f"{number(report['lambda'])}, the threshold that sizes the sets; {how}"


def alpha_and_bound(report: Report) -> str:
    """Alpha never appears without the weaker bound, where that is all that is proved."""
    weaker = report["risk_bound"] != report["alpha"]
    proved = f" (cv-plus proves only {number(report['risk_bound'])})" if weaker else ""
    return f"alpha = {number(report['alpha'])}{proved}"


def _mean_size(size: float | str | None, side: str) -> str:
    if side in ONE_SIDED and size is not None:
        return f"the mean bound is {from_prediction(size, side, number)} the prediction"
    return f"mean set size {number(size)}"


def _counted_units(report: Report) -> str:
    groups = f" in {counted(report['groups'], 'group')}" if report["groups"] else ""
    return counted(report["rows"], report["row_noun"]) + groups


def prediction_verdict(report: Report) -> str:
    verdict = f"Wrote sets for {_counted_units(report)} at {alpha_and_bound(report)}"
    if report["inefficiency"] is not None:
        verdict += f"; {_mean_size(report['inefficiency'], report['side'])}"
    return verdict + ("." if report["risk"] is None else f", risk {number(report['risk'])}.")


def selection_verdict(report: Report) -> str:
    picked, rows = report["selected_rows"], counted(report["rows"], "row")
    if not picked:
        return f"Selected none of {rows} for the claim that {report['claim']}. {report['why_none']}"
    judged, share = report["judged_rows"], report["false_share"] or 0.0
    if report["top"]:
        verdict = (
            f"Selected the likeliest {picked:,} of {rows} for the claim that {report['claim']}. It "
            f"is expected to hold for {report['expected_true']:,.1f} of them. That and the chances "
            "are estimates, which are not guaranteed."
        )
        outcome = f"held for {round(judged * (1 - share)):,}"
    else:
        verdict = (
            f"Selected {picked:,} of {rows} for the claim that {report['claim']}. On average over "
            f"calibrations and files like this, it is false for at most {percent(report['alpha'])} "
            "of the selected rows. That is for this file as one batch, and not for each row."
        )
        outcome = f"was false for {percent(share)}"
    which = "them" if judged == picked else f"the {judged:,} that have a true value"
    return f"{verdict} Here it {outcome} of {which}." if judged else verdict


def evidence_facts(report: Report) -> dict[str, str]:
    return {"Evidence": counted(report["held_out_rows"], "held-out row")}


def total_verdict(report: Report) -> str:
    rows, level = counted(report["rows"], "row"), percent(1 - report["alpha"])
    if report["by_column"] is not None:
        values = f"{counted(len(report['totals']), 'value')} of {quoted(report['by_column'])}"
        verdict = f"Summed {rows} by {values}. Each {level} interval is for its own total, and"
    else:
        verdict = f"Summed {rows}. The {level} interval"
    return f"{verdict} is an estimate from held-out errors, which is not guaranteed."


def evaluation_verdict(report: Report) -> str:
    if report["risk"] is None:
        return "There were no labelled rows to measure."
    shortfall, overall = shortfall_sentence(report), coverage_sentence(report)
    opening = f"{shortfall} Overall, {overall[0].lower()}{overall[1:]}" if shortfall else overall
    return f"{opening} {_judgement(report)}"


def _judgement(report: Report) -> str:
    limit = alpha_and_bound(report)
    if report["max_risk"] != report["alpha"]:
        limit = f"the limit of {number(report['max_risk'])}"
    if not report["passed"]:
        judgement = "clearly above"
    elif report["risk_high"] <= report["max_risk"]:
        judgement = "clearly under"
    else:
        judgement = "consistent with"
    return f"The risk on {_counted_units(report)} is {number(report['risk'])}, {judgement} {limit}."


def prediction_facts(report: Report) -> dict[str, str]:
    facts = {}
    if report["risk"] is not None:
        facts["Risk"] = f"{number(report['risk'])} ({report['loss']})"
    if report.get("risk_low") is not None:
        facts["Risk"] += (
            f"; 95% interval {number(report['risk_low'])} to {number(report['risk_high'])}"
        )
    size, mean = report["inefficiency"], f"on average, in {size_unit(report)}"
    if size is not None and report["side"] in ONE_SIDED:
        facts["Bound"] = f"{from_prediction(size, report['side'], number)} the prediction {mean}"
    elif size is not None:
        facts["Set size"] = f"{number(size)} {mean}"
        if plain := report.get("no_features"):
            facts["Set size"] += f" (about {rounded(plain['size'])} with no features)"
    if report.get("error") is not None:
        facts["Error"] = f"predictions are off by {rounded(report['error'])} on average"
    facts |= _interval_facts(report) | _estimate_facts(report)
    return facts | unusual_sets(report) | importance_facts(report)


def _estimate_facts(report: Report) -> dict[str, str]:
    facts = pile_facts(report)
    if report.get("crps") is not None:
        facts["CRPS"] = (
            f"{number(report['crps'])} (the estimated distributions' error; lower is better)"
        )
    if report.get("brier_score") is not None:
        facts["Brier"] = (
            f"{number(report['brier_score'])} (the probabilities' error; lower is better)"
        )
    if report.get("single_share") is not None:
        facts["One class"] = f"{report['single_share']:.1%} of sets"
        if report["single_risk"] is not None:
            facts["One class"] += f", and {report['single_risk']:.1%} of those are wrong"
    return facts


def _interval_facts(report: Report) -> dict[str, str]:
    facts = {}
    if report.get("interval_score") is not None:
        facts["Score"] = f"{number(report['interval_score'])} (the interval score; lower is better)"
    if report.get("below") is not None and report["side"] not in ONE_SIDED:
        facts["Misses"] = f"{report['below']:.1%} below the interval, {report['above']:.1%} above"
    return facts


def unusual_sets(report: Report) -> dict[str, str]:
    facts = {}
    if report.get("empty_share") is not None:
        hint = " hold nothing, which --never-empty prevents" if report["empty_share"] else ""
        facts["Empty"] = f"{report['empty_share']:.1%} of sets{hint}"
    if report.get("any_share"):
        facts["Any class"] = f"{report['any_share']:.1%} of sets"
    return facts


def comparison_facts(report: Report) -> dict[str, str]:
    noun = report["row_noun"]
    return {
        "Task": f"{report['task']} for {listed(report['targets'], 6)}",
        "Loss": f"{report['loss']}, alpha = {number(report['alpha'])}",
        "Tests": f"{counted(report['repeats'], 'hold-out')} of {report['test_rows']:,} "
        f"from {counted(report['rows'], noun)}; a spread is the deviation between them",
        **{name: f"skipped. {reason}" for name, reason in report["skipped"].items()},
    }


def record_facts(report: Report) -> dict[str, str]:
    record, recent = report["record"], counted(report["record"]["recent_rows"], "row")
    waiting = (
        {"Waiting": _waiting(report)} if report["waiting_rows"] or report["dropped_sets"] else {}
    )
    if not record["rows"]:
        return {"Record": "no updates yet", **waiting}
    facts = {
        "Record": f"{counted(record['rows'], 'row')}; {risk_and_size(record, report)}",
        "Recently": f"{recent}; risk {number(record['recent_risk'])}",
    }
    if record["risk_bound"] is not None:
        facts["Proved"] = _proved(record, report["loss_range"][1])
    if not (record["segments"] or "steps" in report):
        facts["Stretch"] = f"{report['stretch']:.2f}"
        if (
            report["task"] == "intervals"
            and report["side"] == "both"
            and report["stretch"] < WHOLE_RANGE
        ):
            facts["Stretch"] += f", so sets are {math.exp(report['stretch']):.2f} times as wide"
    return facts | waiting


def _waiting(report: Report) -> str:
    dropped = f"; {report['dropped_sets']:,} more were dropped with none" * bool(
        report["dropped_sets"]
    )
    return f"{counted(report['waiting_rows'], 'remembered set')} with no label yet{dropped}"


def _proved(record: Report, worst_loss: float) -> str:
    rows = counted(record["bound_rows"], "row")
    if record["risk_bound"] >= worst_loss:
        return f"nothing yet, since the long-run bound needs more than {rows}"
    return (
        f"a risk of at most {number(record['risk_bound'])} on {rows}, "
        f"if at most {record['most_waiting_rows']:,} ever waited for their labels"
    )


def risk_and_size(figures: Report, report: Report) -> str:
    text = f"risk {number(figures['risk'])}, {_mean_size(figures['inefficiency'], report['side'])}"
    new = figures["new_segment_rows"]
    if (unbounded := figures["unbounded_rows"] - new) > 0:
        text += f"; the risk includes {counted(unbounded, 'unbounded set')}, and the size does not"
    return text + (f"; neither includes {counted(new, 'set')} of new segments" if new else "")


def update_verdict(report: Report) -> str:
    if not report["rows"]:
        return "There were no new labelled rows, so the record has not changed."
    return (
        f"Learned from {counted(report['rows'], 'new row')}. Their risk was "
        f"{number(report['risk'])}, at alpha = {number(report['alpha'])}."
    )


def forecast_verdict(report: Report) -> str:
    steps = counted(report["forecast_rows"] // report["forecast_series"], "step")
    verdict = (
        f"Forecast {report['forecast_series']:,} series, {steps} ahead from {report['origin']}."
    )
    if report["risk"] is None:
        return verdict
    return (
        f"{verdict} Of the earlier sets, {report['rows']:,} met their values, with a risk of "
        f"{number(report['risk'])}, at alpha = {number(report['alpha'])}."
    )


def update_facts(report: Report) -> dict[str, str]:
    reasons = {
        "counted before": report["repeated_rows"],
        "with no label yet": report["unlabelled_rows"],
        "too old to tell": report["too_old_rows"],
    }
    passed_over = ", ".join(f"{count:,} {why}" for why, count in reasons.items() if count)
    return ({"Left out": passed_over} if passed_over else {}) | record_facts(report)


def backtest_verdict(report: Report) -> str:
    if report["risk"] is None:
        return "There were no labelled rows to replay."
    if report["fixed"] is None:
        worst = max(report["steps"], key=lambda step: step["risk"] or 0)
        at_a_step = (
            f", and {number(worst['risk'])} at the worst step" if len(report["steps"]) > 1 else ""
        )
        return (
            f"{coverage_sentence(report)} The risk of {counted(report['rows'], 'forecast')} would "
            f"have been {number(report['risk'])}{at_a_step}, at alpha = {number(report['alpha'])}."
        )
    return (
        f"{coverage_sentence(report)} "
        f"With updates, the risk on {counted(report['rows'], 'later row')} would have been "
        f"{number(report['risk'])}, at alpha = {number(report['alpha'])}. "
        f"Without them, {number(report['fixed']['risk'])}."
    )


def backtest_facts(report: Report) -> dict[str, str]:
    def outcome(figures: Report) -> str:
        worst = number(figures["worst_tenth_risk"])
        return f"{risk_and_size(figures, report)}; in the worst tenth, risk {worst}"

    batches = counted(report["batches"], "batch")
    replay = f"calibrated on {counted(report['start'], 'row')}, then {batches}"
    if report["delay"]:
        replay += f", with labels {counted(report['delay'], 'batch')} late"
    if report["refit"]:
        replay += f", recalibrating after every {report['refit']:,}"
    facts = {
        "Task": f"{report['task']} for {listed(report['targets'], 6)}",
        "Series": _series(report),
        "Replay": f"along {quoted(report['time'])}; {replay}",
        "Updated": outcome(report),
        **_interval_facts(report),
        "Fixed": report["fixed"] and outcome(report["fixed"]),
    }
    return {title: fact for title, fact in facts.items() if fact}


class View(NamedTuple):
    title: str
    verdict: Callable[[Report], str]
    facts: Callable[[Report], dict[str, str]]


VIEWS = {
    "calibrate": View("Calibration for", itemgetter("guarantee"), calibration_facts),
    "predict": View("Predictions of", prediction_verdict, prediction_facts),
    "select": View("Rows selected by", selection_verdict, evidence_facts),
    "total": View("Totals of", total_verdict, evidence_facts),
    "evaluate": View("Check of the predictions of", evaluation_verdict, prediction_facts),
    "update": View("Update for", update_verdict, update_facts),
    "forecast": View("Forecasts of", forecast_verdict, record_facts),
    "backtest": View("Backtest for", backtest_verdict, backtest_facts),
    "compare": View("Methods compared for", itemgetter("recommendation"), comparison_facts),
}
