"""Fitting the effects in turn, each to what the others and a linear fit leave over.

Each effect thus has a penalty of its own, so a useless column does not hold back a useful one.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from cvcrc_cli.basics.arrays import Floats, Ints
from cvcrc_cli.basics.outliers import drawn_in
from cvcrc_cli.basics.schema import Features, Kind
from cvcrc_cli.models.fitted.effects import Effect, Stacked, beside
from cvcrc_cli.models.fitted.preprocessing import MOST_LEVELS, NO_COLUMN, Preprocessor
from cvcrc_cli.models.learners.base import Fit, Learner, TrainingSet
from cvcrc_cli.models.learners.effects.levels import JUDGED_ROWS, LevelMeans, rare_rows
from cvcrc_cli.models.learners.effects.texts import TextRidge
from cvcrc_cli.models.learners.smoothing.columns import LOG_OFFSET
from cvcrc_cli.models.learners.smoothing.leave_one_out import LeaveOneOut
from cvcrc_cli.models.learners.smoothing.soft_ridge import Penalties, SoftRidge

_LINEAR_PENALTIES = Penalties(np.logspace(-2, 3, 6), sharpness=60.0)
Smoother = Callable[[Floats], tuple[Effect, Floats]]
"""From residuals to their effect, with its out-of-sample values."""


@dataclass(frozen=True)
class WideColumns:
    """The texts and the rare levels of one training set."""

    training: TrainingSet
    narrow: Features
    """The features, in which no rare level gets a column."""
    levels: list[Smoother]
    texts: list[Smoother]

    @classmethod
    def of(cls, training: TrainingSet, rows: Ints, texts: list[TextRidge]) -> "WideColumns | None":
        """None if it has neither. `texts` are of a table in which it has these rows."""
        features, levels = training.features, list[Smoother]()
        values = features.values
        for source, column in enumerate(features.columns):
            may_be_wide = column.kind is Kind.CATEGORY and len(column.levels) > MOST_LEVELS
            if may_be_wide and len(rare := rare_rows(values[:, source])):
                values = values if levels else values.copy()
                values[rare, source] = NO_COLUMN
                levels.append(LevelMeans(training, source, rare).fit)
        if not (levels or texts):
            return None
        leave_one_out = LeaveOneOut.of(training.target_type.numeric, training.groups)
        of_texts: list[Smoother] = [partial(text.fit, rows, leave_one_out) for text in texts]
        return cls(training, features.with_values(values), levels, of_texts)

    def fit(self, targets: Floats) -> tuple[tuple[Effect, ...], Floats]:
        """The effects, and their out-of-sample sum."""
        matrix = Preprocessor.fit_without_outliers(self.narrow).transform(self.narrow)
        first, others = np.split(matrix, [JUDGED_ROWS])
        numeric, groups = self.training.target_type.numeric, self.training.groups[: len(first)]
        line = SoftRidge(first, LeaveOneOut.of(numeric, groups))
        effects, parts = dict[Smoother, Effect](), dict[Smoother, Floats]()
        # A text is dear to fit, so it has just one turn.
        for turns in filter(None, [self.levels, [*self.levels, *self.texts], self.levels]):
            left = targets - sum(parts.values())
            left -= left[: len(first)].mean(axis=0)
            weights, left[: len(first)] = line.fit(left[: len(first)], _LINEAR_PENALTIES)
            left[len(first) :] -= (others - line.means) @ weights
            for smoother in turns:
                left += parts.get(smoother, 0.0)
                effects[smoother], parts[smoother] = smoother(left)
                left -= parts[smoother]
        return tuple(effects.values()), np.sum(list(parts.values()), axis=0)


def text_ridges(table: TrainingSet) -> list[TextRidge]:
    columns = enumerate(table.features.columns)
    return [TextRidge(table, source) for source, column in columns if column.kind is Kind.TEXT]


class OnEffects(Learner):
    """A learner that gets the out-of-sample effects of any wide columns as further features."""

    def learn_from_any_columns(self, training: TrainingSet) -> Fit:
        if not (wide := WideColumns.of(training, np.arange(len(training)), text_ridges(training))):
            return self.learn(training)
        targets = training.targets
        effects, sums = wide.fit(
            _in_two_views(targets) if training.target_type.numeric else targets
        )
        fit = self.learn(replace(training, features=beside(wide.narrow, sums)))
        return replace(fit, model=Stacked(effects, fit.model))


def _in_two_views(targets: Floats) -> Floats:
    """The targets with far ones drawn in, and the logarithms of those that are never negative."""
    positive = targets[:, (targets.min(axis=0) >= 0) & targets.any(axis=0)]
    logarithms = np.log(positive + LOG_OFFSET * positive.mean(axis=0))
    return np.hstack([drawn_in(targets - np.median(targets, axis=0)), logarithms])
