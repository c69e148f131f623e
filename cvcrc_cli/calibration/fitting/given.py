"""Predictions that are already in the table, as a model that only puts them in order."""

from typing import Any

import numpy as np

from cvcrc_cli.basics.arrays import Floats
from cvcrc_cli.basics.errors import OptionError, listed, quoted
from cvcrc_cli.basics.notes import Notes
from cvcrc_cli.basics.schema import TargetType
from cvcrc_cli.conformal.spaces import Space
from cvcrc_cli.models.fitted.stages import Affine, OnRawFeatures
from cvcrc_cli.models.learners import GIVEN
from cvcrc_cli.models.learners.base import Fit, Learner, TrainingSet
from cvcrc_cli.tables.cells.words import match_words
from cvcrc_cli.tables.names import Names
from cvcrc_cli.tables.roles import Roles


class Given(Learner):
    """It learns nothing from the rows. The options say which column is for which output."""

    def __init__(self, task: Space[Any], roles: Roles, notes: Notes) -> None:
        super().__init__(GIVEN, {}, 0)
        self.task, self.roles, self.notes = task, roles, notes

    def learn(self, training: TrainingSet) -> Fit:
        chosen = {option: self._choosing(option) for option in self.roles.given}
        centres, intercept = chosen.get("--prediction"), np.zeros(len(self.task.outputs))
        ends = [chosen[option] for option in ("--lower", "--upper") if option in chosen]
        if centres is None:
            centres = np.mean(ends, axis=0)
        elif self.task.target_type is TargetType.CLASSES:
            self._fill_in_classes(centres, intercept)
        offsets = None
        if ends:
            weights = np.hstack([ends[0] - centres, ends[-1] - centres])
            offsets = OnRawFeatures(Affine(weights, np.zeros(weights.shape[1])))
        return Fit(OnRawFeatures(Affine(centres, intercept)), offsets=offsets)

    def _choosing(self, option: str) -> Floats:
        """Features by outputs: 1 where the option names that column for that output."""
        outputs, columns = self.task.outputs, self.roles.given_columns
        places = self._places(option)
        if self.task.target_type is not TargetType.CLASSES and len(places) != len(outputs):
            lacking = [name for place, name in enumerate(outputs) if place not in places]
            raise OptionError(
                f"Each target needs a column of its own from {option}, and {listed(lacking)} "
                f"{'has' if len(lacking) == 1 else 'have'} none.",
                f"Add {option} {quoted(f'{lacking[0]}=COL')}, with that column's name for COL.",
            )
        weights = np.zeros((len(columns), len(outputs)))
        weights[[columns.index(column) for _, column in self.roles.given[option]], places] = 1.0
        return weights

    def _fill_in_classes(self, weights: Floats, intercept: Floats) -> None:
        outputs, unnamed = self.task.outputs, np.flatnonzero(~weights.any(axis=0))
        if (len(unnamed), len(outputs)) == (1, 2):
            weights[:, unnamed[0]], intercept[unnamed[0]] = -weights.sum(axis=1), 1.0
        elif len(unnamed):
            names = [outputs[index] for index in unnamed]
            self.notes.warn(
                f"No column gives the probability of {listed(names)}, so it is taken to be 0. "
                f"If one does, add --prediction {quoted(f'{names[0]}=COL')}."
            )

    def _places(self, option: str) -> list[int]:
        """Which output each of an option's columns is for."""
        outputs, places = self.task.outputs, list[int]()
        for index, (name, column) in enumerate(self.roles.given[option]):
            if name is None and self.task.target_type is TargetType.CLASSES:
                raise OptionError(
                    f"--prediction {quoted(column)} does not say which class it is the "
                    "probability of.",
                    "Put the class before it, as in --prediction "
                    f"{quoted(f'{outputs[-1]}={column}')}. The classes are {listed(outputs)}.",
                )
            if name is None:
                place = min(index, len(outputs) - 1)
            else:
                place = int(match_words([Names(outputs).find(name) or name], outputs)[0])
            if place == len(outputs):
                raise OptionError(
                    f"{option} says that {quoted(column)} is for {quoted(name)}, which is no "
                    "target.",
                    f"Before the =, write one of {listed(outputs)}.",
                )
            if place in places:
                first = self.roles.given[option][places.index(place)][1]
                fix = "Keep one of them."
                if option == "--prediction" and self.task.target_type.numeric:
                    fix += (
                        " If they are an interval's ends, use "
                        f"--lower {quoted(first)} --upper {quoted(column)} in place of both."
                    )
                raise OptionError(
                    f"{option} names two columns for {quoted(outputs[place])}: "
                    f"{listed([first, column])}.",
                    fix,
                )
            places.append(place)
        return places
