"""Refusing an artifact with which `select` has no guarantee, and saying how to make one."""

import re

import numpy as np

from cvcrc_cli.basics.errors import OptionError
from cvcrc_cli.basics.schema import Features, Kind, TargetType
from cvcrc_cli.calibration.artifact import Artifact
from cvcrc_cli.timeseries.panels.artifact import TrackedPanel


def require_one_model(artifact: Artifact) -> None:
    """The proof needs one model, and held-out rows that are exchangeable with new ones singly."""
    task, inputs, method = artifact.task, artifact.inputs, artifact.rule.method
    kind = "forecasts of series" if isinstance(artifact, TrackedPanel) else task.target_type
    if kind not in (TargetType.VALUES, TargetType.CLASSES):
        raise OptionError(
            f"select is for one number or for classes, and not for {kind}.",
            "Calibrate on rows in no order, with one such --target and with --method split.",
        )
    obstacles = [
        (not artifact.exchangeable, "is tracked in time", "If the rows need no order, calibrate"),
        (inputs.has_groups, "has groups", "Keep one random row of each group, and calibrate"),
        (len(task.targets) > 1, "has several targets", "Calibrate the one to select by"),
        (inputs.segment, "has segments", "Calibrate without them"),
        (method.has_folds, f"has {method.folds:,} folds", "Calibrate one model"),
    ]
    for arises, what, fix in obstacles:
        if arises:
            raise OptionError(
                f"This artifact {what}, and select then has no guarantee.",
                f"{fix}, with your table for DATA:\n    {_command(artifact)}",
            )
    if artifact.rule.held_out.truth is None:
        raise OptionError(
            "This artifact is from cvcrc 0.3 or earlier, which saved too little for select.",
            f"Calibrate again, with your table for DATA:\n    {_command(artifact)}",
        )


def _command(artifact: Artifact) -> str:
    """The calibration of one model on the same columns. The table's name was not saved."""
    task, inputs, report = artifact.task, artifact.inputs, artifact.report
    options = {
        "--target": task.targets[:1],
        "--task": [str(task.target_type)] * (task.target_type is TargetType.CLASSES),
        **(_given_columns(artifact) if inputs.given else _features(artifact)),
        "--categorical": _coded_categories(artifact),
        "--id": inputs.ids,
        "--missing": inputs.conventions.missing,
        "--model": [artifact.model_name] * (artifact.model_name != "auto"),
        "--param": [f"{key}={value}" for key, value in report["params"].items()],
    }
    words = [
        f"{flag} {_for_a_shell(value)}" for flag, values in options.items() for value in values
    ]
    if artifact.loss.counts_misses:
        words.append(f"--alpha {float(artifact.rule.alpha):.6g}")
    is_trained = artifact.rule.method.design == "prefit" and not inputs.given
    words.append("--prefit" if is_trained else "--method split")
    return " ".join(["cvcrc calibrate DATA", *words])


def _for_a_shell(text: str) -> str:
    """Always in quotes, by which a message that is reworded for Python knows a value too."""
    return "'" + text.replace("'", r"'\''") + "'"


def _features(artifact: Artifact) -> dict[str, list[str]]:
    """The columns to learn from, or those to leave out if they are fewer."""
    inputs, report = artifact.inputs, artifact.report
    features = [name for name in report["features"] if name != report["time"]]
    others = [*report["ignored"], *artifact.task.targets[1:], inputs.group, report["time"]]
    unused = [name for name in dict.fromkeys(others) if name and name not in features]
    return {"--ignore": unused} if len(unused) < len(features) else {"--feature": features}


def _coded_categories(artifact: Artifact) -> list[str]:
    """The categories that would be read as numbers unless they were named."""
    return [
        column.name
        for column in artifact.inputs.features
        if column.kind is Kind.CATEGORY and all(re.fullmatch(r"[-\d.]+", v) for v in column.levels)
    ]


def _given_columns(artifact: Artifact) -> dict[str, list[str]]:
    """By option, the columns that hold the first target's predictions. Each is moved to see."""
    task, columns = artifact.task, artifact.inputs.features
    predicted = artifact.models.predict(Features(np.eye(len(columns) + 1, k=-1)[:, :-1], columns))
    results = {"--prediction": predicted.centres[0]}
    if predicted.offsets is not None:
        below, above = np.hsplit(predicted.offsets, 2)
        results |= {
            "--lower": predicted.centres[0] + below,
            "--upper": predicted.centres[0] + above,
        }
    outputs = task.outputs if task.target_type is TargetType.CLASSES else task.outputs[:1]
    return {
        flag: [
            f"{outputs[output]}={columns[column].name}"
            for column, output in np.argwhere((values[1:] - values[0])[:, : len(outputs)] == 1)
        ]
        for flag, values in results.items()
    }
