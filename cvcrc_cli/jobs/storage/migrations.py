"""Bringing an older artifact's JSON up to the present format, one format at a time.

A step fills in what its format lacked with values that keep the old behaviour: the artifact must
go on reading files and predicting as it did. Steps see plain JSON and arrays, and import no
other module's names, since those change.
"""

from collections.abc import Callable, Iterator
from fractions import Fraction
from typing import Any

import numpy as np

from cvcrc_cli.jobs.storage.drift_migrations import extents_from_format_3
from cvcrc_cli.jobs.storage.state_migrations import tracker_from_format_2, tracker_from_format_3

Documents = dict[str, Any]
"""The manifest and the other files, parsed, by their roles, such as `models.json`."""

_FIELDS_RENAMED_IN_2 = {
    "encoder": "preprocessor",
    "parts": "terms",
    "bumps": "radial",
    "sharpnesses": "gammas",
    "framing": "recipe",
}
_TYPES_RENAMED_IN_2 = {
    "encoded": "pipeline",
    "unscaled": "on-raw-features",
    "partial": "with-constants",
    "stretch": "rescale",
    "trend": "exponential-trend",
}
_IN_PICKLES = ("python", "numpy", "pandas", "scikit-learn")


def upgrade(documents: Documents) -> None:
    for step in STEPS[documents["manifest.json"]["format_version"] - 1 :]:
        step(documents)


def _from_format_1(documents: Documents) -> None:
    for part in _objects(documents["models.json"]):
        for old, new in _FIELDS_RENAMED_IN_2.items():
            if old in part:
                part[new] = part.pop(old)
        if part.get("preprocessor"):
            part["preprocessor"]["limits"] = None
        if "payload" in part:
            made_with = documents["manifest.json"]["versions"]
            libraries = {name: made_with[name] for name in _IN_PICKLES if name in made_with}
            part |= {"outputs": None, "class_columns": [], "libraries": libraries}
            part["recipe"]["columns"] = []
        if part.get("type") in _TYPES_RENAMED_IN_2:
            part["type"] = _TYPES_RENAMED_IN_2[part["type"]]
    documents["models.json"] |= {"heads": None, "offsets": None}
    manifest = documents["manifest.json"]
    _gather_spellings(manifest["inputs"], manifest["task"])
    manifest["inputs"]["time"] = None
    if manifest["task"]["type"] in ("intervals", "events"):
        manifest["task"] |= {"ranges": None, "side": "both", "given_ends": False}
    manifest["loss"]["unseen_weight"] = max(manifest["loss"]["weights"])
    unmeasured = dict.fromkeys(
        ("time", "confidence", "held_out_size", "held_out_error", "no_features", "held_out")
    )
    documents["report.json"] |= {**unmeasured, "above_alpha": [], "shared_trunk": False}
    documents["report.json"] |= {"side": "both", "ranges": {}, "whole": False}
    loss, outputs = manifest["loss"], documents["report.json"]["outputs"]
    pairs = zip(outputs, loss["weights"], strict=True)
    weights = {name: weight / loss["unseen_weight"] for name, weight in pairs}
    documents["report.json"]["weights"] = {
        name: weight for name, weight in weights.items() if weight != 1
    }
    documents["report.json"]["loss_range"] = [
        float(Fraction(loss[end])) for end in ("least", "most")
    ]
    drift = documents["drift.json"]
    drift["marks"] = [{"values": values, "spikes": []} for values in drift["marks"]]
    drift["of_rows"] = {"rows": drift.pop("rows"), "counts": drift.pop("counts")}
    drift |= {"of_groups": None, "date_ranges": {}}


def _gather_spellings(inputs: dict[str, Any], task: dict[str, Any]) -> None:
    """Format 1 knew only each date column's format, and whether events had a zone."""
    spellings, unknown = {}, {"decimal": None, "thousands": None, "unit": "", "zoned": None}
    for column in [*inputs["features"], *([task["time"]] if "time" in task else [])]:
        date_format = column.pop("date_format")
        if column["kind"] == "time":
            spellings[column["name"]] = {**unknown, "date_format": date_format}
    if "time" in task and task["time"]["kind"] == "time":
        spellings[task["time"]["name"]]["zoned"] = task["zone"] is not None
    options = dict.fromkeys(("encoding", "skip_rows", "header_rows", "sheet"))
    inputs["conventions"] = {
        **inputs.pop("habits"),
        **options,
        "spellings": spellings,
        "legacy": True,
    }


def _from_format_2(documents: Documents) -> None:
    manifest, report, drift = (documents[f"{n}.json"] for n in ("manifest", "report", "drift"))
    manifest["design"] = _design(manifest, report, documents["scores.npz"])
    manifest["baseline"] = report["no_features"] and {
        **{key: report[f"held_out_{key}"] for key in ("size", "error")},
        **{f"featureless_{key}": value for key, value in report["no_features"].items()},
    }
    column, names = manifest["inputs"].pop("segment"), manifest["inputs"].pop("segments")
    manifest["inputs"]["segmentation"] = {
        "columns": [column][: bool(column)],
        "words": [names][: bool(column)],
    }
    drift["cut_points"] = drift.pop("marks")
    report |= {"at_floor": False, "risk_range": None}
    _conventions_of_format_3(manifest["inputs"]["conventions"])
    if "state.json" in documents:
        tracker_from_format_2(documents)
    for part in _objects(documents["models.json"]):
        if "stand_in" in part:  # An estimator's column, whose times it got in UTC with no zone.
            part["zone"] = None
        if "payload" in part:
            part["recipe"]["as_array"] = False


def _conventions_of_format_3(conventions: dict[str, Any]) -> None:
    conventions |= {"units": {}, "omitted": []}
    for spelling in conventions["spellings"].values():
        spelling["abbreviated"] = False
        # A zone in the middle of a cell was applied, and not recorded.
        if spelling["zoned"] is False and "%z" in (spelling["date_format"] or "").lower():
            spelling["zoned"] = True


def _design(
    manifest: dict[str, Any], report: dict[str, Any], held: dict[str, Any]
) -> dict[str, Any]:
    """Format 2 had the method only in its report."""
    shares = 1 / held.get("unit_sizes", np.ones(len(held["folds"])))
    units = np.bincount(held["segments"], shares).round().astype(int)
    lacks_groups = "unit_sizes" not in held and report["groups"] not in (None, report["rows"])
    folds, loss = report["folds"], manifest["loss"]
    one_miss = held["scores"].shape[1] == 1 and len(set(loss["weights"])) == 1
    binary = loss["type"] == "any-missed" or (loss["type"] == "missed-share" and one_miss)
    return {
        "type": report["method"],
        "folds": folds,
        "fold_sizes": [] if lacks_groups else (units // (1 if report["time"] else folds)).tolist(),
        "shared": report["shared_trunk"],
        "bound": report["bound"],
        "confidence": report["confidence"] and str(Fraction(str(report["confidence"]))),
        "binary": binary and not report["group"],
    }


def _from_format_3(documents: Documents) -> None:
    design = documents["manifest.json"]["design"]
    if design["bound"] == "tight":
        design["bound"] = "independent"
    inputs = documents["manifest.json"]["inputs"]
    inputs["replicates"] = documents["report.json"]["replicates"] = False
    extents_from_format_3(documents["drift.json"], inputs["features"])
    design["bagged"] = False
    documents["models.json"]["bags"] = documents["report.json"]["bags"] = None
    for part in _objects(documents["models.json"]):
        if "stand_in" in part:  # An estimator's column.
            part |= {"spellings": {}, "numbered": False}
        if "payload" in part:
            part["recipe"] |= {"form": None, "faithful": True}
    if "state.json" in documents:
        tracker_from_format_3(documents)


def _from_format_4(documents: Documents) -> None:
    method, models = documents["manifest.json"]["design"], documents["models.json"]
    report = documents["report.json"]
    trained_nothing = method["folds"] == 1 and report["held_out_rows"] == report["rows"]
    designs = {"trunk": method["shared"], "bags": method["bagged"], "prefit": trained_nothing}
    method["design"] = next((name for name, is_it in designs.items() if is_it), "refits")
    method |= {"capped": False, "counts_misses": False}
    documents["manifest.json"]["options"] = None
    models["distributions"] = documents["manifest.json"]["inputs"]["marker"] = report["like"] = None
    for part in _objects([documents["manifest.json"]["task"], documents.get("state.json")]):
        if {"lowest", "highest", "whole"} <= part.keys():
            part["whole_predictions"] = part["whole"]
        if part.get("type") == "classes":
            part["ordered"] = False
    for part in _objects([models, documents.get("state.json")]):
        if part.get("type") == "smooth-blend":
            part["effects"] = []
    report["text_features"] = []
    for extent in documents["drift.json"]["extents"]:
        extent |= {"lowest": "-inf", "highest": "inf"}
    report |= {"design": method["design"], "capped": False, "piles": {}}
    report |= {"importance": None, "size_without": None}
    if baseline := documents["manifest.json"]["baseline"]:
        baseline["follows_the_truth"] = False
    for kind, field in (("trunk", "heads"), ("bags", "bags"), ("prefit", "offsets")):
        if models[field] is not None:
            models["type"] = kind


def _objects(node: Any) -> Iterator[dict[str, Any]]:
    """Every JSON object, parents first."""
    if isinstance(node, dict):
        yield node
    for child in node.values() if isinstance(node, dict) else node:
        if isinstance(child, dict | list):
            yield from _objects(child)


STEPS: list[Callable[[Documents], None]] = [
    _from_format_1,
    _from_format_2,
    _from_format_3,
    _from_format_4,
]
FORMAT_VERSION = len(STEPS) + 1
