"""The history is the truth: slips are refused or named, and correcting the file undoes them."""

import functools

import numpy as np
import pandas as pd
import pytest
from hypothesis import Phase, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, rule

import cvcrc_cli as cv
from tests.support import SERIAL
from tests.timeseries.panels.panels import OWN, calibrated, panel, replayed, rolling

STEPS, FIRST_DAYS = 2, 140
WHOLE = panel(160, 5).assign(offer=np.random.default_rng(0).integers(2, size=800))
WHOLE["y"] *= 1 + 0.3 * WHOLE.offer
DAYS, ENDS = WHOLE.day.unique(), ["y_pred", "y_lower", "y_upper"]


def known_after(days):
    """The values of so many days, and the features of the steps beyond them."""
    table = WHOLE[WHOLE.day < DAYS[days + STEPS]]
    return table.assign(y=table.y.where(table.day < DAYS[days]))


@functools.cache
def first():
    return calibrated(known_after(FIRST_DAYS), horizon=STEPS)


def night(artifact, table):
    sets, artifact = cv.forecast(artifact, table, compute=SERIAL)
    return sets, artifact, sets.attrs["report"]["warnings"]


def cell(table, shop, day):
    return (table.shop == shop) & (table.day == DAYS[day])


class Nights(RuleBasedStateMachine):
    """The model is one table, and the answer to it is that of an artifact that met nothing else.

    One artifact is only updated, so it learns nothing from a slip, and must forecast just the same.
    Another forecasts every night, and must keep the same values and no set from a wrong origin.
    """

    @initialize()
    def start(self):
        self.days, self.removed, self.revised = FIRST_DAYS, [], {}
        self.updated = self.forecasting = first()

    def history(self, days=None):
        table = known_after(days or self.days)
        for (shop, day), value in self.revised.items():
            table = table.assign(y=table.y.mask(cell(table, shop, day), value))
        for shop, day in self.removed:
            table = table[~cell(table, shop, day)]
        return table

    def offer(self, table):
        self.updated = cv.update(self.updated, table, compute=SERIAL)
        sets, self.forecasting, warnings = night(self.forecasting, table)
        return sets, warnings

    def check(self, last_days):
        """Give the right history, or its last days, and compare."""
        whole = self.history()
        file = whole[whole.day >= DAYS[self.days - last_days]] if last_days else whole
        sets, _ = self.offer(file.sample(frac=1, random_state=0).sort_values("shop"))
        expected, fresh, _ = night(first(), whole)
        found = night(self.updated, file)[0].sort_values(["shop", "step"])
        # A name that was mistyped once looks like a series that has skipped some nights since.
        found, sets = (each[each.shop != "typo"] for each in (found, sets))
        expected = expected.sort_values(["shop", "step"])
        np.testing.assert_allclose(found[ENDS], expected[ENDS], rtol=1e-9)
        assert sets.day.tolist() == expected.day.tolist()
        origin, kept, right = (
            fresh.panel.learner.past.end,
            *(
                a.panel.learner.seen_from(a.panel.learner.past.end, fresh.panel.learner.past.series)
                for a in (self.forecasting, fresh)
            ),
        )
        assert kept.has_the_values_of(right)
        waiting = self.forecasting.tracker.waiting.issues
        assert max(issue.rows.forecasts.wanted.origins.max() for issue in waiting) == origin

    shops = st.sampled_from(["s0", "s2", "s4"])
    windows = st.sampled_from([0, 7, 30])

    @rule(last_days=st.sampled_from([0, 1, 7]))
    def a_sound_night(self, last_days):
        self.days += 1
        self.check(last_days)

    @rule(shop=shops, factor=st.sampled_from([100, 0.01]), last_days=windows)
    def a_wild_value_is_corrected(self, shop, factor, last_days):
        self.days += 1
        table = self.history()
        wild = table.y.mask(cell(table, shop, self.days - 1), factor * table.y)
        assert f"for '{shop}'" in str(self.offer(table.assign(y=wild))[1])
        self.check(last_days)

    @rule(
        shop=shops, back=st.integers(1, 3), fate=st.sampled_from([None, np.nan]), last_days=windows
    )
    def a_value_is_removed_or_emptied(self, shop, back, fate, last_days):
        self.days += back
        self.offer(self.history())
        if fate is None:
            self.removed.append((shop, self.days - back))
        else:
            self.revised[shop, self.days - back] = fate
        self.check(last_days)

    @rule(count=st.integers(1, 5), ahead=st.integers(1, 2), last_days=windows)
    def a_partial_day_is_taken_out(self, count, ahead, last_days):
        table = self.history()
        early = (table.day == DAYS[self.days - 1 + ahead]) & (table.shop < f"s{count}")
        self.offer(table.assign(y=table.y.mask(early, 9.0)))
        self.check(last_days)

    @rule(shop=shops, typo=st.sampled_from([20, 365]))
    def a_mistyped_date_is_refused(self, shop, typo):
        table = self.history(self.days + 1)
        days = table.day.mask(
            cell(table, shop, self.days), DAYS[self.days] + pd.Timedelta(days=typo)
        )
        for job in cv.update, cv.forecast:
            with pytest.raises(cv.DataError, match="leap"):
                job(self.forecasting, table.assign(day=days), compute=SERIAL)

    @rule(shop=shops, last_days=windows)
    def a_mistyped_name_is_corrected(self, shop, last_days):
        self.days += 1
        table = self.history()
        self.offer(table.assign(shop=table.shop.mask(cell(table, shop, self.days - 1), "typo")))
        self.check(last_days)


TestNights = Nights.TestCase
TestNights.settings = settings(max_examples=8, stateful_step_count=5, phases=[Phase.generate])


def test_files_that_only_add_or_correct_rows_take_nothing_back():
    whole, artifact = known_after(150), first()
    late = cell(whole, "s1", 143) | cell(whole, "s1", 147)
    files = [
        whole[whole.day.between(DAYS[145], DAYS[149]) & ~late],
        whole[whole.day.between(DAYS[140], DAYS[144]) & ~late],
        whole[late],
        whole[whole.day == DAYS[148]],
        whole[(whole.shop == "s3") & (whole.day < DAYS[148])],
        whole.assign(y=np.nan),
    ]
    for file in files:
        artifact = cv.update(artifact, file, compute=SERIAL)
    found, expected = (
        night(a, whole[whole.day >= DAYS[149]])[0] for a in (artifact, cv.update(first(), whole))
    )
    np.testing.assert_allclose(found[ENDS], expected[ENDS])


def test_an_old_history_takes_the_origin_back_with_a_warning_and_the_present_one_mends_it():
    _, ahead, _ = night(first(), known_after(157))
    sets, back, (warning,) = night(ahead, known_after(FIRST_DAYS))
    assert "now ends at 2024-05-19" in warning and "Withdrew 10 sets" in warning
    assert (sets.origin == DAYS[FIRST_DAYS - 1]).all() and back.report["waiting_rows"] == 10
    expected = night(first(), known_after(FIRST_DAYS))[0]
    np.testing.assert_allclose(sets[ENDS], expected[ENDS])
    assert (night(back, known_after(157))[0].origin == DAYS[156]).all()


def test_around_given_forecasts_an_emptied_value_is_forgotten_too():
    history = WHOLE[:300].drop(columns="offer")
    table = rolling(history, 2)
    artifact = calibrated(table[table.day <= DAYS[56]], origin="made")
    right = history[history.day <= DAYS[57]].assign(y=lambda t: t.y.mask(cell(t, "s0", 57)))
    wrong = history[history.day <= DAYS[58]].assign(y=lambda t: t.y.mask(cell(t, "s0", 57), 130))
    new = table[table.made == DAYS[57]].drop(columns=["y", "made"]).reset_index(drop=True)
    found, expected = (
        cv.predict(functools.reduce(cv.update, files, artifact), new)
        for files in ([wrong, right], [right])
    )
    np.testing.assert_allclose(found[ENDS], expected[ENDS])


@pytest.mark.parametrize("factor", [100, 0.01, -100])
@pytest.mark.parametrize("lasts", [1, 2, 20])
def test_no_forecast_leaves_both_the_old_level_and_the_new(factor, lasts):
    artifact, old = first(), WHOLE.y[WHOLE.shop == "s0"]
    lowest, highest = np.quantile([*old, *(factor * old)], [0, 1])
    for days in range(FIRST_DAYS + 1, FIRST_DAYS + 9):
        table = known_after(days)
        jumped = (table.shop == "s0") & (table.day - DAYS[FIRST_DAYS]).dt.days.between(0, lasts - 1)
        sets, artifact, _ = night(artifact, table.assign(y=table.y.mask(jumped, factor * table.y)))
        own = sets.y_pred[sets.shop == "s0"]
        assert own.between(lowest - 30, highest + 30).all()
        assert lasts == 20 or own.between(old.min() - 30, old.max() + 30).all()
    assert lasts < 20 or (own / (factor * old.mean())).between(0.5, 1.5).all()


def test_a_peak_that_comes_every_season_is_not_wild():
    table = panel(35, 1, frequency="MS")
    for months, is_wild in ([11, 23], False), ([11, 24], True):
        peaked = table.assign(y=table.y.mask(table.index.isin(months), 50 * table.y))
        warnings = calibrated(peaked, horizon=1).report["warnings"]
        assert ("2 values far from all others" in str(warnings)) == is_wild


@pytest.mark.parametrize("shops", [1, 6])
@pytest.mark.parametrize(("frequency", "typo"), [("D", 365), ("MS", 366), ("h", 31)])
def test_a_mistyped_date_is_refused_with_its_line_and_the_advice_works(
    cvcrc, shops, frequency, typo
):
    table = panel(48, shops, frequency=frequency, start="2020-01-01")
    wrong = table.assign(
        day=table.day.mask(table.index == len(table) - 1, table.day.max() + pd.Timedelta(days=typo))
    )
    for name, rows in {"old": table[:-shops], "wrong": wrong}.items():
        rows.to_csv(f"{name}.csv", index=False)
    cvcrc(f"calibrate old.csv {OWN} --horizon 2 -o m")
    for line in (
        f"calibrate wrong.csv {OWN} --horizon 2",
        "forecast m wrong.csv",
        "update m wrong.csv",
    ):
        assert f"at line {len(table) + 1} of" in " ".join(cvcrc(line, status=3).err.split())
    between = pd.date_range(table.day.max(), wrong.day.max(), freq=frequency)[1:-1]
    pd.concat([wrong, pd.DataFrame({"shop": "s0", "day": between})]).to_csv(
        "meant.csv", index=False
    )
    cvcrc("forecast m meant.csv")


def test_a_closure_of_all_series_is_no_leap():
    table = known_after(155)
    table = table[~table.day.between(DAYS[FIRST_DAYS], DAYS[153])]
    assert (night(first(), table)[0].origin == DAYS[154]).all()


@pytest.mark.parametrize("since", [0, FIRST_DAYS])
def test_a_renamed_series_is_mentioned_once(since):
    artifact, mentions = first(), []
    for days in range(FIRST_DAYS + 1, FIRST_DAYS + 12):
        table = known_after(days)
        renamed = table.shop.mask((table.shop == "s1") & (table.day >= DAYS[since]), "new")
        sets, artifact, warnings = night(artifact, table.assign(shop=renamed))
        said = warnings + sets.attrs["report"]["notes"]
        mentions += [w for w in said if "'s1'" in w and "no recent row" not in w]
        assert len(mentions) == ("s1" not in set(sets.shop))
    assert "got no forecast" in mentions[0]


def test_a_thin_last_period_is_named_beside_a_series_that_has_ended():
    table = known_after(150)
    gone = ((table.shop == "s4") & (table.day > DAYS[139])) | (
        (table.shop > "s0") & (table.day == DAYS[149])
    )
    assert "Only 1 of 4 series" in str(night(first(), table.assign(y=table.y.mask(gone)))[2])


@pytest.mark.parametrize("problem", ["an empty cell in", "no row to give"])
def test_a_forecast_that_lacks_a_feature_is_named_and_wider(problem):
    table, covered = known_after(FIRST_DAYS), []
    given = night(first(), table)[0]
    for days in range(FIRST_DAYS, 156):
        table = known_after(days)
        coming = (table.day >= DAYS[days]) & (table.shop != "s0")
        table = table[~coming] if "row" in problem else table.assign(offer=table.offer.mask(coming))
        sets, _, (warning,) = night(first(), table)
        assert f"8 of 10 forecasts had {problem} 'offer'" in warning
        if days == FIRST_DAYS:
            ratios = sets.y_size / given.y_size
            assert (ratios[:2] == 1).all() and (ratios[2:] > 1.5).all()
        sets = sets[2:].merge(WHOLE)
        covered += sets.y.between(sets.y_lower, sets.y_upper).tolist()
    assert np.mean(covered) > 0.85


def test_one_blank_cell_in_a_short_history_does_not_hide_a_lacking_feature():
    table = WHOLE[WHOLE.shop == "s0"][:42].reset_index(drop=True)
    table = table.assign(offer=table.offer.mask(table.index == 35), y=table.y[:40])
    artifact = calibrated(table, horizon=STEPS)
    _, _, (warning,) = night(artifact, table.assign(offer=table.offer[:40]))
    assert "2 of 2 forecasts had an empty cell in 'offer'" in warning


def test_a_backtest_warns_only_of_features_that_a_judged_forecast_lacked():
    table = WHOLE[:300].drop(index=[270, 281])
    assert replayed(table, {"from_time": DAYS[50]}, horizon=3)[0]["warnings"] == []
    table = table.assign(offer=table.offer.mask(table.index == 285))
    (warning,) = replayed(table, {"from_time": DAYS[50]}, horizon=3)[0]["warnings"]
    assert "an empty cell in 'offer'" in warning
