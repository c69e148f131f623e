"""What calibrate says of one artifact: its probable risk."""

import numpy as np
import pytest
from scipy.special import betaincinv
from scipy.stats import beta

import cvcrc_cli as cv
from cvcrc_cli.calibration.fitting.held_out import beta_quantiles
from tests.support import calibrate, class_table, in_time, linear_table


@pytest.mark.parametrize(
    ("table", "options"),
    [
        (linear_table, {"folds": 20}),
        (linear_table, {"method": "split"}),
        (linear_table, {"folds": 20, "loss": "distance", "maximum": 2}),
        (lambda rows, seed: linear_table(rows, seed, targets=4), {"folds": 20}),
    ],
)
def test_the_range_holds_about_as_often_as_it_claims(table, options):
    new, held = table(4000, 99), []
    for seed in range(30):
        artifact = calibrate(table(80, seed), score="residual", targets=["y*"], **options)
        claim = artifact.report["risk_range"]
        held.append(claim["low"] <= cv.evaluate(artifact, new)["risk"] <= claim["high"])
        assert claim["high"] - claim["low"] < 0.2
    assert np.mean(held) >= 0.75


def test_a_splits_range_follows_from_its_misses():
    claim = calibrate(linear_table(198), method="split", score="residual").report["risk_range"]
    expected = beta(9.5, 90.5).ppf([0.05, 0.95])
    assert [claim["low"], claim["high"], claim["share"]] == pytest.approx([*expected, 0.9])


def test_the_summary_gives_the_range_as_an_estimate_and_a_tracked_artifact_has_none(cvcrc):
    class_table(40).to_csv("data.csv", index=False)
    assert "for this artifact (an estimate" in " ".join(cvcrc("calibrate data.csv").out.split())
    assert calibrate(in_time(linear_table(60), 5), time="day").report["risk_range"] is None


@pytest.mark.parametrize("a", [0.3, 0.5, 4, 300, 1e6])
@pytest.mark.parametrize("b", [0.5, 20, 1e7])
def test_the_range_has_the_quantiles_of_its_beta_distribution(a, b):
    levels = [0.05, 0.95]
    assert beta_quantiles(a, b, levels) == pytest.approx(betaincinv(a, b, levels), rel=1e-5)
