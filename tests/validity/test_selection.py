"""On average, at most alpha of the selected rows are wrong."""

import numpy as np
import pandas as pd
import pytest

import cvcrc_cli as cv
from cvcrc_cli.conformal.p_values import claim_p_values
from cvcrc_cli.jobs import selection
from tests.support import SERIAL, calibrate, class_table, linear_table

ALPHA = 0.2


def simulate(table, rows, new_rows, runs, claim, **options):
    """The mean share of false claims, its standard error, and the mean share of rows picked."""
    reports = []
    for run in range(runs):
        artifact = calibrate(table(rows, 2 * run), targets="y", alpha=ALPHA, **options)
        picks = cv.select(artifact, table(new_rows, 2 * run + 1), claim, compute=SERIAL)
        reports.append(picks.attrs["report"])
    shares = np.array([report["false_share"] for report in reports])
    picked = np.mean([report["selected_rows"] for report in reports]) / new_rows
    return shares.mean(), shares.std() / runs**0.5, picked


def with_gaps(rows, seed):
    """Few enough lack the main feature that their p-values are raised."""
    table = linear_table(rows, seed)
    return table.assign(b=table.b.mask(np.random.default_rng([seed, 1]).random(rows) < 0.03))


@pytest.mark.parametrize(
    ("table", "model", "claim"),
    [
        (linear_table, "ridge", cv.SelectOptions(above=0.5)),
        (linear_table, "ridge", cv.SelectOptions(below=-1)),
        (with_gaps, "ridge", cv.SelectOptions(above=0.5)),
        (class_table, "logistic", cv.SelectOptions(class_name="low")),
        (class_table, "logistic", cv.SelectOptions()),
    ],
    ids=["above", "below", "rows with gaps", "one class", "the predicted class"],
)
def test_many_rows_are_picked_and_few_of_them_are_wrong(table, model, claim):
    share, error, picked = simulate(table, 120, 100, 40, claim, model=model, method="split")
    assert ALPHA / 2 < share <= ALPHA + 2 * error and picked > 0.2


def never_above(rows, seed):
    """Every claim is false, so any pick is wrong. That is where the bound is sharp."""
    random = np.random.default_rng(seed)
    return pd.DataFrame({"guess": random.normal(size=rows), "y": -random.random(rows)})


def test_it_would_fail_without_the_one_more_row(monkeypatch):
    def run():
        claim = cv.SelectOptions(above=0)
        return simulate(never_above, 9, 5, 200, claim, model="given", predictions="guess")

    def without_it(confidences, of_false_claims, held_out):
        p_values = claim_p_values(confidences, of_false_claims, held_out)
        return np.maximum(p_values * (held_out + 1) - 1, 0) / held_out

    share, error, _ = run()
    assert 0 < share <= ALPHA + 2 * error
    monkeypatch.setattr(selection, "claim_p_values", without_it)
    share, error, _ = run()
    assert share > ALPHA + 3 * error


def test_a_model_that_is_equally_sure_of_every_row_picks_none_of_a_poor_batch():
    """A held-out row that ties must count against the new one."""
    table = pd.DataFrame({"guess": 0.1 + 0.2, "y": np.resize([-1, 1], 100)})
    artifact = calibrate(table, targets="y", model="given", predictions="guess", task="intervals")
    picks = cv.select(artifact, table, cv.SelectOptions(above=0))
    assert set(picks.p_value) == {51 / 101} and not picks.selected.any()
