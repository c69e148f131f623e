"""What `select` claims of each row, and how sure the models are of it."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from cvcrc_cli.basics.arrays import Bools, Floats, Ints
from cvcrc_cli.basics.errors import OptionError, listed, quoted
from cvcrc_cli.basics.options import SelectOptions, exact
from cvcrc_cli.calibration.prediction.estimates import estimates_of
from cvcrc_cli.calibration.prediction.issuing import Issued
from cvcrc_cli.calibration.tasks.base import Task
from cvcrc_cli.conformal.distribution import Estimates
from cvcrc_cli.conformal.predictions import RawPredictions
from cvcrc_cli.tables.cells.words import match_words

_ROUNDING = 1e-10
"""A prediction's last bits depend on the size of its batch, and must not break a tie."""


@dataclass(frozen=True)
class Claim(ABC):
    text: str

    @abstractmethod
    def confidences(self, predicted: RawPredictions, doubt: float = 0.0) -> Floats:
        """Higher where the claim is likelier, less a share `doubt` of what they come from."""

    @abstractmethod
    def chances(self, task: Task[Any], issued: Issued) -> Floats:
        """The claim's estimated chance, which allows for any feature that a row lacks."""

    @abstractmethod
    def holds(self, truth: Floats, predicted: RawPredictions) -> Bools:
        """For each row of the one target's truth."""

    def lowest_confidences(self, task: Task[Any], issued: Issued) -> Floats:
        """For new rows, which must not beat a held-out row by rounding or by lacking a feature."""
        raw, filled = issued.predicted.raw, issued.filled
        confidences = self.confidences(raw, _ROUNDING)
        if not filled:
            return confidences
        if raw.distributions or not task.target_type.numeric:
            others = [self.chances(task, issued)[filled.rows] * (1 - _ROUNDING)]
        else:
            others = [self.confidences(each, _ROUNDING) for each in filled.predictions]
        confidences[filled.rows] = np.min([confidences[filled.rows], *others], axis=0)
        return confidences


@dataclass(frozen=True)
class _Beyond(Claim):
    limit: float
    side: int
    """1 for above the limit, and -1 for below it."""

    def confidences(self, predicted: RawPredictions, doubt: float = 0.0) -> Floats:
        """The claim's chance, or else the prediction's lead in the scale of the errors."""
        if predicted.distributions:
            return self._chances(predicted.estimates()) * (1 - doubt)
        centres = predicted.centres[0, :, 0]
        scales = predicted.scales_below if self.side > 0 else predicted.scales
        lead = self.side * (centres - self.limit) - doubt * (np.abs(centres) + abs(self.limit))
        return np.asarray(lead / scales[0, :, 0])

    def chances(self, task: Task[Any], issued: Issued) -> Floats:
        return self._chances(estimates_of(task, issued))

    def _chances(self, estimates: Estimates) -> Floats:
        chances = estimates.chances_above if self.side > 0 else estimates.chances_below
        return chances(np.array(self.limit))[:, 0]

    def holds(self, truth: Floats, predicted: RawPredictions) -> Bools:
        return np.asarray(self.side * truth > self.side * self.limit)


@dataclass(frozen=True)
class _IsClass(Claim):
    index: int | None
    """None stands for each row's likeliest class."""

    def confidences(self, predicted: RawPredictions, doubt: float = 0.0) -> Floats:
        chances = predicted.centres[0, np.arange(len(predicted)), self._claimed(predicted)]
        return np.asarray(chances - doubt)

    def chances(self, task: Task[Any], issued: Issued) -> Floats:
        raw, filled = issued.predicted.raw, issued.filled
        chances = raw.centres.mean(axis=0)
        if filled:
            chances[filled.rows] = np.mean([each.centres for each in filled.predictions], (0, 1))
        return np.asarray(chances[np.arange(len(raw)), self._claimed(raw)])

    def holds(self, truth: Floats, predicted: RawPredictions) -> Bools:
        return np.asarray(truth == self._claimed(predicted))

    def _claimed(self, predicted: RawPredictions) -> Ints | int:
        return predicted.centres.mean(axis=0).argmax(axis=1) if self.index is None else self.index


def claim_for(task: Task[Any], options: SelectOptions) -> Claim:
    """The claim that the options make of a task's one target, which is a number or a class."""
    target = quoted(task.targets[0])
    limit = options.below if options.above is None else options.above
    if task.target_type.numeric:
        if limit is None:
            raise OptionError(
                f"{target} is a number, so select needs a limit for it"
                f"{'' if options.class_name is None else ', and takes no --class'}.",
                "Use --above X or --below X.",
            )
        word, side = ("below", -1) if options.above is None else ("above", 1)
        value = float(exact(limit, f"--{word}"))
        return _Beyond(f"{target} is {word} {value:.15g}", value, side)
    if limit is not None:
        raise OptionError(
            f"--above and --below are for a number, and {target} holds classes.",
            "Use --class NAME, or nothing to claim that the predicted class is right.",
        )
    if options.class_name is None:
        return _IsClass(f"{target} is the predicted class", None)
    index = int(match_words([str(options.class_name)], task.outputs, loosely=True)[0])
    if index == len(task.outputs):
        raise OptionError(
            f"--class names {quoted(options.class_name)}, which calibration never saw in {target}.",
            f"Use one of {listed(task.outputs)}.",
        )
    return _IsClass(f"{target} is {quoted(task.outputs[index])}", index)
