"""Every artifact that a release could save must open, and predict the same, in every later one."""

import json
import pickle
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import cvcrc_cli as cv
from cvcrc_cli.jobs.storage import migrations
from cvcrc_cli.jobs.storage.kinds import KINDS
from tests.formats import decisions, estimates, nights, other_alphas, record, tracked, waiting
from tests.formats.record import AS_JSON
from tests.support import calibrate, linear_table

CASES = sorted(path.parent for path in Path(__file__).parent.glob("*/*/expected.json"))


def recorded(pattern):
    """Runs a test on each recorded case, whose folder fits the pattern."""
    cases = sorted(Path(__file__).parent.glob(pattern))
    assert cases
    return pytest.mark.parametrize("case", cases, ids=lambda p: f"{p.parent.name}/{p.name}")


@pytest.mark.parametrize("case", CASES, ids=lambda path: f"{path.parent.name}/{path.name}")
@pytest.mark.parametrize("saved_again", [False, True])
def test_a_recorded_artifact_predicts_as_it_did(case, saved_again, cvcrc):
    trust = case.name.endswith("user")
    artifact = cv.load(case / "artifact", trust=trust)
    if saved_again:
        cv.save(artifact, "again")
        artifact = cv.load("again", trust=trust)
    sets = cv.predict(artifact, case / "new.csv")
    found = json.loads(sets.to_json(**AS_JSON))
    expected = json.loads((case / "expected.json").read_text())
    assert found["columns"] == expected["columns"]
    for row, expected_row in zip(found["data"], expected["data"], strict=True):
        for cell, wanted in zip(row, expected_row, strict=True):
            assert cell == (
                pytest.approx(wanted, 1e-5, 1e-6) if isinstance(wanted, float) else wanted
            )

    report, figures = cv.evaluate(artifact, case / "new.csv"), (case / "figures.json").read_text()
    for key, value in json.loads(figures).items():
        assert report[key] == pytest.approx(value, 1e-5)
    assert "is at most" in cvcrc("inspect", case / "artifact").out
    # By now it holds whatever predicting keeps for the next time.
    pd.testing.assert_frame_equal(
        cv.predict(pickle.loads(pickle.dumps(artifact)), case / "new.csv"), sets
    )


@pytest.mark.parametrize(
    "case",
    [case for case in CASES if case.name in tracked.CASES],
    ids=lambda path: f"{path.parent.name}/{path.name}",
)
def test_a_recorded_tracked_artifact_goes_on_updating_and_counts_no_row_twice(case, cvcrc):
    table, rows, _ = tracked.CASES[case.name]
    expected = json.loads((case / "updated.json").read_text())
    shutil.copytree(case / "artifact", "m")

    def offered(end):
        return cvcrc("update m - --json", stdin=table(end).to_csv(index=False)).json

    assert offered(rows)["rows"] == 0
    found = offered(rows + tracked.NEW_ROWS)
    assert found["rows"] == tracked.NEW_ROWS
    for key in ("repeated_rows", "too_old_rows", "risk", "inefficiency"):
        assert found[key] == pytest.approx(expected[key])
    # Format 2 had only the stretch by batches. Later sets also take one by rows, if that is more.
    stretch = cv.load("m").tracker.bands[0].stretch
    stretches = stretch.by_batches if case.parent.name == "2" else stretch.values
    assert stretches[:, 0] == pytest.approx(pd.Series(expected["stretch"]).to_numpy())
    for key in ("rows", "risk", "weighted_risk", "inefficiency", "recent_rows", "recent_risk"):
        assert found["record"][key] == pytest.approx(expected["record"][key])
    assert [offered(rows + more)["rows"] for more in (12, 20, 20)] == [0, 8, 0]


@recorded("*/*-waiting")
def test_a_recorded_artifacts_remembered_sets_meet_their_labels(case):
    artifact = cv.load(case / "artifact")
    found, sets = waiting.labelled(artifact, waiting.CASES[case.name][0])
    expected = json.loads((case / "record.json").read_text())
    assert found["rows"] == artifact.report["record"]["rows"] + artifact.report["waiting_rows"]
    for key in ("rows", "risk", "inefficiency"):
        assert found[key] == pytest.approx(expected[key])
    if sets is not None:
        then = pd.read_json(case / "forecast.json", orient="split")
        for end in ("y_lower", "y_upper"):
            assert sets[end].tolist() == pytest.approx(then[end].tolist(), 1e-5)


@recorded("*/*-nights")
def test_a_panel_in_the_middle_of_its_life_goes_on_as_it_did(case):
    artifact, expected = cv.load(case / "artifact"), json.loads((case / "nights.json").read_text())
    assert artifact.report["record"]["rows"] > 100 and artifact.report["waiting_rows"] > 0
    found = nights.later_nights(artifact, nights.CASES[case.name][0])
    np.testing.assert_allclose(found.pop("sets"), expected.pop("sets"), rtol=1e-5)
    assert found == {key: pytest.approx(value, 1e-5) for key, value in expected.items()}


@recorded("*/*-alphas")
def test_a_recorded_tight_bound_keeps_its_level_at_other_alphas(case):
    found = other_alphas.at_each_alpha(cv.load(case / "artifact"))
    expected = json.loads((case / "alphas.json").read_text())
    assert found == {alpha: ends and pytest.approx(ends) for alpha, ends in expected.items()}


@recorded("*/*-decisions")
def test_a_recorded_artifact_gives_the_p_values_and_the_picks_that_it_gave(case):
    claim, artifact = decisions.CASES[case.name][2], cv.load(case / "artifact")
    found = decisions.decisions(artifact, claim, case / "new.csv")
    expected = json.loads((case / "decisions.json").read_text())
    assert found == {key: pytest.approx(values) for key, values in expected.items()}
    assert any(found["selected"])


@recorded("*/*-estimates")
def test_a_recorded_artifact_gives_the_estimates_and_the_total_that_it_gave(case):
    found = estimates.estimates(cv.load(case / "artifact"), case / "new.csv")
    for column, values in json.loads((case / "estimates.json").read_text()).items():
        assert found[column] == pytest.approx(values, 1e-5, 1e-6)


def test_every_kind_of_part_is_recorded_or_will_be_at_the_next_release(cvcrc):
    for name in record.CASES.keys() - {case.name for case in CASES}:
        cv.save(record.calibrated(*record.CASES[name]), name)
    for name in nights.CASES.keys() - {case.name for case in Path(__file__).parent.glob("*/*")}:
        cv.save(nights.calibrated(*nights.CASES[name][1:]), name)
    for number, folder in enumerate(Path(__file__).parent.glob("*/*/artifact")):
        cv.save(cv.load(folder, trust=True), str(number))
    text = "".join(path.read_text() for path in Path().glob("*/[ms]*.json"))
    assert {kind for kind in KINDS if f'"type":"{kind}"' not in text.replace(" ", "")} == set()


def test_an_artifact_goes_through_each_later_step_in_order(monkeypatch):
    steps = [lambda documents, n=n: documents["steps"].append(n) for n in (1, 2, 3)]
    monkeypatch.setattr(migrations, "STEPS", steps)
    for version, expected in ((1, [1, 2, 3]), (3, [3]), (4, [])):
        documents = {"manifest.json": {"format_version": version}, "steps": []}
        migrations.upgrade(documents)
        assert documents["steps"] == expected


@pytest.mark.parametrize("case", CASES, ids=lambda path: f"{path.parent.name}/{path.name}")
def test_an_upgraded_report_has_every_key_of_a_new_one(case):
    new = calibrate(linear_table(20)).report
    assert new.keys() - cv.load(case / "artifact", trust=True).report.keys() == set()
