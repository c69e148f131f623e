"""One mistyped target or a heavy tail must not decide the default model or its scale."""

from dataclasses import replace

import numpy as np
import pytest

from cvcrc_cli.basics.outliers import drawn_in
from cvcrc_cli.models.learners.auto.learner import Auto
from cvcrc_cli.models.learners.auto.targets import tamed
from cvcrc_cli.models.scale_fitting import fit_row_scale
from tests.models.learners.test_fast_paths import training_set

AUTO = Auto("auto", {}, 0)


def table(rows, target, seed=0):
    data = training_set("plain", rows, seed)
    made = target(data.features.values, np.random.default_rng([seed, 1]))
    return replace(data, targets=made[:, None])


def price(x, random):
    return 500 + 60 * x[:, 0] - 30 * x[:, 1] + 10 * random.normal(size=len(x))


@pytest.mark.parametrize("factor", [100, -1e6])
@pytest.mark.parametrize("rows", [200, 1200])
def test_a_mistyped_target_hardly_moves_the_centres_or_the_scale(rows, factor):
    data, new = table(rows, price), table(300, price, seed=1)
    slipped = replace(
        data, targets=data.targets * np.where(np.arange(rows) == 7, factor, 1)[:, None]
    )
    errors, scales = [], []
    for training in (data, slipped):
        fit = AUTO.fit(training)
        errors.append(np.abs(fit.model.predict(new.features) - new.targets).mean())
        scales.append(np.median(fit_row_scale(training, fit.out_of_sample)[1].scales))
    assert errors[1] < 1.2 * errors[0] and scales[1] < 1.25 * scales[0]


@pytest.mark.parametrize(
    "target",
    [
        lambda x, random: np.exp(x[:, 0]) * (1 + random.pareto(1.0, len(x))),
        lambda x, random: (
            (x[:, 0] + random.normal(size=len(x)) > 1.3) * random.lognormal(5, 1, len(x))
        ),
    ],
    ids=["heavy tail", "mostly zero"],
)
def test_predictions_and_scales_follow_the_features_on_a_skewed_target(target):
    data = table(500, target)
    centres = AUTO.fit(data).out_of_sample
    scales, driver = fit_row_scale(data, centres)[1].scales[0], data.features.values[:, 0]
    for found in (centres, scales):
        assert found[driver > 1].mean() > 4 * found[driver < -1].mean()


@pytest.mark.parametrize("rows", [300, 6000])
def test_a_far_target_is_kept_only_where_its_features_explain_it(rows):
    random = np.random.default_rng(0)
    sizes = random.uniform(1, 2, (rows, 1))
    sizes[-1] = 40
    targets = 10 * sizes + random.normal(size=(rows, 1))
    targets[-2] = 400
    found = tamed(targets, sizes, np.arange(rows))
    assert found[-2] < 40 and (np.delete(found, -2) == np.delete(targets, -2)).all()


def test_rare_values_beside_a_pile_are_not_far():
    distances = np.append(np.zeros(500), [3.0, 4.0, 5.0, 900.0])[:, None]
    assert drawn_in(distances)[-4:, 0].tolist() == [3, 4, 5, 15]
    assert not drawn_in(np.zeros((5, 2))).any()
