"""Refusing an artifact that cannot give what is asked, with the command for one that can."""

import re
from collections.abc import Mapping, Sequence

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
                f"{fix}, with your table for DATA:\n    {_with_one_model(artifact)}",
            )
    if artifact.rule.held_out.truth is None:
        raise OptionError(
            "This artifact is from cvcrc 0.3 or earlier, which saved too little for select.",
            f"Calibrate again, with your table for DATA:\n    {_with_one_model(artifact)}",
        )


def require_distribution(artifact: Artifact, flag: str) -> None:
    """`flag` asks for an estimate from each row's distribution."""
    task, inputs, method = artifact.task, artifact.inputs, artifact.rule.method
    if artifact.models.distributions:
        return
    kind = "forecasts of series" if isinstance(artifact, TrackedPanel) else task.target_type
    if kind != TargetType.VALUES:
        instead = "--alpha for other bounds" if task.target_type.numeric else "--probabilities"
        raise OptionError(
            f"{flag} is for the numbers of a table's rows, and not for {kind}.",
            f"Drop it, or use {instead}.",
        )
    why, fix = "is from cvcrc 0.4 or earlier", "Calibrate again"
    if not artifact.exchangeable:
        why, fix = "is tracked in time", "If the rows need no order, calibrate"
    elif task.score != "adaptive":
        why, fix = f"has the {task.score} score", "Calibrate with the adaptive one"
    declared = task.description()
    ranges = declared["ranges"].items()
    options = {
        "--target": task.targets,
        **_columns(artifact, dropped=[]),
        "--group": list(filter(None, [inputs.group])),
        "--segment": inputs.segmentation.columns,
        "--range": [f"{name}={low:.15g}:{high:.15g}" for name, (low, high) in ranges],
        "--side": [declared["side"]] * (declared["side"] != "both"),
    }
    if options.pop("--lower", None) and options.pop("--upper") and not options["--prediction"]:
        options["--prediction"] = [f"{name}=COL" for name in task.targets]
        fix += ", with a column of point predictions for COL"
    switches = {"--whole": declared["whole"], "--replicates": inputs.replicates}
    switches |= {"--prefit": _is_prefit(artifact), "--score adaptive": method.design == "prefit"}
    raise OptionError(
        f"This artifact {why}, so it has no distribution for {flag}.",
        f"{fix}, with your table for DATA:\n    {_command(artifact, options, switches)}",
    )


def _with_one_model(artifact: Artifact) -> str:
    """The calibration of one model for the first target, on the same columns."""
    task, is_prefit = artifact.task, _is_prefit(artifact)
    options = {
        "--target": task.targets[:1],
        "--task": [str(task.target_type)] * (task.target_type is TargetType.CLASSES),
        **_columns(artifact, dropped=[*task.targets[1:], artifact.inputs.group]),
    }
    return _command(artifact, options, {"--prefit": is_prefit, "--method split": not is_prefit})


def _is_prefit(artifact: Artifact) -> bool:
    return artifact.rule.method.design in ("prefit", "rescaled") and not artifact.inputs.given


def _columns(artifact: Artifact, dropped: list[str | None]) -> dict[str, Sequence[str]]:
    """The options that give the same features, once some columns have lost their part."""
    given = artifact.inputs.given
    outputs = [name for name in artifact.task.outputs if name not in dropped]
    return {
        **(_given_columns(artifact, outputs) if given else _features(artifact, dropped)),
        "--categorical": _coded_categories(artifact),
    }


def _command(
    artifact: Artifact, options: Mapping[str, Sequence[str]], switches: Mapping[str, bool]
) -> str:
    """A calibration with the artifact's model and alpha. The table's name was not saved."""
    options = {
        **options,
        "--id": artifact.inputs.ids,
        "--missing": artifact.inputs.conventions.missing,
        "--model": [artifact.model_name] * (artifact.model_name != "auto"),
        "--param": [f"{key}={value}" for key, value in artifact.report["params"].items()],
    }
    words = [
        f"{flag} {_for_a_shell(value)}" for flag, values in options.items() for value in values
    ]
    if artifact.loss.counts_misses:
        words.append(f"--alpha {float(artifact.rule.alpha):.6g}")
    return " ".join(["cvcrc calibrate DATA", *words, *filter(switches.get, switches)])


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
