"""Loading the pickles of 0.3.0, which hold an artifact's private classes instead of its format.

Each such class is loaded as a stand-in that only keeps its fields. Those fields are format 3, so
they are written out as its documents, and then pass through the migrations as a folder's would.

A few modules that such a pickle names still exist, so they must keep those classes: `Conventions`
in `tables.table`, `Keys` in `tables.cells.keys`, `Categorical` in `tables.cells.words`, `ScorePool`
in `conformal.cv_plus`, and `TargetType`, which `models.learners.base` imports.
"""

from functools import cache
from typing import Any, ClassVar

from cvcrc_cli.basics.schema import Kind
from cvcrc_cli.jobs.storage.codec import Serializer
from cvcrc_cli.jobs.storage.documents import arrays_of
from cvcrc_cli.jobs.storage.migrations import Documents
from cvcrc_cli.jobs.storage.saving import unpickle_artifact

_KINDS_OF_FORMAT_3 = {
    "tasks": {
        "Intervals": "intervals",
        "Classes": "classes",
        "Labels": "labels",
        "Events": "events",
    },
    "methods": {"CrossValidation": "cv", "Split": "split", "CvPlus": "cv-plus"},
    "tracking": {"Tracked": "tracked"},
    "losses": {
        "MissedShare": "missed-share",
        "AnyMissed": "any-missed",
        "Distance": "distance",
        "UserLoss": "user-loss",
    },
    "models": {
        "Pipeline": "pipeline",
        "OnRawFeatures": "on-raw-features",
        "WithConstants": "with-constants",
        "Recurrent": "recurrent",
        "Pickled": "pickled",
        "SmoothBlend": "smooth-blend",
        "Numbers": "mixture-of-numbers",
        "Labels": "mixture-of-labels",
        "Classes": "mixture-of-classes",
        "Affine": "affine",
        "SideBySide": "side-by-side",
        "Chain": "chain",
        "Blend": "blend",
        "Clip": "clip",
        "Round": "round",
        "Exponential": "exponential",
        "Rescale": "rescale",
        "Softmax": "softmax",
        "Sigmoid": "sigmoid",
        "Trees": "trees",
        "Warp": "warp",
        "KernelSum": "kernel-sum",
        "ExponentialTrend": "exponential-trend",
        "TargetScale": "target-scale",
        "RowScale": "row-scale",
        "SmoothScale": "smooth-scale",
    },
}
"""By the top folder that a class was in, and its name."""


@cache
def stand_in(module: str, name: str) -> type:
    """What a pickle gets when it asks for this class of a module that has gone."""
    if name == "Kind":
        return Kind
    if name == "Artifact":
        return _OldArtifact
    kind = _KINDS_OF_FORMAT_3.get(module.partition(".")[0], {}).get(name)
    return type(name, (_OldPart,), {"tag": {"type": kind} if kind else {}})


class _OldPart:
    tag: ClassVar[dict[str, str]]


class _OldArtifact:
    def __setstate__(self, state: dict[str, Any]) -> None:
        """Becomes the present artifact. The pickle has made this object, so it must stay."""
        artifact = unpickle_artifact(_documents(state))
        vars(self).update(vars(artifact))
        self.__class__ = type(artifact)  # type: ignore[assignment]


class _OldSerializer(Serializer):
    def _instance(self, hint: Any, value: Any) -> dict[str, Any]:
        """A part's attributes, without those that it only cached while it predicted."""
        fields = {name: part for name, part in vars(value).items() if not name.startswith("_")}
        if type(value).__name__ in ("Pickled", "Keys"):
            fields = {name: fields[name] for name in fields.keys() - {"estimators", "names"}}
        return {**getattr(value, "tag", {}), **self.encode(None, fields)}


def _documents(state: dict[str, Any]) -> Documents:
    """What 0.3.0 would have saved of an artifact with these attributes."""
    serializer, rule = _OldSerializer(), state["rule"]
    manifest = {
        **{key: state[key] for key in ("rows", "baseline", "task", "loss", "inputs")},
        "format_version": 3,
        "model": state["model_name"],
        "exact_alpha": rule.alpha,
        "design": rule.method,
        "thresholds": rule.thresholds,
    }
    documents = {
        "manifest.json": serializer.encode(None, manifest),
        "report.json": state["report"],
        "drift.json": serializer.encode(None, state["drift"]),
        "models.json": serializer.encode(None, state["models"]),
        "arrays.npz": serializer.pools,
        "scores.npz": arrays_of(rule.held_out),
    }
    if rule.floor:
        documents["floor.npz"] = arrays_of(rule.floor)
    if state["tracker"]:
        serializer = _OldSerializer()
        documents["state.json"] = serializer.encode(None, state["tracker"])
        documents["state.npz"] = serializer.pools
    return documents
