"""--confidence: at most 1 - C of calibrations may have a risk above alpha."""

from fractions import Fraction

import numpy as np
import pandas as pd
import pytest

from cvcrc_cli.conformal import methods
from tests.support import QUICK, calibrate, linear_table


def uniform(seed, copies):
    """The error is uniform on 0 to 1, so that an artifact's true risk is known."""
    table = pd.DataFrame({"p": 0.0, "y": np.random.default_rng(seed).random(120), "g": range(120)})
    return table.loc[table.index.repeat(copies)].reset_index(drop=True).assign(s=lambda t: t.g % 2)


CASES = {
    "misses": ({}, lambda half: 1 - half),
    "distance": (
        {"loss": "distance", "maximum": 0.1, "alpha": 0.02},
        lambda half: 0.1 * (0.95 - half),
    ),
    "groups": ({"group": "g"}, lambda half: 1 - half),
    "segments": ({"segment": "s"}, lambda half: 1 - half),
}


def share_above_alpha(case, runs):
    more, risk_at = CASES[case]
    options = {"model": "given", "predictions": ["p"], "targets": ["y"], "alpha": 0.2, **more}
    tables = (uniform(seed, 3 if case == "groups" else 1) for seed in range(runs))
    thresholds = [calibrate(table, confidence=0.9, **options).rule.thresholds for table in tables]
    return np.mean(risk_at(np.array(thresholds) / 2) > options["alpha"], axis=0)


@pytest.mark.parametrize("case", CASES)
def test_few_calibrations_exceed_alpha_and_many_would_without_the_correction(case, monkeypatch):
    runs = 100
    assert np.all(share_above_alpha(case, runs) <= 0.1 + 2 * (0.1 * 0.9 / runs) ** 0.5)
    monkeypatch.setattr(methods, "highest_safe_mean", lambda risk, *_: Fraction(risk))
    # A threshold that aims at alpha itself is too low about half of the time.
    assert np.all(share_above_alpha(case, 40) > 0.5 - 2 * (0.5 * 0.5 / 40) ** 0.5)


def test_the_summary_states_it_and_refusals_say_what_is_needed(cvcrc):
    linear_table(58).to_csv("data.csv", index=False)
    line = f"calibrate data.csv {QUICK} --confidence"
    assert "With 95% confidence, for this very" in cvcrc(f"{line} 0.95 --method split").out
    assert "needs at least 44" in cvcrc(f"{line} 0.99 --method split", status=2).err
    assert "only for --method split" in cvcrc(f"{line} 0.95", status=2).err
    assert "between 0 and 1" in cvcrc(f"{line} 95 --method split", status=2).err
