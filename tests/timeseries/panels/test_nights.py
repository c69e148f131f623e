"""Whatever mix of rows a night's file holds, no series loses its past in silence."""

import errno
import functools
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import cvcrc_cli as cv
from cvcrc_cli.interface.commands.printing import Printer
from cvcrc_cli.jobs.storage import folder
from cvcrc_cli.jobs.storage.saving import _encode
from tests.support import SERIAL
from tests.timeseries.panels.panels import OWN, calibrated, panel

FIRST_DAYS, STEPS, ENDS = 130, 2, ["y_pred", "y_lower", "y_upper"]
WHOLE = panel(190, 4).assign(
    y=lambda t: t.y.round(),
    number=lambda t: t.index // 4,
    town=lambda t: np.where(t.shop < "s2", "hill", "vale"),
)
SHOPS = list(WHOLE.shop.unique())
IMPOSSIBLE = [-5.0, 70.5]


def up_to(days):
    return WHOLE[WHOLE.number < days]


@functools.cache
def first():
    options = {"segment": "town", "range": "0:", "whole": True}
    return calibrated(up_to(FIRST_DAYS).drop(columns="number"), horizon=STEPS, **options)


def night(artifact, table):
    sets, artifact = cv.forecast(artifact, table, compute=SERIAL)
    warnings, sets.attrs = " ".join(sets.attrs["report"]["warnings"]), {}
    return sets.sort_values(["shop", "step"], ignore_index=True), artifact, warnings


def kept(artifact):
    """Each series' kept values, by period."""
    past, record = artifact.panel.learner.past, artifact.panel.record
    periods = range(past.start, past.end + 1)
    return pd.DataFrame(past.values[:, 0].T, periods, record.names_of(past.series))[SHOPS]


class Exporter:
    """Knows the true history, and writes each series' part of a night's file in a random way."""

    def __init__(self, seed):
        self.random, self.days = np.random.default_rng(seed), FIRST_DAYS
        self.true = WHOLE.assign(y=WHOLE.y.where(WHOLE.number < FIRST_DAYS))

    def clean_history(self):
        """A value that is gone has an empty row here, so nothing rests on what a file skips."""
        return self.true[self.true.number < self.days + 3]

    def next_file(self):
        before = self.days
        self.days += self.random.choice([-1, 0, 1, 2, 3], p=[0.08, 0.1, 0.6, 0.12, 0.1])
        self.true.loc[self.true.number >= self.days, "y"] = np.nan
        forms = ["whole", "window", "new", "new", "nothing"][: 2 if self.days < before else 5]
        file = pd.concat(self.part(shop, self.random.choice(forms), before) for shop in SHOPS)
        repeated = file.sample(frac=self.random.choice([0, 0.3]), random_state=self.random)
        return pd.concat([file, repeated]).sample(frac=1, random_state=self.random)

    def part(self, shop, form, before):
        random, true = self.random, self.true
        rows = true.index[true.shop == shop]
        if form == "nothing":
            return true[:0]
        new, recent = rows[before : self.days], rows[min(before, self.days) - 6 : self.days]
        impossible = random.choice(IMPOSSIBLE, len(new))
        true.loc[new, "y"] = np.where(random.random(len(new)) < 0.15, impossible, WHOLE.y[new])
        corrected, emptied, restated = (
            random.choice(recent, random.binomial(2, chance)) for chance in (0.3, 0.08, 0.05)
        )
        true.loc[corrected, "y"] = WHOLE.y[corrected] + random.integers(-3, 4)
        true.loc[emptied, "y"] = np.nan
        start = {"whole": 0, "window": self.days - 21, "new": before}[form]
        part = true.loc[rows[start : self.days].union([*corrected, *emptied])]
        if form != "new" and random.random() < 0.5:
            part = part.dropna()
        # The clean history keeps the earlier value where one is restated as impossible.
        restated = part.index.isin(restated) & ~part.index.isin([*new, *corrected]) & (part.y > 0)
        coming = true.loc[rows[self.days : self.days + random.choice([0, 20])]]
        return pd.concat([part.assign(y=part.y.mask(restated, -1.0)), coming])


@pytest.mark.parametrize("seed", range(6))
def test_any_mix_of_rows_gives_one_clean_historys_forecasts_and_record_or_a_warning(seed):
    exporter, artifact, alike = Exporter(seed), first(), 0
    for _ in range(10):
        file, before = exporter.next_file(), artifact
        expected, artifact, _ = night(before, exporter.clean_history())
        sets, after, warnings = night(before, file)

        again, same, _ = night(after, file)
        assert again.equals(sets) and _encode(same) == _encode(after)

        had, has = kept(before).loc[kept(after).index[0] :], kept(after)
        lost = (had.notna() & has.reindex(had.index).isna()).any()
        assert all(f"'{shop}'" in warnings.partition("Forgot")[2] for shop in lost.index[lost])

        if has[-120:].equals(kept(artifact)[-120:]):  # Forecasts see no more than these.
            pd.testing.assert_frame_equal(sets, expected)
            assert after.report["record"] == artifact.report["record"]
            artifact, alike = after, alike + 1
        else:
            assert lost.any() or "ends before" in warnings
    assert alike >= 8


@pytest.mark.parametrize(
    ("numbers", "forgotten"),
    [
        ([130], []),
        ([128, 130], []),
        ([128, 128, 128, 130], []),
        ([128, *range(130, 140)], []),
        ([20, 21, 22, 23, 130], []),
        (range(100, 131), []),
        ([*range(123, 128), 129, 130], [128]),
        ([*range(90), *range(110, 131)], range(90, 110)),
        (range(128), [128, 129]),
    ],
    ids=str,
)
def test_each_series_is_judged_by_its_own_rows(numbers, forgotten):
    table, before = up_to(max(*numbers, FIRST_DAYS) + 1), kept(first()).s1.dropna()
    own = table[table.shop == "s1"].iloc[list(numbers)]
    _, after, warnings = night(first(), pd.concat([table[table.shop != "s1"], own]))
    lost = kept(after).s1.loc[: before.index[-1]].loc[before.index[0] :].isna()
    assert list(lost.index[lost] - before.index[0]) == list(forgotten)
    assert (f"Forgot {len(forgotten)} value" in warnings and "of 's1'," in warnings) or not (
        forgotten or warnings
    )


def test_forgetting_is_a_warning_in_update_too_and_the_advice_works(cvcrc):
    cv.save(first(), "m")
    table = up_to(FIRST_DAYS)
    table.assign(y=table.y.mask(table.shop == "s2")).to_csv("broken.csv", index=False)
    warning = " ".join(cvcrc("update m broken.csv -q").err.split())
    assert "Forgot 130 values of 's2', for 2024-01-01 to 2024-05-09" in warning
    table.to_csv("right.csv", index=False)
    assert not cvcrc("update m right.csv -q").err and kept(cv.load("m")).equals(kept(first()))


def test_a_series_that_the_file_lacks_holds_the_origin_and_the_advice_works():
    _, ahead, _ = night(first(), up_to(131))
    file = up_to(130).query("shop != 's3'")
    _, held, warnings = night(ahead, file)
    assert kept(held).equals(kept(ahead)) and "later rows with an empty target" in warnings
    file = pd.concat([file, WHOLE.query("number == 130").assign(y=np.nan)])
    assert night(held, file)[0][ENDS].equals(night(first(), up_to(130))[0][ENDS])


def test_going_far_back_beside_a_long_calendar_of_coming_rows_is_complete_at_once():
    _, ahead, _ = night(first(), up_to(160))
    file = WHOLE.assign(y=WHOLE.y.where(WHOLE.number < 140))
    assert kept(night(ahead, file)[1]).equals(kept(night(first(), up_to(140))[1]))


@pytest.mark.parametrize("value", IMPOSSIBLE)
def test_impossible_values_replace_nothing_and_count_once(value):
    _, artifact, _ = night(first(), up_to(FIRST_DAYS))
    table = up_to(131)
    table = table.assign(y=table.y.mask((table.number == 130) | (table.shop == "s0"), value))
    for _ in range(2):
        sets, artifact, warnings = night(artifact, table)
        assert f"rules out: {value:g} for 's0'" in warnings and "Forgot" not in warnings
        assert artifact.report["record"]["rows"] == 4 and (sets.origin == table.day.max()).all()
        assert kept(artifact)[-100:-1].equals(kept(first())[-99:])


def test_impossible_values_in_a_new_series_past_are_named_once():
    table = up_to(131)
    new = table[table.shop == "s0"].assign(shop="new", y=lambda t: t.y.mask(t.number == 99, -1))
    _, artifact, warnings = night(first(), table := pd.concat([table, new]))
    assert "-1 for 'new'" in warnings and not night(artifact, table)[2]


@pytest.mark.parametrize("suffix", ["csv", "parquet"])
@pytest.mark.parametrize("absent", [["A / B"], ["A / B", "A"], ["A / B", "A", "Z"]], ids=len)
def test_a_series_with_no_row_is_forecast_as_from_the_whole_history(cvcrc, absent, suffix):
    table = panel(41, 3).replace({"shop": {"s0": "A / B", "s1": "A", "s2": "Z"}})
    table = table.assign(
        till=table.shop.str.len(),
        size=np.where(table.shop == "Z", "large", "small"),
        price=np.random.default_rng(0).integers(5, size=len(table)),
    )
    last = table.day.max()
    table = table[(table.day < last) | ~table.shop.isin(absent)]
    new = table.day == last
    for name, rows in {"old": table[~new], "new": table[new], "whole": table}.items():
        getattr(rows, f"to_{suffix}")(f"{name}.{suffix}", index=False)
    sets = []
    for name in "new", "whole":
        cvcrc(f"calibrate old.{suffix} {OWN} --series till --segment size --horizon 2 -o {name}")
        result = cvcrc(f"forecast {name} {name}.{suffix}")
        assert (f"{len(absent)} series had no recent row" in result.err) == (name == "new")
        sets.append(result.frame.sort_values(["shop", "step"], ignore_index=True))
    assert len(sets[0]) == 6 and np.isfinite(sets[0].y_size).all()
    pd.testing.assert_frame_equal(*sets)


def test_a_name_that_does_not_fit_tonights_type_and_one_that_only_update_has_met():
    table = panel(42, 2).replace({"shop": {"s0": "7", "s1": "depot"}})
    artifact = calibrated(table[:80].query("shop == '7'"), horizon=1)
    artifact = cv.update(artifact, table[:82])
    sets = cv.forecast(artifact, table[82:83].assign(shop=7))[0]
    assert sets.shop.tolist() == ["7", "depot"]


def test_a_skipped_night_keeps_the_zone_of_the_times(cvcrc):
    table = panel(41, 2, tz="Asia/Tokyo")
    table[:-2].to_csv("old.csv", index=False)
    table[-1:].to_csv("new.csv", index=False)
    cvcrc(f"calibrate old.csv {OWN} --horizon 1 -o m")
    days = pd.to_datetime(cvcrc("forecast m new.csv").frame.day)
    assert (days.dt.date == pd.Timestamp("2024-02-11").date()).tolist() == [True, True]


def no_space(*_):
    raise OSError(errno.ENOSPC, "No space left on device")


@pytest.mark.parametrize(
    ("options", "line"),
    [("--horizon 2", "forecast m new.csv"), ("", "predict m new.csv --remember")],
)
def test_the_output_waits_for_the_artifact_and_an_error_names_what_was_written(
    cvcrc, monkeypatch, options, line
):
    table = panel(41, 2)
    table[:-2].to_csv("old.csv", index=False)
    table[-2:].to_csv("new.csv", index=False)
    cvcrc(f"calibrate old.csv {OWN} {options} -o m")
    Path("next.csv").write_text("old")

    def files():
        return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}

    before, line = files(), f"{line} -o next.csv --report r.json"
    with monkeypatch.context() as patch:
        patch.setattr(folder, "sync_folder", no_space)
        assert "Files that existed before are unchanged" in cvcrc(line, status=1).err
    assert files() == before
    monkeypatch.setattr(Printer, "_save", no_space)
    error = " ".join(cvcrc(line, status=1).err.split())
    assert f"written {Path('m').resolve()} and {Path('next.csv').resolve()}. Other" in error
    assert Path("next.csv").read_text() != "old"


def test_a_report_that_fails_does_not_hide_what_was_forgotten(cvcrc, monkeypatch):
    cv.save(first(), "m")
    up_to(FIRST_DAYS).drop(index=500).to_csv("h.csv", index=False)
    monkeypatch.setattr(Printer, "_save", no_space)
    assert "Forgot 1 value of 's0'" in cvcrc("update m h.csv --report r.json", status=1).err
