import numpy as np
import pytest

from cvcrc_cli.monitoring import drift
from cvcrc_cli.schema import Column, Features, Kind

COLUMNS = (
    *(Column(f"x{index}", Kind.NUMBER) for index in range(19)),
    Column("kind", Kind.CATEGORY, tuple(map(str, range(200)))),
)


def draw(random, rows):
    """Normal, skewed, tied and gappy numbers, and a category with a long tail of rare levels."""
    values = random.normal(size=(rows, 20))
    values[:, 1], values[:, 2] = np.exp(values[:, 1]), values[:, 2].round()
    values[random.random(rows) < 0.3, 3] = np.nan
    values[:, 19] = np.minimum(random.zipf(1.3, rows), 200) - 1
    return values


def alarms(before, now, runs, change=lambda values: None):
    random, found = np.random.default_rng([before, now]), []
    for _ in range(runs):
        summary, values = (
            drift.summarise(Features(draw(random, before), COLUMNS), 1.0),
            draw(random, now),
        )
        change(values)
        moved = drift.moved_columns(
            summary, COLUMNS, drift.count(summary.marks, Features(values, COLUMNS)), now
        )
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
