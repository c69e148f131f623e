"""What a person wants to know first: how wide the sets are, and how often they were right."""

from collections.abc import Callable

from cvcrc_cli.basics.errors import listed, quoted
from cvcrc_cli.basics.options import ONE_SIDED
from cvcrc_cli.calibration.monitoring.shortfalls import subset_name
from cvcrc_cli.interface.reports.numbers import Report, number, percent, rounded

_MOST_TARGETS = _MOST_FEATURES = 6
_LEAST_SHARE = 0.005
_COUNTING_LOSSES = ("missed-fraction", "miscoverage", "false-negative-rate")


def held_out_facts(report: Report) -> dict[str, str]:
    if not (held_out := report["held_out"]):
        return {}
    if report["task"] in ("classes", "labels"):
        ours, plain = rounded(report["held_out_size"]), rounded(report["no_features"]["size"])
        size = f"{ours} {report['task']} ({plain} with no features)"
        if report["held_out_size"] < 1:
            size += "; some sets are empty, which `predict --never-empty` prevents"
        right, guessed = percent(held_out["accuracy"]), percent(held_out["no_features_accuracy"])
        what = "the likeliest class is" if report["task"] == "classes" else "yes or no is"
        facts = {
            "Set size": f"about {size}",
            "Accuracy": f"{what} right {right} of the time ({guessed} with no features)",
        }
    else:
        facts = _of_numbers(report, held_out["targets"])
    facts |= pile_facts(report)
    if own := report["risk_range"]:
        low, high = (number(float(f"{own[end]:.2g}")) for end in ("low", "high"))
        facts["Risk"] = f"probably {low} to {high} for this artifact (an estimate)"
    return facts


def pile_facts(report: Report) -> dict[str, str]:
    """The overall risk can hide that nearly all rows off a target's commonest value are missed."""
    parts = [
        f"{quoted(name)} is {number(pile['value'])} in {percent(pile['share'])} of the rows, and "
        f"the risk among the others is {number(pile['other_risk'])}"
        for name, pile in list(report.get("piles", {}).items())[:_MOST_TARGETS]
        if pile["other_units"]
    ]
    return {"Pile": "; ".join(parts)} if parts else {}


def importance_facts(report: Report) -> dict[str, str]:
    """The features that narrow the sets most, and by how much the first one does."""
    if not (shares := report.get("importance")):
        return {}
    leading = [name for name, share in shares.items() if share >= _LEAST_SHARE][:_MOST_FEATURES]
    if not leading:
        return {"Matters": "no single feature narrows the sets"}
    fact = ", ".join(f"{quoted(name)} {shares[name]:.0%}" for name in leading)
    if times := report["size_without"][leading[0]]:
        fact += f"; without the first, sets are about {times:.2f} times as large"
    return {"Matters": fact}


def _of_numbers(report: Report, targets: dict[str, Report]) -> dict[str, str]:
    shown, side = dict(list(targets.items())[:_MOST_TARGETS]), report["side"]

    def each(key: str, written: Callable[[float], str] = rounded) -> str:
        parts = [
            written(figures[key]) + ("" if len(targets) == 1 else f" for {quoted(name)}")
            for name, figures in shown.items()
        ]
        return ", ".join(parts) + (" and so on" if len(targets) > len(shown) else "")

    def compared(key: str) -> str:
        plain = "; ".join(rounded(figures[f"no_features_{key}"]) for figures in shown.values())
        return f"{each(key)} ({plain} with no features)"

    error = {"Error": f"predictions are off by about {compared('error')}"}
    if side not in ONE_SIDED:
        return {"Width": f"about {compared('size')}"} | error
    # With no features the prediction is another, so the distance from it is nothing to compare.
    distances = each("size", lambda size: f"{from_prediction(size, side, rounded)} the prediction")
    return {"Bound": f"about {distances}"} | error


def from_prediction(size: float | str, side: str, written: Callable[[float], str]) -> str:
    """Where one bound lies, as in "3 above". Its size is negative if it is past the prediction."""
    is_above = (side == "upper") == (float(size) >= 0)
    return f"{written(abs(float(size)))} {'above' if is_above else 'below'}"


def coverage_sentence(report: Report) -> str:
    """The measured risk, and the guarantee, with no term of the method."""
    risk, bound = report["risk"], report["risk_bound"]
    if report["loss"] not in _COUNTING_LOSSES:
        what = "distance from the truth to its set" if report["loss"] == "distance" else "loss"
        return f"The mean {what} was {number(risk)}; at most {number(bound)} was guaranteed."
    guarantee = f"{percent(max(1 - bound, 0))} was guaranteed"
    if report["method"] == "tracked":
        guarantee += " in the long run"
    if bound != report["alpha"]:
        guarantee = f"{percent(1 - report['alpha'])} was the aim, and {guarantee}"
    weighted = ", by weight" if report["weights"] else ""
    grouped = ", in the average group" if report.get("groups") else ""
    return f"{percent(1 - risk)} of {_what_held(report)}{weighted}{grouped}; {guarantee}."


def shortfall_sentence(report: Report) -> str:
    """The class or value that is served worst, where the overall share would hide it."""
    if not (report["passed"] and report["above_alpha"]):
        return ""
    worst = report["above_alpha"][0]
    name = subset_name(worst, report["by_column"])
    if report["loss"] not in _COUNTING_LOSSES or report["weights"]:
        return f"For {name}, the mean loss was {number(worst['risk'])}, which is clearly too high."
    return f"For {name}, only {percent(1 - worst['risk'])} of the sets were right, clearly too few."


def _what_held(report: Report) -> str:
    targets = list(report["targets"])
    if report["loss"] == "miscoverage" and len(targets) > 1:
        return f"{report['row_noun']}s had every true value inside its set"
    if report["task"] == "intervals":
        where = {"upper": "under their bounds", "lower": "over their bounds"}
        inside = where.get(report["side"], "inside their intervals")
        return f"the true values of {listed(targets, 3)} fell {inside}"
    return {
        "classes": f"the true classes of {quoted(targets[0])} were in their sets",
        "labels": "a row's true labels were in its set",
        "events": "the true times fell inside their intervals",
    }[report["task"]]
