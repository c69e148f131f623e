import numpy as np
import pandas as pd
import pytest

from cvcrc_cli.calibration.tasks import sequences
from cvcrc_cli.tables.sources import opening
from tests.support import event_table

EVENTS = "--task events --model ridge --history 6 --horizon 3"


def test_widths_grow_and_are_cut_at_the_last_event(cvcrc):
    table = event_table(60)
    table.to_csv("data.csv", index=False)
    report = cvcrc(f"calibrate data.csv {EVENTS} --method split --json").json
    assert "clock time" in report["conditions"][0]
    sets, last = cvcrc("predict data.cvcrc data.csv").frame, table.time[8::9].to_numpy()
    assert list(sets)[:5] == [
        "sequence",
        "time_1_pred",
        "time_1_lower",
        "time_1_upper",
        "time_1_size",
    ]
    for step in (1, 2, 3):
        half, centre = 1.2**step * report["lambda"] / 2, sets[f"time_{step}_pred"]
        np.testing.assert_allclose(sets[f"time_{step}_upper"], centre + half)
        np.testing.assert_allclose(sets[f"time_{step}_lower"], np.maximum(centre - half, last))
    assert (sets.time_1_lower == last).any()


def test_order_earlier_events_and_batching_do_not_matter(cvcrc, monkeypatch):
    table = event_table(30).round({"time": 0})
    table.to_csv("data.csv", index=False)
    expected = cvcrc(f"calibrate data.csv {EVENTS} --json").json["lambda"]
    sets = cvcrc("predict data.cvcrc data.csv").frame.set_index("sequence")
    longer = pd.concat([table, table.assign(time=-table.time - 1)]).sample(frac=1, random_state=0)
    longer.to_csv("data.csv", index=False)
    monkeypatch.setattr(opening, "CHUNK_BYTES", 300)
    monkeypatch.setattr(sequences, "_ROWS_BEFORE_PRUNING", 10)
    assert cvcrc(f"calibrate data.csv {EVENTS} --json").json["lambda"] == expected
    again = cvcrc("predict data.cvcrc data.csv").frame.set_index("sequence")
    pd.testing.assert_frame_equal(again, sets.loc[longer.sequence.unique()])


def test_short_sequences_are_counted_and_still_get_a_row(cvcrc):
    event_table(20)[5:-1].to_csv("data.csv", index=False)
    report = cvcrc(f"calibrate data.csv {EVENTS} --json").json
    assert (report["rows"], report["dropped_rows"]) == (18, 2)
    result = cvcrc("predict data.cvcrc data.csv --pieces")
    assert result.frame.time_1_upper.isna().tolist() == [True] + [False] * 19
    assert "1 sequence with too few events got empty bounds" in result.err
    assert cvcrc("evaluate data.cvcrc data.csv --json").json["dropped_rows"] == 2
    for content, rows in (("sequence,time\n", 0), ("sequence,time\na,1\n", 1)):
        assert len(cvcrc("predict data.cvcrc - --pieces", stdin=content).frame) == rows


@pytest.mark.parametrize("zone", [None, "UTC"])
def test_timestamps_come_back_as_timestamps(cvcrc, zone):
    table, start = event_table(30), pd.Timestamp("2024-01-01", tz=zone)
    table["time"] = (table.time * 3600).round()
    table.to_csv("numbers.csv", index=False)
    table.assign(time=start + pd.to_timedelta(table.time, "s")).to_csv("stamps.csv", index=False)
    for name in ("numbers", "stamps"):
        cvcrc(f"calibrate {name}.csv {EVENTS}")
    numbers = cvcrc("predict numbers.cvcrc numbers.csv").frame
    stamps = cvcrc("predict stamps.cvcrc stamps.csv --pieces").frame
    seconds = (pd.to_datetime(stamps.time_2_upper) - start).dt.total_seconds()
    np.testing.assert_allclose(seconds, numbers.time_2_upper, atol=1e-5)
    np.testing.assert_allclose(stamps.time_2_size, numbers.time_2_size)
    other = f"sequence,time\na,2024-01-01T00:00{'' if zone else 'Z'}\n"
    assert "time zone" in cvcrc("predict stamps.cvcrc -", stdin=other, status=3).err


@pytest.mark.parametrize(
    "options",
    ["--method cv-plus", "--score adaptive", "--loss distance", "--segment site", "--group pair"],
)
def test_events_work_with_the_other_options(cvcrc, options):
    number = np.repeat(np.arange(40), 9)
    event_table(40).assign(site=number % 2, pair=number // 2).to_csv("data.csv", index=False)
    cvcrc(f"calibrate data.csv {EVENTS} {options}")
    report = cvcrc("evaluate data.cvcrc data.csv --json").json
    assert report["rows"] == 40 and report["risk"] < 0.15 and report["inefficiency"] < 8


def test_simulated_files_are_seeded_and_share_one_source(cvcrc):
    cvcrc("simulate vector --rows 400 --seed 3 -o a.csv --test-rows 300 --test-output b.parquet")
    train, test = pd.read_csv("a.csv").to_numpy(), pd.read_parquet("b.parquet")
    assert list(test) == [f"x{i}" for i in range(1, 51)] + [f"y{i}" for i in range(1, 31)]
    phi, test = np.linalg.lstsq(train[:, :50], train[:, 50:])[0], test.to_numpy()
    assert (phi.mean(), phi.std()) == pytest.approx((5, 26**0.5), abs=0.3)
    assert (test[:, 50:] - test[:, :50] @ phi).std() == pytest.approx(0.53, abs=0.03)

    first, same, other = (cvcrc(f"simulate hawkes --rows 5 --seed {seed}") for seed in (1, 1, 2))
    assert first.out == same.out != other.out
    assert first.frame.groupby("sequence").time.count().tolist() == [66] * 5
