"""The `adaptive` score's scale, which every model gets."""

import numpy as np
import pytest

import cvcrc_cli as cv
from cvcrc_cli.models import adaptive_scale
from cvcrc_cli.models.fitted.smooth_scale import SmoothScale
from cvcrc_cli.models.scale_fitting import fit_row_scale
from tests.models.learners.test_fast_paths import QUIRKS, training_set
from tests.support import calibrate, linear_table


def test_the_adaptive_score_follows_the_noise_and_is_narrower_for_it():
    def table(rows, seed):
        return linear_table(rows, seed).assign(y=lambda t: (t.y - t.a + 2 * t.b) * np.exp(t.a))

    new, options = table(500, 1), {"model": "ridge", "folds": 20}
    adaptive = cv.predict(calibrate(table(300, 0), score="adaptive", **options), new).y_size
    residual = cv.predict(calibrate(table(300, 0), score="residual", **options), new).y_size
    assert adaptive[new.a > 1].mean() > 2 * adaptive[new.a < -1].mean()
    assert adaptive.mean() < residual.mean()


@pytest.mark.parametrize(
    ("rows", "options"),
    [
        (400, {"model": "auto", "method": "split"}),
        (400, {"model": "auto", "folds": 20, "method": "cv-plus"}),
        (400, {"model": "auto", "folds": 20}),
        (400, {"model": "ridge", "folds": 20, "score": "adaptive"}),
        (1300, {"model": "auto"}),
    ],
)
def test_skewed_errors_get_an_interval_that_leans_their_way(rows, options):
    def table(rows, seed):
        noise = np.random.default_rng([seed, 1]).lognormal(size=rows)
        return linear_table(rows, seed).assign(y=lambda t: 5 * t.a + noise)

    artifact, new = calibrate(table(rows, 0), **options), table(1000, 1)
    sets = cv.predict(artifact, new)
    assert (sets.y_upper - sets.y_pred).mean() > 1.3 * (sets.y_pred - sets.y_lower).mean()
    assert 0.01 < cv.evaluate(artifact, new)["risk"] < 0.14


@pytest.mark.parametrize("quirk", QUIRKS)
def test_scales_run_together_equal_each_alone(quirk):
    data, new = training_set(quirk), training_set(quirk, seed=1)
    parts = [data.take(slice(start, None)) for start in (0, 10, 30)]
    scales = [fit_row_scale(part, 0.7 * part.targets)[0] for part in parts]
    centres = np.array([share * new.targets for share in (0.5, 0.7, 0.9)])
    together = np.array(SmoothScale.together(scales)(new.features, centres))
    for index, scale in enumerate(scales):
        alone = np.array(SmoothScale.together([scale])(new.features, centres[[index]]))
        np.testing.assert_allclose(together[:, [index]], alone, rtol=1e-6)
    assert (together > 0).all()


def test_a_wide_tables_scale_keeps_only_some_columns(monkeypatch):
    monkeypatch.setattr(adaptive_scale, "_MOST_COLUMNS", 40)
    data = training_set("wide")
    scale, _ = fit_row_scale(data, 0.7 * data.targets)
    assert len(scale.encoding) == 30
