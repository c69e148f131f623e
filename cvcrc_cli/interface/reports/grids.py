"""A report's breakdowns, as tables for the terminal and the page."""

from dataclasses import dataclass

from cvcrc_cli.interface.reports.numbers import Report, aligned

_BREAKDOWNS = {"targets": "target", "classes": "true class", "segments": "segment"}
_HEADINGS = {
    "rows": "rows",
    "judged_rows": "selected",
    "false_share": "false share",
    "units": "size",
    "level": "level",
    "lambda": "lambda",
    "held_out_risk": "held-out risk",
    "risk": "risk",
    "risk_low": "95% from",
    "risk_high": "to",
    "risk_spread": "spread",
    "inefficiency": "set size",
    "inefficiency_spread": "spread",
    "interval_score": "score",
    "risk_bound": "proved risk",
    "folds": "models",
    "stretch": "stretch",
}
_BOUND_HEADINGS = {"upper": "bound - prediction", "lower": "prediction - bound"}
"""What stands for the size of a one-sided set. It can be negative."""


@dataclass(frozen=True)
class Grid:
    """A table of figures by name."""

    title: str
    figures: dict[str, Report]
    alpha: float | None = None
    """A line whose risk is above it is marked."""
    side: str = "both"

    def mark(self, name: str) -> str:
        part = self.figures[name]
        if self.alpha is None or (part.get("risk") or -float("inf")) <= self.alpha:
            return ""
        sure = part.get("risk_low") is not None and part["risk_low"] > self.alpha
        return "clearly above alpha" if sure else "above alpha"

    @property
    def lines(self) -> list[list[str]]:
        """The headings, then a line for each name."""
        parts = self.figures.values()
        risks = [part.get(key) for part in parts for key in _HEADINGS if "risk" in key]
        # A stretch near 0 changes nothing, so it needs no more decimals than one of 1.
        like = {key: risks for key in _HEADINGS if "risk" in key} | {"stretch": [1]}
        headings = _HEADINGS | {"inefficiency": _BOUND_HEADINGS.get(self.side, "set size")}
        columns = [[self.title, *self.figures]] + [
            [heading, *aligned([part.get(key) for part in parts], like=like.get(key, ()))]
            for key, heading in headings.items()
            if any(part.get(key) is not None for part in parts)
        ]
        if any(marks := [self.mark(name) for name in self.figures]):
            columns.append(["", *marks])
        return [list(line) for line in zip(*columns, strict=True)]


def grids(report: Report) -> list[Grid]:
    """Every breakdown that tells more than the overall figures do."""
    titles = {
        **_BREAKDOWNS,
        "by": report.get("by_column") or "",
        "by_true_class": "true class",
        "by_predicted_class": "predicted class",
        "methods": "method",
        "alphas": "alpha",
    }
    titles["targets"] = {"events": "event", "labels": "label"}.get(report["task"], "target")
    if len(report["targets"]) == 1:
        del titles["targets"]
    if "record" in report:
        report = {**report, **{key: report["record"].get(key) for key in ("segments", "alphas")}}
    if len(report.get("steps", ())) > 1 and any(part["rows"] for part in report["steps"]):
        titles["steps"] = "step"
        report = {**report, "steps": {str(part["step"]): part for part in report["steps"]}}
    if len(report.get("worst_series", ())) > 1:
        titles["worst_series"] = "worst series"
        report = {
            **report,
            "worst_series": {part["series"]: part for part in report["worst_series"]},
        }
    found = []
    for key, title in titles.items():
        if isinstance(report.get(key), dict) and report[key]:
            nameless = "(unseen)" if key == "segments" else "(blank)"
            figures = {name or nameless: part for name, part in report[key].items()}
            alpha = (
                None if key in ("methods", "alphas", "steps", "worst_series") else report["alpha"]
            )
            found.append(Grid(title, figures, alpha, report.get("side", "both")))
    return found
