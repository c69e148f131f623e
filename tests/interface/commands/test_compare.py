import numpy as np
import pytest

from cvcrc_cli.calibration.fitting.prepared_data import PreparedData
from cvcrc_cli.jobs import comparison
from tests.support import QUICK, class_table, event_table, label_table, linear_table


def test_methods_share_their_fits_and_split_is_named_when_it_wins(cvcrc, monkeypatch):
    trainings, train = [], PreparedData.train
    monkeypatch.setattr(PreparedData, "train", lambda *given: trainings.append(1) or train(*given))
    linear_table(400).to_csv("data.csv", index=False)
    report = cvcrc(f"compare data.csv {QUICK} --folds 10 --repeats 4 --json").json
    sizes = {name: method["inefficiency"] for name, method in report["methods"].items()}
    assert len(trainings) == 2 * 4
    assert sizes["cv-plus"] < sizes["cv-tight"] < sizes["cv"]
    assert [m["risk_bound"] > 0.1 for m in report["methods"].values()] == [False] * 3 + [True]
    assert report["methods"]["split"]["risk"] == pytest.approx(0.1, abs=0.05)
    split = report["methods"]["split"]
    assert split["below"] + split["above"] == pytest.approx(split["risk"])
    assert split["interval_score"] > split["inefficiency"]
    assert report["recommendation"].startswith("Split wins")
    assert "outside the proof" in report["caveat"]


@pytest.mark.parametrize(("scores", "best"), [((9.0, 8.0), "cv"), ((None, None), "split")])
def test_the_score_decides_where_there_is_one_and_else_the_size(scores, best):
    methods = {
        name: {"inefficiency": size, "interval_score": score}
        for name, size, score in zip(("split", "cv"), (5.0, 6.0), scores, strict=True)
    }
    assert comparison._recommend(methods)[0] == best


def test_cv_wins_where_rows_are_scarce(cvcrc):
    cvcrc("simulate vector --rows 100 -o data.csv")
    text = cvcrc("compare data.csv -t y* --model least-squares --score residual --repeats 2").out
    assert text.splitlines()[-1].startswith("Use --method cv")


@pytest.mark.parametrize(
    ("table", "options", "skipped"),
    [
        (linear_table(80).assign(g=np.arange(80) // 2), f"{QUICK} --group g", ["cv-plus"]),
        (linear_table(80).assign(s=np.arange(80) % 2), f"{QUICK} -t y --segment s", []),
        (linear_table(80), f"{QUICK} --loss distance", ["cv-plus"]),
        (linear_table(80), "--model given --prediction a", ["cv", "cv-tight", "cv-plus"]),
        (class_table(80), "--model logistic", []),
        (label_table(80), "--model logistic -t y*", []),
        (event_table(40), "--task events --model ridge --history 6 --horizon 3", []),
    ],
)
def test_every_task_compares_and_unproved_methods_are_skipped(cvcrc, table, options, skipped):
    table.to_csv("data.csv", index=False)
    report = cvcrc(f"compare data.csv {options} --alpha 0.2 --folds 8 --repeats 1 -j 1 --json").json
    assert list(report["skipped"]) == skipped
    assert len(report["methods"]) == 4 - len(skipped)
