"""The pretrained Chronos-2, averaged with the built-in forecaster.

The two err differently, so their mean is better than either. Chronos-2's quantiles also say how
uncertain each side of a forecast is.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cvcrc_cli.basics.arrays import Bools, Floats, Ints, rows_by_value
from cvcrc_cli.basics.errors import OptionError, listed
from cvcrc_cli.basics.notes import Notes
from cvcrc_cli.basics.options import Compute, ModelOptions, Settings
from cvcrc_cli.basics.parallel import with_bar
from cvcrc_cli.basics.schema import Column, Kind
from cvcrc_cli.basics.threads import map_in_order, worker_count
from cvcrc_cli.conformal.predictions import RawPredictions
from cvcrc_cli.models.fitted.ensemble import FoldModels
from cvcrc_cli.models.learners import PRETRAINED
from cvcrc_cli.models.learners.base import soft_weights
from cvcrc_cli.timeseries.forecasters.archive import Archive
from cvcrc_cli.timeseries.forecasters.base import Forecaster, Training
from cvcrc_cli.timeseries.forecasters.built_in import BuiltInForecaster
from cvcrc_cli.timeseries.forecasters.context import Context, known_codes
from cvcrc_cli.timeseries.forecasters.weights import Weights
from cvcrc_cli.timeseries.series.past import periods_kept
from cvcrc_cli.timeseries.series.seasons import Seasons
from cvcrc_cli.timeseries.series.smoothing import fading_mean

_USUAL_WEIGHTS = "amazon/chronos-2"
"""These are the makers' own weights."""
_LEVELS = [0.05, 0.5, 0.95]
"""These quantiles give the lower end, the forecast and the upper end."""
_SHARES = np.linspace(0, 1, 11)
"""These shares of its median in the raw forecast are tried in the rehearsal."""
_SHARPNESS = 30.0
"""Each counts by its error to the power of minus this, so only a clear lead moves far from half."""
_WILDEST_ERROR = 20.0
"""One error counts there as at most this many units."""
_FEWEST_PERIODS = 512
"""It sees at least this much of a series' past."""
_SEASONS = 8
"""It sees this many seasons, where that is more."""
_MOST_PERIODS = 2_048
"""That goes up to this many periods."""
_REHEARSED_PERIODS = 400_000
"""A rehearsal reads about this many periods of pasts in all, which takes a minute or two."""
_ORIGINS = 70
"""It forecasts from about this many origins."""
_PATCH = 16
"""The model reads this many periods at a time. Each pass costs two such patches more."""
_PERIODS_IN_A_BATCH = 8_192
"""One thread reads about this many periods of pasts at once. So the shorter the pasts, the more
series inform each other."""


@dataclass(frozen=True)
class ChronosForecaster(Forecaster):
    weights: Weights
    built_in: BuiltInForecaster
    share: float
    """How much of the raw forecast is its median. The built-in forecaster gives the rest."""

    @classmethod
    def periods_needed(cls, seasons: Seasons) -> tuple[int, int]:
        wanted = max(_FEWEST_PERIODS, min(_SEASONS * seasons.long, _MOST_PERIODS))
        return (length := max(wanted, periods_kept(seasons))), length

    @classmethod
    def train(
        cls, archive: Archive, settings: Settings, notes: Notes, compute: Compute
    ) -> Training:
        """Only the built-in forecaster is trained. The pretrained model is used as it is."""
        weights = Weights.named(_name_of_the_weights(settings.model))
        length = min(cls.periods_needed(archive.seasons)[0], archive.periods) + 2 * _PATCH
        pasts = _REHEARSED_PERIODS // (length * archive.varying_columns)
        context, rows = rehearsed = archive.rehearsal(pasts * archive.steps, _ORIGINS)
        defaults = replace(settings, model=ModelOptions())
        training = BuiltInForecaster.train_for(rehearsed, archive, defaults, notes, compute)
        assert isinstance(training.forecaster, BuiltInForecaster)
        own, theirs = training.rehearsal.raw, _forecasts(weights, context, compute)
        share = _best_share(own, theirs, archive.truth[rows], context.simple.unit)
        return replace(
            training,
            model_name=PRETRAINED,
            rehearsal=replace(training.rehearsal, raw=_mixed(own, theirs, share)),
            forecaster=cls(weights, training.forecaster, share),
        )

    def forecast(self, models: FoldModels, context: Context, compute: Compute) -> RawPredictions:
        theirs = _forecasts(self.weights, context, compute)
        return _mixed(self.built_in.forecast(models, context, compute), theirs, self.share)

    def description(self) -> dict[str, Any]:
        return {"params": {"weights": self.weights.name, "revision": self.weights.revision}}


def _forecasts(weights: Weights, context: Context, compute: Compute) -> RawPredictions:
    """The model's medians, with its outer quantiles as their ends."""
    with weights.pipeline() as pipeline:
        paths = quantiles_of(pipeline, context, compute)
    lower, median, upper = paths[context.places, :, context.wanted.steps - 1].transpose(2, 0, 1)
    ends = np.hstack([lower - median, upper - median])
    return RawPredictions(median[None], np.ones((1, 1, 1)), ends)


def _mixed(own: RawPredictions, theirs: RawPredictions, share: float) -> RawPredictions:
    moves = np.nan_to_num(theirs.centres - own.centres, posinf=0.0, neginf=0.0)
    return replace(theirs, centres=own.centres + share * moves)


@np.errstate(all="ignore")
def _best_share(own: RawPredictions, theirs: RawPredictions, truth: Floats, units: Floats) -> float:
    """The mean of the shares, weighted by how well each would have done."""
    errors = np.array([np.abs(truth - _mixed(own, theirs, s).centres[0]) / units for s in _SHARES])
    sizes = np.minimum(np.nan_to_num(errors), _WILDEST_ERROR).mean(axis=(1, 2))
    return float(soft_weights(sizes, _SHARPNESS) @ _SHARES)


def _name_of_the_weights(model: ModelOptions) -> str:
    if others := [name for name in model.params if name != "weights"]:
        raise OptionError(
            f"--model {PRETRAINED} takes no {listed(others)}.", "Its one --param is weights=NAME."
        )
    return str(model.params.get("weights", _USUAL_WEIGHTS))


@np.errstate(all="ignore")
def quantiles_of(pipeline: Any, context: Context, compute: Compute) -> Floats:
    """For each pair of a series and an origin: targets by steps by the three quantiles."""
    known = known_codes(context.known, context.known.columns)
    coming = np.full((*context.past_features.shape[:2], context.steps), np.nan)
    coming[context.places, :, context.wanted.steps - 1] = known
    features = np.concatenate([context.past_features, coming], axis=2)
    # A date never comes round again, and a feature that has not changed yet tells nothing. The
    # model would divide its first change by a deviation of zero, and widen its ends many times.
    so_far = context.past_features
    telling = np.fmax.reduce(so_far, axis=2) > np.fmin.reduce(so_far, axis=2)
    telling[:, [column.kind is Kind.TIME for column in context.known.columns]] = False
    lengths = context.pasts.shape[2] - np.isnan(context.pasts).all(axis=1).argmin(axis=1)
    # The model works in single precision, in which a large level would swallow small changes.
    pasts, means, deviations = _standardised(context.pasts)
    numbers = [column.kind is not Kind.CATEGORY for column in context.known.columns]
    features[:, numbers] = _standardised(features[:, numbers])[0]
    # Plain series of one origin inform each other. A later origin would give their future away.
    together = ~telling.any(axis=1) & (pasts.shape[1] == 1)

    def forecast(pairs: Ints) -> Floats:
        columns = [c for c, t in zip(context.known.columns, telling[pairs[0]], strict=True) if t]
        inputs = [
            _input(pasts[p, :, -lengths[p] :], columns, features[p, telling[p]], context.steps)
            for p in pairs
        ]
        options = {"cross_learning": bool(together[pairs[0]]), "batch_size": _PERIODS_IN_A_BATCH}
        return np.stack(pipeline.predict_quantiles(inputs, context.steps, _LEVELS, **options)[0])

    origins = np.zeros(len(pasts), dtype=np.int64)
    origins[context.places] = context.wanted.origins
    batches = list(_batches(origins * together, lengths, telling, pasts.shape[1]))
    paths = np.zeros((*pasts.shape[:2], context.steps, len(_LEVELS)))
    found = map_in_order(forecast, batches, worker_count(compute.jobs))
    shown = with_bar(found, len(batches), "Chronos-2") if compute.progress else found
    paths[np.concatenate(batches)] = np.concatenate(list(shown))
    return np.asarray(means[..., None] + deviations[..., None] * np.sort(paths))


def _standardised(values: Floats) -> tuple[Floats, Floats, Floats]:
    """The values in deviations from their mean along the last axis, and then those two."""
    means = fading_mean(values, np.inf)[..., None]
    deviations = fading_mean(np.abs(values - means), np.inf)[..., None]
    return (values - means) / np.where(deviations > 0, deviations, 1.0), means, deviations


def _input(past: Floats, columns: list[Column], features: Floats, steps: int) -> dict[str, Any]:
    """One past as the pipeline takes it, with features that run on through the coming steps."""
    both = {
        column.name: values.astype(str) if column.kind is Kind.CATEGORY else values
        for column, values in zip(columns, features[:, -past.shape[1] - steps :], strict=True)
    }
    return {
        "target": past,
        "past_covariates": {name: values[:-steps] for name, values in both.items()},
        "future_covariates": {name: values[-steps:] for name, values in both.items()},
    }


def _batches(origins: Ints, lengths: Ints, telling: Bools, targets: int) -> Iterator[Ints]:
    """Pairs of one origin, with the same features and as many patches, in batches of even size."""
    periods = (-(-lengths // _PATCH) + 2) * _PATCH * (targets + telling.sum(axis=1))
    kinds = np.unique(np.column_stack([origins, periods, telling]), axis=0, return_inverse=True)[1]
    for _, pairs in rows_by_value(kinds.ravel()):
        count = -(-int(periods[pairs].sum()) // _PERIODS_IN_A_BATCH)
        yield from np.array_split(pairs, min(count, len(pairs)))
