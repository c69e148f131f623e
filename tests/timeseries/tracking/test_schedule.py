import numpy as np
import pandas as pd
import pytest

from cvcrc_cli.timeseries.tracking.schedule import batch_edges
from tests.support import QUICK, linear_table


def batch_sizes(stamps, every):
    times, local = (t.as_unit("us").asi8.astype(float) for t in (stamps, stamps.tz_localize(None)))
    return np.diff(batch_edges(times, local, True, 1, every)).tolist()


@pytest.mark.parametrize(
    ("first", "every", "sizes"),
    [
        ("2024-03-29 23:00", "1d", [24, 23, 24, 1]),
        ("2024-10-25 23:00", "1d", [24, 25, 23]),
        ("2024-10-25 23:00", "12h", [12, 12, 13, 12, 12, 11]),
        ("2024-10-25 23:00", "1h", [1] * 72),
        ("2024-06-29 23:00", "1mo", [24, 48]),
    ],
)
def test_batches_follow_the_local_clock(first, every, sizes):
    assert (
        batch_sizes(pd.date_range(first, periods=73, freq="h", tz="Europe/Paris"), every) == sizes
    )


def test_each_local_day_is_a_batch_across_the_start_of_summer_time(cvcrc):
    days = pd.date_range("2024-01-20", periods=80, tz="Europe/Lisbon")
    table = linear_table(80).assign(day=days).to_csv(index=False)
    found = cvcrc(f"backtest - {QUICK} -t y --time day --start 60 --json", stdin=table).json
    assert found["batches"] == 20
