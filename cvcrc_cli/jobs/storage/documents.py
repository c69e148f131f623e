"""An artifact as the JSON and arrays of its format, and back. Folders and pickles hold these."""

from dataclasses import fields
from fractions import Fraction
from functools import partial
from typing import Any

import numpy as np

from cvcrc_cli.basics.strict_json import strict_json
from cvcrc_cli.calibration.artifact import Artifact, Baseline, DriftSummary, Inputs
from cvcrc_cli.calibration.donors import Donors
from cvcrc_cli.calibration.tasks.base import Task
from cvcrc_cli.conformal.losses import Loss
from cvcrc_cli.conformal.methods import Method
from cvcrc_cli.conformal.rule import HeldOutScores, Rule
from cvcrc_cli.conformal.totals import Errors
from cvcrc_cli.jobs.storage.codec import Deserializer, Serializer
from cvcrc_cli.jobs.storage.folder import MANIFEST
from cvcrc_cli.jobs.storage.migrations import Documents
from cvcrc_cli.models.fitted.ensemble import FoldModels
from cvcrc_cli.timeseries.panels.artifact import Panel, TrackedPanel
from cvcrc_cli.timeseries.rows.artifact import Corrections, TrackedRows
from cvcrc_cli.timeseries.tracking.artifact import TrackedArtifact
from cvcrc_cli.timeseries.tracking.state.tracker import Tracker

_FOR_READERS = (
    *("guarantee", "method", "bound", "alpha", "risk_bound", "folds", "level", "lambda"),
    *("model", "params", "seed", "rows", "fingerprint", "versions"),
)
"""These keys of the report are copied to the top of the manifest, for a person who opens it."""
_STATE = {"tracker": Tracker, "corrections": Corrections, "panel": Panel}
"""The fields that a tracked artifact adds. It has the first, and one of the others."""


def documents_of(artifact: Artifact) -> Documents:
    """The artifact in the present format."""
    serializer, rule = Serializer(), artifact.rule
    encode = serializer.encode
    documents: Documents = {
        MANIFEST: {
            **{key: strict_json(artifact.report[key]) for key in _FOR_READERS},
            "exact_alpha": encode(Fraction, rule.alpha),
            "design": encode(Method, rule.method),
            "baseline": encode(Baseline, artifact.baseline),
            "thresholds": encode(float, rule.thresholds),
            "task": encode(Task, artifact.task),
            "loss": encode(Loss, artifact.loss),
            "inputs": encode(Inputs, artifact.inputs),
            "options": encode(str, artifact.options),
        },
        "report.json": artifact.report,
        "drift.json": encode(DriftSummary, artifact.drift),
        "models.json": encode(FoldModels, artifact.models),
        "arrays.npz": serializer.pools,
        "scores.npz": arrays_of(rule.held_out),
    }
    if rule.floor:
        documents["floor.npz"] = arrays_of(rule.floor)
    if artifact.donors:
        documents["donors.npz"] = {
            "values": artifact.donors.values,
            "effects": artifact.donors.effects,
            "never_held_out": np.array(artifact.donors.never_held_out),
            "most_levels": artifact.donors.most_levels,
        }
    if errors := artifact.errors:
        documents["errors.npz"] = {part.name: getattr(errors, part.name) for part in fields(errors)}
    if isinstance(artifact, TrackedArtifact):
        # In files of its own, so that an update leaves the models' alone.
        serializer, parts = Serializer(), vars(artifact)
        documents["state.json"] = {
            name: serializer.encode(kind, parts[name])
            for name, kind in _STATE.items()
            if name in parts
        }
        documents["state.npz"] = serializer.pools
    return documents


def arrays_of(scores: object) -> dict[str, Any]:
    """The arrays among held-out scores' fields, without any that were only derived from them."""
    parts = {field.name: getattr(scores, field.name, None) for field in fields(HeldOutScores)}
    return {name: part for name, part in parts.items() if isinstance(part, np.ndarray)}


def artifact_of(documents: Documents, trust: bool) -> Artifact:
    """The artifact that documents of the present format describe."""
    manifest = documents[MANIFEST]
    decode = Deserializer(documents["arrays.npz"], trust).decode
    models = decode(FoldModels, documents["models.json"])
    scores_of = partial(HeldOutScores, distributions=models.distributions)
    rule = Rule(
        decode(Fraction, manifest["exact_alpha"]),
        decode(Method, manifest["design"]),
        decode(tuple[float, ...] | None, manifest["thresholds"]),
        scores_of(**documents["scores.npz"]),
        scores_of(**documents["floor.npz"]) if "floor.npz" in documents else None,
    )
    inputs, donors = decode(Inputs, manifest["inputs"]), documents.get("donors.npz")
    artifact = Artifact(
        inputs=inputs,
        task=decode(Task, manifest["task"]),
        loss=decode(Loss, manifest["loss"]),
        models=models,
        rule=rule,
        drift=decode(DriftSummary, documents["drift.json"]),
        model_name=decode(str, manifest["model"]),
        rows=decode(int, manifest["rows"]),
        baseline=decode(Baseline | None, manifest["baseline"]),
        report=dict(documents["report.json"]),
        donors=Donors(columns=inputs.features, **donors) if donors else None,
        errors=Errors(**documents["errors.npz"]) if "errors.npz" in documents else None,
        options=decode(dict[str, tuple[str, ...]] | None, manifest["options"]),
    )
    if "state.json" not in documents:
        return artifact
    decode = Deserializer(documents["state.npz"], trust).decode
    state = {name: decode(_STATE[name], part) for name, part in documents["state.json"].items()}
    return (TrackedPanel if "panel" in state else TrackedRows)(**vars(artifact), **state)
