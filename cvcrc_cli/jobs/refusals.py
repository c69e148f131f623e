"""Refusing an artifact that cannot give what is asked, with the command for one that can."""

import re
from collections.abc import Mapping, Sequence
from fractions import Fraction

import numpy as np

from cvcrc_cli.basics.errors import OptionError, quoted
from cvcrc_cli.basics.options import OutputOptions
from cvcrc_cli.basics.python_names import flags_of
from cvcrc_cli.basics.schema import Features, Kind, TargetType
from cvcrc_cli.calibration.artifact import Artifact
from cvcrc_cli.calibration.prediction.importance import require_features
from cvcrc_cli.conformal.totals import Errors
from cvcrc_cli.timeseries.panels.artifact import TrackedPanel

Flags = Mapping[str, Sequence[str] | bool]
"""Each flag's values, or whether a switch is on."""

_OF_COLUMNS = ("--feature", "--ignore", "--prediction", "--lower", "--upper")
_OF_TIME = ("--time", "--also-alpha")
_OF_MANY_MODELS = ("--method", "--bound", "--folds", "--fold-column")
_OF_MANY_GUARANTEES = ("--group", "--replicates", "--segment", "--weight")
_FORECASTS = "forecasts of series"
_TRACKED = "is tracked in time", "If the rows need no order, calibrate"
_OLD = "is from cvcrc 0.4 or earlier", "Calibrate again"


def require_one_target(artifact: Artifact) -> None:
    """A claim is about one number, or about a row's class."""
    if (kind := _kind(artifact)) not in (TargetType.VALUES, TargetType.CLASSES):
        raise OptionError(
            f"select is for one number or for classes, and not for {kind}.",
            "Calibrate on rows in no order, with one such --target and with --method split.",
        )
    if len(artifact.task.targets) > 1:
        raise _refusal(
            artifact,
            "has several targets, and a claim is about one.",
            "Calibrate the one to select by",
            _with_one_model(artifact),
        )


def require_one_model(artifact: Artifact) -> None:
    """The proof needs one model, and held-out rows that are exchangeable with new ones singly."""
    inputs, method = artifact.inputs, artifact.rule.method
    obstacles = [
        (not artifact.exchangeable, *_TRACKED),
        (inputs.has_groups, "has groups", "Keep one random row of each group, and calibrate"),
        (inputs.segment, "has segments", "Calibrate without them"),
        (method.has_folds, f"has {method.folds:,} folds", "Calibrate one model"),
        (artifact.rule.held_out.truth is None, "is from cvcrc 0.3 or earlier", "Calibrate again"),
    ]
    top = " --top N picks the N likeliest rows without one." * has_chances(artifact)
    for arises, what, fix in obstacles:
        if arises:
            cause = f"{what}, and select then has no guarantee.{top}"
            raise _refusal(artifact, cause, fix, _with_one_model(artifact))


def has_chances(artifact: Artifact) -> bool:
    return bool(artifact.models.distributions) or not artifact.task.target_type.numeric


def require_distribution(artifact: Artifact, flag: str) -> None:
    """`flag` asks for an estimate from each row's distribution."""
    task, method = artifact.task, artifact.rule.method
    if artifact.models.distributions:
        return
    if (kind := _kind(artifact)) != TargetType.VALUES:
        instead = "--alpha for other bounds" if task.target_type.numeric else "--probabilities"
        raise OptionError(
            f"{flag} is for the numbers of a table's rows, and not for {kind}.",
            f"Drop it, or use {instead}.",
        )
    why, fix = _OLD
    if not artifact.exchangeable:
        why, fix = _TRACKED
    elif task.score != "adaptive":
        why, fix = f"has the {task.score} score", "Calibrate with the adaptive one"
    flags = _without_time(artifact) | {"--score": ["adaptive"] * (method.design == "prefit")}
    if any([flags.pop("--lower", None), flags.pop("--upper", None)]) and not flags["--prediction"]:
        flags["--prediction"] = [f"{name}=COL" for name in task.targets]
        fix += ", with a column of point predictions for COL"
    if flags["--score"] and "--confidence" in _saved(artifact):
        flags["--method"] = ["split"]
    raise _refusal(artifact, f"{why}, so it has no distribution for {flag}.", fix, flags)


def require_errors(artifact: Artifact) -> Errors:
    """Those from which a total gets its interval."""
    if (kind := _kind(artifact)) != TargetType.VALUES:
        fixes = {
            TargetType.EVENTS: "Use `cvcrc predict` for the time of each event.",
            _FORECASTS: "Sum the history as you want it summed, and forecast that.",
        }
        raise OptionError(
            f"total sums the numbers of a table's rows, and is not for {kind}.",
            fixes.get(kind, "For an expected count, sum a column of --probabilities from predict."),
        )
    if artifact.errors:
        return artifact.errors
    why, fix = _OLD if artifact.exchangeable else _TRACKED
    harm = "which saved too little for a total"
    if not artifact.exchangeable:
        harm = "where errors come in runs and do not cancel in a total"
    raise _refusal(artifact, f"{why}, {harm}.", fix, _without_time(artifact))


def require_rows_with_features(artifact: Artifact) -> None:
    """Those that `--importance` can shuffle."""
    if _kind(artifact) == _FORECASTS:
        raise OptionError(f"--importance is not for {_FORECASTS}.", "Drop --importance.")
    require_features(artifact.inputs, artifact.task)


def own_alpha(artifact: Artifact, share_of: str) -> Fraction:
    """The artifact's alpha, for a job that needs it to be a share of something."""
    if not artifact.loss.counts_misses:
        raise OptionError(
            f"This artifact's alpha is a mean of the loss {quoted(artifact.loss.name)}, and not a "
            "share of rows.",
            f"Give the share of {share_of}, as in --alpha 0.1.",
        )
    return artifact.rule.alpha


def require_only(output: OutputOptions, fields: str, reason: str) -> None:
    """Refuse any other field of the output. Only a caller in Python can give one."""
    given = [flag[2:].replace("-", "_") for flag in flags_of(output)]
    if others := [name for name in given if name not in fields.split()]:
        raise OptionError(f"{reason}, so its output takes no {' and '.join(others)}.")


def _saved(artifact: Artifact) -> dict[str, tuple[str, ...]]:
    return artifact.options or {}


def _kind(artifact: Artifact) -> str:
    return _FORECASTS if isinstance(artifact, TrackedPanel) else artifact.task.target_type


def _refusal(artifact: Artifact, cause: str, fix: str, flags: Flags) -> OptionError:
    """Its command has calibration's own options, but where these flags differ."""
    dropped = (*_OF_COLUMNS, *_OF_TIME, *["--folds"] * (not artifact.exchangeable))
    saved = {flag: own or True for flag, own in _saved(artifact).items() if flag not in dropped}
    every: Flags = {
        "--target": [],
        "--missing": artifact.inputs.conventions.missing,
        "--alpha": [f"{float(artifact.rule.alpha):.6g}"] * artifact.loss.counts_misses,
        **saved,
        "--id": artifact.inputs.ids,
        "--model": [artifact.model_name] * (artifact.model_name != "auto"),
        "--param": [f"{key}={value}" for key, value in artifact.report["params"].items()],
        "--prefit": _is_prefit(artifact),
        **flags,
    }
    words = ["cvcrc calibrate DATA"]
    for flag, values in every.items():
        if isinstance(values, bool):
            words += [flag] * values
        else:
            words += [f"{flag} {_for_a_shell(value)}" for value in values]
    reading = " and any options that it needs to be read" * (artifact.options is None)
    return OptionError(
        f"This artifact {cause}",
        f"{fix}, with your table for DATA{reading}:\n    {' '.join(words)}",
    )


def _without_time(artifact: Artifact) -> dict[str, Sequence[str] | bool]:
    """The same calibration, of rows in no order."""
    task, inputs = artifact.task, artifact.inputs
    return {
        "--target": task.targets,
        **_columns(artifact, dropped=[]),
        "--group": list(filter(None, [inputs.group])),
        "--replicates": inputs.replicates,
        "--segment": inputs.segmentation.columns,
        **_declared(artifact, task.targets),
    }


def _with_one_model(artifact: Artifact) -> Flags:
    """The calibration of one model for the first target, on the same columns."""
    task, folds = artifact.task, _saved(artifact).get("--fold-column", ())
    return {
        **dict.fromkeys((*_OF_MANY_MODELS, *_OF_MANY_GUARANTEES), False),
        "--target": task.targets[:1],
        "--task": [str(task.target_type)] * (task.target_type is TargetType.CLASSES),
        **_columns(artifact, dropped=[*task.targets[1:], artifact.inputs.group, *folds]),
        **_declared(artifact, task.targets[:1]),
        "--method": ["split"],
    }


def _declared(artifact: Artifact, targets: Sequence[str]) -> Flags:
    """What was declared about these targets' sets."""
    declared = artifact.task.description()
    ranges = [(name, ends) for name, ends in declared["ranges"].items() if name in targets]
    return {
        "--range": [f"{name}={low:.15g}:{high:.15g}" for name, (low, high) in ranges],
        "--side": [declared["side"]] * (declared["side"] != "both"),
        "--whole": declared["whole"],
    }


def _is_prefit(artifact: Artifact) -> bool:
    return artifact.rule.method.design in ("prefit", "rescaled") and not artifact.inputs.given


def _columns(artifact: Artifact, dropped: list[str | None]) -> dict[str, Sequence[str]]:
    """The options that give the same features, once some columns have lost their part."""
    given = artifact.inputs.given
    outputs = [name for name in artifact.task.outputs if name not in dropped]
    return {
        **(_given_columns(artifact, outputs) if given else _features(artifact, dropped)),
        "--categorical": _saved(artifact).get("--categorical") or _coded_categories(artifact),
        "--text": artifact.report["text_features"],
    }


def _for_a_shell(text: str) -> str:
    """Always in quotes, by which a message that is reworded for Python knows a value too."""
    return "'" + text.replace("'", r"'\''") + "'"


def _features(artifact: Artifact, dropped: list[str | None]) -> dict[str, list[str]]:
    """The columns to learn from, or those to leave out if they are fewer."""
    report = artifact.report
    features = [name for name in report["features"] if name != report["time"]]
    others = [*report["ignored"], *dropped, report["time"]]
    unused = [name for name in dict.fromkeys(others) if name and name not in features]
    return {"--ignore": unused} if len(unused) < len(features) else {"--feature": features}


def _coded_categories(artifact: Artifact) -> list[str]:
    """The categories that would be read as numbers unless they were named."""
    return [
        column.name
        for column in artifact.inputs.features
        if column.kind is Kind.CATEGORY and all(re.fullmatch(r"[-\d.]+", v) for v in column.levels)
    ]


def _given_columns(artifact: Artifact, outputs: Sequence[str]) -> dict[str, list[str]]:
    """By option, the columns that hold these first outputs' predictions. Each is moved to see."""
    columns = artifact.inputs.features
    predicted = artifact.models.predict(Features(np.eye(len(columns) + 1, k=-1)[:, :-1], columns))
    results = {"--prediction": predicted.centres[0]}
    if predicted.offsets is not None:
        below, above = np.hsplit(predicted.offsets, 2)
        results |= {
            "--lower": predicted.centres[0] + below,
            "--upper": predicted.centres[0] + above,
        }
    return {
        flag: [
            f"{outputs[output]}={columns[column].name}"
            for column, output in np.argwhere((values[1:] - values[0])[:, : len(outputs)] == 1)
        ]
        for flag, values in results.items()
    }
