import numpy as np
import pytest

import cvcrc_cli as cv
from cvcrc_cli.basics.schema import Column, Features, Kind
from cvcrc_cli.calibration.artifact import BinCounts
from cvcrc_cli.calibration.monitoring import drift
from tests.support import SERIAL, calibrate, linear_table

QUICK = {"method": "split", "score": "residual"}
COLUMNS = (
    *(Column(f"x{index}", Kind.NUMBER) for index in range(19)),
    Column("kind", Kind.CATEGORY, tuple(map(str, range(200)))),
)


def draw(random, rows):
    """Normal, skewed, tied, gappy and spiked numbers, a flag, and a category with rare levels."""
    values = random.normal(size=(rows, 20))
    values[:, 1], values[:, 2] = np.exp(values[:, 1]), values[:, 2].round()
    values[random.random(rows) < 0.3, 3] = np.nan
    values[:, 4], values[:, 6] = values[:, 4] > -1.9, np.maximum(values[:, 6], 0.3)
    values[:, 19] = np.minimum(random.zipf(1.3, rows), 200) - 1
    return values


def alarms(before, now, runs, change=lambda values: None):
    random, found = np.random.default_rng([before, now]), []
    for _ in range(runs):
        summary = drift.summarise(Features(draw(random, before), COLUMNS), 1.0, None)
        values = draw(random, now)
        change(values)
        answers = BinCounts(now, tuple(drift.count(summary.cut_points, Features(values, COLUMNS))))
        moved = drift.moved_columns(summary, COLUMNS, answers, None)
        found.append([one["column"] for one in moved])
    return found


@pytest.mark.parametrize(
    ("before", "now"), [(200, 1), (200, 10), (200, 200), (200, 3000), (30, 3000), (2000, 50)]
)
def test_at_most_one_batch_in_a_hundred_raises_a_false_alarm(before, now):
    assert np.mean([bool(found) for found in alarms(before, now, 400)]) <= 0.01


def test_a_shift_of_one_deviation_in_one_of_twenty_columns_is_caught():
    def shift(values):
        values[:, 0] += 1

    assert np.mean(["x0" in found for found in alarms(200, 200, 200, shift)]) >= 0.95


def test_a_sure_but_small_shift_is_not_drift():
    def shift(values):
        values[:, 0] += 0.2

    assert alarms(20_000, 20_000, 1, shift) == [[]]


def test_new_gaps_and_unseen_levels_are_drift():
    def spoil(values):
        values[::2, 5], values[:, 19] = np.nan, 200

    assert alarms(200, 200, 1, spoil) == [["x5", "kind"]]


@pytest.mark.parametrize(("column", "value"), [(4, 0), (6, -999)])
def test_a_fall_below_the_lowest_mark_is_drift(column, value):
    def fall(values):
        values[values[:, column] <= 1, column] = value

    assert alarms(200, 200, 5, fall) == [[f"x{column}"]] * 5


def test_a_small_fall_from_a_spike_at_the_top_is_drift():
    def table(top):
        return linear_table(200).assign(a=np.where(np.arange(200) < 80, np.arange(200) // 20, top))

    assert [one["what"] for one in moved(calibrate(table(10), **QUICK), table(9))] == ["below 10"]


def moved(artifact, table):
    return cv.predict(artifact, table, compute=SERIAL).attrs["report"]["drift"]


def uneven_groups(seed):
    """A group's rows are alike, and large groups are unlike small ones."""
    sizes = np.ceil(np.random.default_rng([seed, 1]).lognormal(1, 1.5, 150)).astype(int)
    table = linear_table(150, seed).assign(g=range(150), c=np.log(sizes))
    return table.loc[table.index.repeat(sizes)].reset_index(drop=True)


def test_uneven_groups_raise_no_false_alarms_whether_or_not_a_batch_names_them():
    alarms = 0
    for seed in range(50):
        artifact = calibrate(uneven_groups(2 * seed), targets=["y"], group="g", **QUICK)
        new = uneven_groups(2 * seed + 1).drop(columns="y")
        alarms += bool(moved(artifact, new)) + bool(moved(artifact, new.drop(columns="g")))
    assert alarms <= 1
    assert [one["column"] for one in moved(artifact, new.assign(a=new.a + 1.2))] == ["a"]


def test_rows_that_repeat_by_nature_do_not_drift_from_themselves(monkeypatch):
    monkeypatch.setattr(drift, "_SUMMARISED_ROWS", 1000)
    table = (linear_table(5000) > 0).astype(int).assign(y=lambda t: t.y + t.a)
    assert moved(calibrate(table, **QUICK), table) == []


@pytest.mark.parametrize(("levels", "rows"), [(20, 140), (40, 150), (60, 300), (150, 1500)])
def test_many_equally_likely_categories_raise_no_false_alarms_until_they_are_new(levels, rows):
    columns = (Column("kind", Kind.CATEGORY, tuple(map(str, range(levels)))),)
    random = np.random.default_rng(levels)

    def batch(size):
        return random.integers(0, levels, (size, 1)).astype(float)

    def is_alarm(summary, values):
        counts = drift.count(summary.cut_points, Features(values, columns))
        answers = BinCounts(len(values), tuple(counts))
        return bool(drift.moved_columns(summary, columns, answers, None))

    summaries = [drift.summarise(Features(batch(rows), columns), 1.0, None) for _ in range(300)]
    assert np.mean([is_alarm(summary, batch(3000)) for summary in summaries]) <= 0.01
    assert np.mean([is_alarm(summary, batch(300) + levels) for summary in summaries]) >= 0.95


def test_a_column_of_yes_and_no_is_described_in_those_words():
    def table(*answers):
        return linear_table(200).assign(c=np.resize(answers, 200))

    artifact = calibrate(table("yes", "no", "no", "no"), **QUICK)
    (gaps,) = moved(artifact, table("yes", "no", "no", None))
    assert (gaps["what"], gaps["before"], gaps["now"]) == ("missing", 0, 0.25)
    assert {one["bin"]: one["now"] for one in gaps["shares"]} == {
        "no": 0.5,
        "yes": 0.25,
        "missing": 0.25,
    }
    (turned,) = moved(artifact, table("yes", "yes", "yes", "no"))
    assert (turned["what"], turned["before"], turned["now"]) == ("no", 0.75, 0.25)


@pytest.mark.parametrize("job", [cv.predict, cv.evaluate])
@pytest.mark.parametrize(
    ("then", "now"), [("y", "y"), ("a", "a"), (None, "y"), (None, "a"), ("y" * 30, "y" * 30)]
)
def test_blank_cells_do_not_disguise_the_calibration_rows(job, then, now):
    def blanked(names, seed=0):
        table = linear_table(90, seed)
        for row, name in enumerate(names or ""):
            table.loc[row, name] = np.nan
        return table

    def recognises(table):
        result = job(artifact, table, compute=SERIAL)
        report = result if job is cv.evaluate else result.attrs["report"]
        return "look like the calibration rows" in str(report["warnings"])

    artifact = calibrate(blanked(then), **QUICK)
    assert recognises(blanked(now)) and not recognises(blanked(now, seed=1))
