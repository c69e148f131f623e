"""`--horizon` and `forecast`, on what real panels have."""

import json
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import cvcrc_cli as cv
from cvcrc_cli.conformal.predictions import RawPredictions
from cvcrc_cli.timeseries.forecasters import built_in
from cvcrc_cli.timeseries.series.seasons import Seasons
from cvcrc_cli.timeseries.tracking import replay
from tests.support import SERIAL
from tests.timeseries.panels.panels import OWN, calibrated, chosen, not_above_alpha, panel, replayed

HISTORY = panel(70)


def forecast(table, **options):
    return cv.forecast(calibrated(table, horizon=3, **options), table, compute=SERIAL)[0]


@pytest.fixture
def night(cvcrc):
    HISTORY[:360].to_csv("history.csv", index=False)
    assert (
        "6 by 'shop'; daily, with a season of 7; 3 steps ahead"
        in cvcrc(f"calibrate history.csv {OWN} --horizon 3 --also-alpha 0.5 -o m").out
    )

    def run(rows, options="", status=0):
        rows.to_csv("history.csv", index=False)
        result = cvcrc(f"forecast m history.csv -o next.csv --json {options}", status=status)
        return result.err if status else result.json

    return run


def test_the_nightly_job_can_be_run_again_and_needs_only_the_new_rows(night, cvcrc):
    assert night(HISTORY[:360])["waiting_rows"] == 18
    result, written = night(HISTORY[:366]), Path("next.csv").read_text()
    assert written.startswith(
        "shop,day,origin,step,y_pred,y_lower,y_upper,y_size\ns0,2024-03-02,2024-03-01,1,"
    )
    assert (result["rows"], result["waiting_rows"], result["warnings"]) == (6, 30, [])
    again = night(HISTORY[360:366])
    assert (again["rows"], again["waiting_rows"], again["warnings"]) == (0, 30, [])
    assert Path("next.csv").read_text() == written
    assert len(again["worst_series"]) == 5 and "worst series" in cvcrc("inspect m").out
    assert "ends before 2024-03-01" in night(HISTORY[:360])["warnings"][0]


def test_bands_nest_and_a_failed_night_changes_nothing(night):
    night(HISTORY, "--alpha 0.1 --alpha 0.5 --digits 1")
    sets = pd.read_csv("next.csv")[
        ["y_lower_0.1", "y_lower_0.5", "y_pred", "y_upper_0.5", "y_upper_0.1"]
    ]
    assert (np.diff(sets, axis=1) > 0).all()
    before = sorted(Path("m").iterdir())
    leap = pd.concat([HISTORY, HISTORY[:1].assign(day=pd.Timestamp("2042-03-11"))])
    assert "leap from 2024-03-10 to 2042-03-11, at line 422" in night(leap, status=3)
    twice = pd.concat([HISTORY, HISTORY[-1:].assign(y=1)])
    assert "'s5' has two values for 2024-03-10, at line 421" in night(twice, status=3)
    assert "--also-alpha 0.2" in night(HISTORY, "--alpha 0.2", status=2)
    assert sorted(Path("m").iterdir()) == before


def test_each_command_refuses_the_other_kind_of_artifact(night, cvcrc):
    assert "cvcrc forecast" in cvcrc("predict m history.csv", status=2).err
    cvcrc(f"calibrate history.csv {OWN} -o plain")
    assert "--horizon H" in cvcrc("forecast plain history.csv", status=2).err


def test_resuming_records_the_values_that_it_meets_first(night, cvcrc):
    night(HISTORY[:360])
    HISTORY[:372].to_csv("history.csv", index=False)
    resumed = cvcrc(f"calibrate history.csv {OWN} --horizon 3 -o m --resume --json").json
    assert (resumed["record"]["rows"], resumed["waiting_rows"]) == (12, 6)
    assert night(HISTORY[:378])["record"]["rows"] == 18


def test_new_short_ended_constant_and_mostly_zero_series():
    rows = HISTORY[HISTORY.shop == "s0"]
    rare = np.random.default_rng(0).poisson(0.1, len(rows))
    others = {
        "new": rows[-1:],
        "short": rows[-4:],
        "ended": rows[:40],
        "late": rows[:-2],
        "constant": rows.assign(y=5),
        "zeros": rows.assign(y=0),
        "rare": rows.assign(y=rare),
    }
    sets = forecast(
        pd.concat(
            [HISTORY, *(t.assign(shop=name) for name, t in others.items())], ignore_index=True
        ),
        range="0:",
    )
    assert "1 series had no value in the last 7 periods" in sets.attrs["report"]["notes"][-1]
    widths = sets.groupby("shop").y_size.mean()
    assert set(widths.index) == {*HISTORY.shop, *others} - {"ended"} and (sets.y_lower >= 0).all()
    assert widths[["constant", "zeros"]].max() < 1e-6 < widths["rare"] < 3
    assert widths[["new", "short", "late"]].between(widths["s0"], 4 * widths["s0"]).all()


def test_constant_series_do_not_pass_their_share_of_misses_to_the_others():
    table = panel(150, 12)
    table.loc[table.shop.str[1:].astype(int) >= 6, "y"] = 0
    _, sets = replayed(table, horizon=2)
    varying = sets[sets.y > 0]
    figures = {
        "risk": 1 - varying.y.between(varying.y_lower, varying.y_upper).mean(),
        "rows": len(varying),
    }
    assert not_above_alpha(figures, overlap=2)


@pytest.mark.parametrize(
    ("frequency", "dates"),
    [
        ("B", {}),
        ("QE", {}),
        ("D", {"tz": "Europe/Oslo", "start": "2024-01-25"}),
        ("D", {"tz": "Europe/Oslo", "start": "2024-01-30"}),
        ("h", {"tz": "Europe/Oslo", "start": "2024-10-25"}),
    ],
)
def test_the_steps_are_the_next_times_of_the_calendar(frequency, dates):
    table = panel(63, 2, frequency=frequency, **dates)
    sets = forecast(table[:120])
    assert (
        sets.day[:3].tolist() == table.day[120::2].tolist()
        and (sets.origin == table.day[119]).all()
    )


@pytest.mark.parametrize("known", [60, 88, 120], ids=["before", "at", "after"])
def test_shifts_go_by_the_wall_clock_across_a_change(known):
    table = panel(130, 1, frequency="8h", start="2024-03-01 06:00")
    table["day"] = table.day.dt.tz_localize("Europe/Paris")
    artifact = calibrated(table[:known], horizon=3)
    for end in known, 127:
        sets, artifact = cv.forecast(artifact, table[:end], compute=SERIAL)
        assert sets.day.tolist() == table.day[end : end + 3].tolist()


def test_opening_hours_go_on_after_the_weekend_and_a_change_of_clocks(cvcrc):
    table = panel(700, 1, frequency="h", tz="Europe/Oslo", start="2024-03-04")
    table = table[(table.day.dt.day_of_week < 5) & table.day.dt.hour.between(9, 15)]
    assert forecast(table[:-7]).day.tolist() == table.day[-7:-4].tolist()
    table[:-7].assign(day=table.day.dt.tz_localize(None)).to_csv("t.csv", index=False)
    assert "hourly while open" in cvcrc(f"calibrate t.csv {OWN} --horizon 2").out
    assert cvcrc("forecast t.cvcrc t.csv").frame.day[0].startswith("2024-04-01T09:00")


def test_text_times_through_a_change_of_clocks(cvcrc):
    table = panel(80, 2, frequency="h", tz="Europe/Oslo", start="2024-10-25")
    for times, note in [(table.day, False), (table.day.dt.tz_localize(None), True)]:
        table.assign(day=times).to_csv("t.csv", index=False)
        assert ("comes twice" in cvcrc(f"calibrate t.csv {OWN} --horizon 2").out) == note
        assert pd.Timestamp(
            cvcrc("forecast t.cvcrc t.csv").frame.day[0]
        ) == times.max() + pd.Timedelta(hours=1)


def test_one_short_series_of_plain_numbers_and_several_targets():
    table = (
        panel(30, 1).assign(day=np.arange(1990, 2020), z=lambda t: -1000 * t.y).drop(columns="shop")
    )
    sets = forecast(table, series=(), targets=["y", "z"])
    assert (
        sets.day.tolist() == [2020, 2021, 2022]
        and (sets.z_size / sets.y_size).between(500, 2000).all()
    )


def test_later_rows_supply_the_features_that_are_known_ahead():
    table = panel(123).assign(promotion=np.random.default_rng(0).random(738) < 0.3, visits=1.5)
    table = table.assign(
        y=table.y * (1 + 0.2 * table.promotion), visits=table.y, region=table.shop.str[1] + "x"
    )
    truth, later = table.y[720:], table.index >= 720
    table.loc[later, ["y", "visits"]] = np.nan
    artifact = calibrated(table, horizon=3)
    assert (
        artifact.report["ignored"] == {"visits": "not known ahead"}
        and artifact.report["warnings"] == []
    )
    sets = cv.forecast(artifact, table)[0].sort_values(["day", "shop"])
    assert np.abs(sets.y_pred.to_numpy() / truth - 1).mean() < 0.04
    (warning,) = cv.forecast(artifact, table[~later])[0].attrs["report"]["warnings"]
    assert "18 of 18 forecasts had no row to give 'promotion', so" in warning


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"side": "upper"},
        {"side": "each", "whole": True, "range": "0:"},
        {"loss": "distance", "maximum": 1},
        {"model": "auto"},
        {"model": "sklearn.linear_model:Ridge"},
    ],
    ids=str,
)
def test_every_step_keeps_its_risk(options):
    table = panel(110, 12).assign(y=lambda t: t.y.round())
    report, sets = replayed(table, {"from_time": "2024-02-20"}, horizon=3, **options)
    assert all(not_above_alpha(step, overlap=step["step"]) for step in report["steps"])
    assert report["steps"][2]["inefficiency"] > report["steps"][0]["inefficiency"]
    # A wander and a noise of 1 need a width of about 7 at the second step.
    assert ((sets.y_upper - sets.y_pred) / sets.y).mean() < 0.05


@pytest.mark.parametrize(
    ("change", "options", "status", "message"),
    [
        (
            lambda t: t.drop(columns="shop"),
            "--horizon 2",
            3,
            "The table has two values for 2024-01-01",
        ),
        (lambda t: pd.concat([t, t[:1]]), "--series shop", 3, "'s0' has two values"),
        (
            lambda t: t.assign(day=t.day + pd.to_timedelta(t.index**2 % 977, "min")),
            "--series shop",
            3,
            "regular spacing",
        ),
        (lambda t: t[:30], "--series shop --horizon 7", 3, "use --horizon 2"),
        (
            lambda t: t,
            "--series shop --horizon 2 --model given --prediction day",
            2,
            "Drop --horizon",
        ),
        (lambda t: t, "--season 7", 2, "Drop --season"),
        (lambda t: t, "--series shop --horizon 5000", 2, "2,000"),
        (lambda t: t.assign(y=t.shop), "--series shop", 2, "numeric targets"),
    ],
)
def test_what_is_refused(cvcrc, change, options, status, message):
    change(HISTORY).to_csv("t.csv", index=False)
    assert message in cvcrc(f"calibrate t.csv --time day -t y {options}", status=status).err


def test_the_shortest_history_that_is_advised_works():
    sets = cv.forecast(calibrated(HISTORY[:30], horizon=2), HISTORY[:30])[0]
    assert np.isfinite(sets.y_size).all() and (sets.y_size > 0).all()


def test_the_backtests_page_and_its_options(cvcrc):
    HISTORY.to_csv("t.csv", index=False)
    line = f"backtest t.csv {OWN} --horizon 3 --from 2024-02-20"
    cvcrc(f"{line} --every 1w --also-alpha 0.5 --report r.html -o sets.csv")
    assert all(
        f"<h2>{title}" in Path("r.html").read_text()
        for title in ("Forecasts against", "By step", "The worst series")
    )
    sets = pd.read_csv("sets.csv")
    assert list(sets)[:6] == ["shop", "day", "origin", "step", "y", "y_pred"]
    assert sets.origin.unique().tolist() == ["2024-02-20", "2024-02-27", "2024-03-05"]
    cvcrc(f"{line} --every 10 --report r.json -o sets.csv")
    report = json.loads(Path("r.json").read_text())
    assert (
        report["below"] + report["above"] == pytest.approx(report["risk"])
        and report["batches"] == 2
    )
    sets = pd.read_csv("sets.csv")
    beyond = (sets.y - sets.y.clip(sets.y_lower, sets.y_upper)).abs()
    scores = sets.y_upper - sets.y_lower + 20 * beyond
    assert report["interval_score"] == pytest.approx(scores.mean(), rel=1e-12)
    assert report["inefficiency"] == pytest.approx(sets.y_size.mean(), rel=1e-12)
    for more, message in {
        "--delay 1": "Drop --delay",
        "--start 9": "Drop --start",
        "--from soon": "like 2024-12-31",
        "--from 2030-01-01": "inside the history",
    }.items():
        assert message in cvcrc(f"{line} {more}", status=2).err


def test_a_backtest_reads_date_serials_as_calibrate_does_and_says_how(cvcrc):
    table = panel(40, 2)
    table.to_csv("dates.csv", index=False)
    table.assign(day=45292 + table.index // 2).to_csv("serials.csv", index=False)
    options, advice = f"{OWN} --horizon 2", "--date-format serial"
    for command in "calibrate", "backtest":
        assert advice in str(cvcrc(f"{command} serials.csv {options} --json").json["notes"])
    for more in "--from 2024-02-01", "--every 1w":
        line = f"{options} {more} -o -"
        assert advice in " ".join(cvcrc(f"backtest serials.csv {line}", status=2).err.split())
        followed = cvcrc(f"backtest serials.csv {line} {advice}")
        assert followed.out == cvcrc(f"backtest dates.csv {line}").out


def test_every_segment_gets_a_threshold_though_only_a_sample_is_rehearsed(monkeypatch):
    monkeypatch.setattr(built_in, "_MOST_REHEARSED_ROWS", 100)
    assert np.isfinite(forecast(HISTORY, segment="shop").y_size).all()


def test_a_backtest_judges_no_forecast_twice_when_a_period_has_no_value():
    table = HISTORY.assign(y=HISTORY.y.mask(HISTORY.day == "2024-03-01"))
    report, sets = replayed(table, {"from_time": "2024-02-25"}, horizon=2)
    assert not sets.duplicated(["shop", "day", "step"]).any()
    assert report["rows"] == sum(step["rows"] for step in report["steps"])


def test_names_that_are_one_number_are_refused_until_they_have_a_letter(cvcrc):
    table = panel(shops=2).replace({"shop": {"s0": "1.1", "s1": "1.10"}})
    table.to_csv("numbers.csv", index=False)
    refusal = cvcrc(f"calibrate numbers.csv {OWN} --horizon 2", status=3).err
    assert "and '1.10' at line 3 of numbers.csv count as one series" in " ".join(refusal.split())
    table.assign(shop="n" + table.shop).to_csv("letters.csv", index=False)
    assert cvcrc(f"calibrate letters.csv {OWN} --horizon 2 --json").json["series_count"] == 2


def test_hourly_forecasts_know_of_the_weekend():
    hours = pd.date_range("2024-03-04", periods=4 * 168, freq="h").repeat(3)
    shape = (2 + np.cos(hours.hour * np.pi / 12)) * np.where(hours.day_of_week > 4, 30, 50)
    noise = np.random.default_rng(0).normal(1, 0.02, len(hours))
    table = pd.DataFrame({"shop": ["a", "b", "c"] * 4 * 168, "day": hours, "y": shape * noise})
    friday_night = table[: -3 * 48]
    artifact = calibrated(friday_night, horizon=30)
    sets = cv.forecast(artifact, friday_night, compute=SERIAL)[0].merge(table)
    assert artifact.report["season"] == 168
    assert sets.y.between(sets.y_lower, sets.y_upper).mean() > 0.8
    assert (sets.y_size / sets.y).mean() < 0.12


def test_far_steps_of_short_series_are_not_much_wider_than_they_must_be():
    random = np.random.default_rng(1)
    values = 900 + random.normal(random.uniform(0, 10, 200), 10, (30, 200)).cumsum(axis=0)
    years, shops = np.indices(values.shape).reshape(2, -1)
    table = pd.DataFrame({"shop": shops, "day": years, "y": values.ravel()})
    history = table[(years < 25) & (years >= shops % 12)]
    artifact = calibrated(history, horizon=5)
    sets = cv.forecast(artifact, history, compute=SERIAL)[0].merge(table)
    assert 0.86 < sets.y.between(sets.y_lower, sets.y_upper).mean() < 0.95
    assert (sets.y_size / (32.9 * np.sqrt(sets.step))).groupby(sets.step).mean().max() < 1.45


def test_hourly_counts_get_narrow_sets_while_they_are_zero():
    hours = pd.date_range("2024-03-04", periods=3 * 168, freq="h")
    counts = np.random.default_rng(0).poisson(np.where(hours.hour < 6, 0.02, 60))
    table = pd.DataFrame({"shop": "a", "day": hours, "y": counts})
    sizes = cv.forecast(calibrated(table, horizon=12), table, compute=SERIAL)[0].y_size
    assert sizes[:6].max() < sizes[6:].min() / 4


def test_only_a_short_series_moves_far_towards_its_straight_line():
    pasts = np.tile(3.0 * np.arange(120), (2, 1, 1))
    pasts[0, 0, :80] = np.nan
    context = SimpleNamespace(
        pasts=pasts,
        places=np.arange(2),
        seasons=Seasons.one(1),
        wanted=SimpleNamespace(steps=np.array([2, 2])),
        simple=SimpleNamespace(level=np.ones((2, 1)), smoothed=np.ones((2, 1))),
    )
    raw = RawPredictions(np.zeros((1, 2, 1)), np.ones((1, 1, 1)))
    moved = built_in._drifted(raw, context, 0.4).centres.ravel()
    assert moved == pytest.approx([0.2 * 6 * 39 / 41, 0.04 * 6 * 119 / 121])


def test_a_backtest_shows_one_bar_of_its_runs_and_threads_change_nothing(monkeypatch):
    bars = []
    monkeypatch.setattr(replay, "with_bar", lambda runs, total, _: bars.append(total) or runs)
    options = chosen(horizon=2), cv.BacktestOptions(from_time="2024-03-06")
    shown = cv.backtest(HISTORY, *options, compute=cv.Compute(jobs=2, progress=True))
    assert shown == cv.backtest(HISTORY, *options, compute=SERIAL) and bars == [4]
