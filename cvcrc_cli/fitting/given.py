"""Predictions that are already in the table, as a model that only puts them in order."""

import numpy as np

from cvcrc_cli.errors import OptionError, counted, listed, quoted
from cvcrc_cli.fitting.preparing import PreparedData
from cvcrc_cli.models.frozen.ensemble import FoldModels
from cvcrc_cli.models.frozen.stages import Affine, OnRawFeatures
from cvcrc_cli.models.learners.base import Outcome
from cvcrc_cli.tables.cells.words import match_words
from cvcrc_cli.tables.names import Names


def given_model(prepared: PreparedData) -> FoldModels:
    outputs, places = prepared.task.outputs, _places(prepared)
    weights, intercept = np.eye(len(outputs))[places], np.zeros(len(outputs))
    if prepared.task.outcome is not Outcome.CLASSES:
        if len(places) != len(outputs):
            raise OptionError(
                f"There are {counted(len(outputs), 'target')} and "
                f"{counted(len(places), '--prediction column')}.",
                "Give one for each target, in order or as TARGET=COL.",
            )
    elif (len(places), len(outputs)) == (1, 2):
        weights[0, 1 - places[0]], intercept[1 - places[0]] = -1.0, 1.0
    elif unnamed := [name for index, name in enumerate(outputs) if index not in places]:
        prepared.table.notes.warn(f"No --prediction names {listed(unnamed)}: its probability is 0.")
    return FoldModels((OnRawFeatures(Affine(weights, intercept)),), ())


def _places(prepared: PreparedData) -> list[int]:
    """Which output each prediction column is for."""
    outputs, places = prepared.task.outputs, []
    for index, (name, column) in enumerate(prepared.roles.predictions):
        if name is None and prepared.task.outcome is Outcome.CLASSES:
            raise OptionError(
                f"--prediction {quoted(column)} does not say which class it is the probability of.",
                f"Write CLASS=COL, with a class among {listed(outputs)}.",
            )
        if name is None:
            place = min(index, len(outputs) - 1)
        else:
            place = int(match_words([Names(outputs).find(name) or name], outputs)[0])
        if place == len(outputs) or place in places:
            raise OptionError(
                f"--prediction {quoted(column)} is for no target, or for one that has a column.",
                f"Give one column for each of {listed(outputs)}.",
            )
        places.append(place)
    return places
