"""A model that was trained elsewhere, so that no row is needed to train it."""

from dataclasses import dataclass, replace

import numpy as np

from cvcrc_cli.basics.arrays import Floats
from cvcrc_cli.basics.captured_output import captured_output
from cvcrc_cli.basics.notes import Notes
from cvcrc_cli.basics.options import Compute, MethodOptions
from cvcrc_cli.basics.schema import Features
from cvcrc_cli.conformal.folds import TRAIN_ONLY
from cvcrc_cli.conformal.levels import Budget
from cvcrc_cli.conformal.methods import Sizes
from cvcrc_cli.conformal.predictions import RawPredictions
from cvcrc_cli.models.designs.base import Design, FoldFit, Layout, Outcome, Work, pass_on_notes
from cvcrc_cli.models.designs.refits import Refits
from cvcrc_cli.models.fitted.base import Model
from cvcrc_cli.models.fitted.ensemble import FoldModels
from cvcrc_cli.models.learners.base import SCALE_ROWS
from cvcrc_cli.models.scale_fitting import fit_scale


@dataclass(frozen=True)
class GivenIntervals(FoldModels):
    """One model, whose predictions come with intervals of their own."""

    offsets: Model
    """It gives the lower ends and then the upper ends, less the predictions."""

    def predict(self, features: Features) -> RawPredictions:
        return replace(super().predict(features), offsets=self.offsets.predict(features))


class Prefit(Design):
    """Its learner learns nothing. It only finds out how the model takes these rows."""

    name = "prefit"
    models = GivenIntervals

    @classmethod
    def layout(cls, sizes: Sizes, options: MethodOptions, budget: Budget) -> Layout:
        return 1, sizes.units

    def heavy_fits(self, folds: int) -> int:
        return 0

    def fit(self, work: Work, compute: Compute, notes: Notes) -> FoldFit:
        with captured_output() as warnings:
            fit = work.learner.learn(work.data)
        parts = (fit.model,), ()
        models = GivenIntervals(*parts, fit.offsets) if fit.offsets else FoldModels(*parts)
        if fit.out_of_sample is None:
            predicted = models.predict(work.data.features)
        else:
            predicted = RawPredictions(fit.out_of_sample[None], np.ones((1, 1, 1)))
        pass_on_notes([Outcome(models, predicted, fit.notes, tuple(warnings))], notes)
        return FoldFit(models, predicted.take(work.folds != TRAIN_ONLY))


@dataclass(frozen=True)
class RescaledModel(FoldModels):
    """One model, with a scale for each fold."""

    @property
    def count(self) -> int:
        return len(self.scales)

    def centres(self, features: Features) -> Floats:
        return super().centres(features).repeat(self.count, axis=0)


class Rescaled(Design):
    """The model has seen none of the rows, so each fold's scale is learned from the others."""

    name = "rescaled"
    models = RescaledModel

    @classmethod
    def layout(cls, sizes: Sizes, options: MethodOptions, budget: Budget) -> Layout | None:
        return Refits.layout(sizes, options, budget)

    @np.errstate(all="ignore")
    def fit(self, work: Work, compute: Compute, notes: Notes) -> FoldFit:
        trained = Prefit().fit(replace(work, folds=np.zeros_like(work.folds)), compute, notes)
        data, scales, parts = work.data, [], []
        centres = trained.held_out.centres
        for fold, rows in zip(work.single_folds, work.members, strict=True):
            others = work.rows_without(fold)[:SCALE_ROWS]
            scales.append(fit_scale(work.score, data.take(others), centres[0, others])[0])
            parts.append(scales[-1].with_scales(data.features.take(rows), centres[:, rows]))
        learned = FoldModels.joined(scales)
        models = RescaledModel(
            trained.models.models, learned.scales, distributions=learned.distributions
        )
        return FoldFit(models, work.in_order(parts))
