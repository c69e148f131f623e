"""Repeated calibrations on fresh tables, through the public API and with the default seed."""

import zlib
from dataclasses import dataclass

import numpy as np

import cvcrc_cli as cv
from cvcrc_cli.models.fitted.preprocessing import Pipeline, Preprocessor
from cvcrc_cli.models.fitted.stages import Affine
from cvcrc_cli.models.learners.base import Fit, Learner
from tests.support import SERIAL, calibrate


@dataclass
class Simulation:
    reports: list

    def values(self, *path):
        values = self.reports
        for key in path:
            values = [value[key] for value in values]
        return np.array(values)

    def risk_is_under(self, alpha, *path):
        """Some rules spend all of alpha, so the mean may exceed it by its sampling error."""
        return self.values(*path, "risk").mean() <= alpha + 2 * self.standard_error(*path)

    def risk_is_near(self, expected):
        return abs(self.risk - expected) <= 2 * self.standard_error()

    def standard_error(self, *path):
        risks = self.values(*path, "risk")
        return risks.std() / len(risks) ** 0.5

    @property
    def risk(self):
        return self.values("risk").mean()

    @property
    def size(self):
        return self.values("inefficiency").mean()


def simulate(table, rows, runs=100, test_rows=200, **options):
    reports = []
    for run in range(runs):
        artifact = calibrate(table(rows, 2 * run), **options)
        reports.append(cv.evaluate(artifact, table(test_rows, 2 * run + 1), compute=SERIAL))
    return Simulation(reports)


class Erratic(Learner):
    """Any change to the training set gives an unrelated model, and now and then a wild one."""

    def learn(self, training):
        random = np.random.default_rng(zlib.crc32(training.targets.tobytes()))
        preprocessor, outputs = Preprocessor.fit(training.features), training.targets.shape[1]
        weights = random.standard_cauchy((len(preprocessor.centre), outputs)) * 0.05
        return Fit(Pipeline(preprocessor, Affine(weights, np.zeros(outputs))))


class Parity(Learner):
    """Flips between two far-apart answers with the count of positive targets."""

    def learn(self, training):
        preprocessor, side = (
            Preprocessor.fit(training.features),
            (training.targets > 0).sum(axis=0) % 2,
        )
        weights = np.zeros((len(preprocessor.centre), len(side)))
        return Fit(Pipeline(preprocessor, Affine(weights, 4.0 * side - 2)))
