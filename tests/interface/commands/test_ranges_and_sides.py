import json

import numpy as np
import pandas as pd
import pytest

import cvcrc_cli as cv
from cvcrc_cli.conformal.intervals import Unions, rounded
from tests.support import QUICK, calibrate, class_table, event_table, in_time, linear_table
from tests.validity.simulating import simulate

METHODS = [{"folds": 20}, {"method": "split"}, {"method": "cv-plus"}, {"model": "auto"}]


def counts(rows, seed=0):
    return linear_table(rows, seed).assign(y=lambda table: (table.y + 2).round().clip(0, 6))


@pytest.mark.parametrize("method", [*METHODS, {"time": "day"}])
def test_declared_values_cut_the_sets_and_lose_no_truth(method):
    def sets(**declared):
        table, new = (
            in_time(counts(100, seed)) if "time" in method else counts(100, seed) for seed in (0, 1)
        )
        artifact = calibrate(table, targets=["y"], **method, **declared)
        return cv.predict(artifact, new, cv.OutputOptions(pieces=True)), artifact.report["notes"]

    (free, notes), (cut, no_notes), (whole, _) = (
        sets(),
        sets(range="0:6"),
        sets(range="y=0:6.5", whole=True),
    )
    # A distribution ends at a pile of zeros by itself, and so needs no advice.
    assert ("--range 0:" in " ".join(notes)) == ((free.y_lower < 0).mean() > 0.05)
    assert "--range" not in " ".join(no_notes)
    for name, inwards in (("y_pred", np.array), ("y_lower", np.ceil), ("y_upper", np.floor)):
        np.testing.assert_array_equal(cut[name], free[name].clip(0, 6))
        np.testing.assert_array_equal(whole[name], inwards(cut[name]))
    for own in (cut, whole):
        np.testing.assert_allclose(own.y_size, own.y_upper - own.y_lower)
        assert [p[0].tolist() for p in own.y_pieces] == own[["y_lower", "y_upper"]].values.tolist()
        assert own.attrs["report"]["risk"] <= free.attrs["report"]["risk"]


def test_whole_numbers_close_the_gaps_that_hold_none():
    lowers, uppers = np.array([[0.5, 2.9, 6.1], [2.2, 4.5, 6.3]])[:, :, None, None]
    sets = Unions(lowers, uppers).of_whole_numbers()
    assert (sets.pieces(0), sets.sizes.item()) == ([[(1, 4), (6, 6)]], 3)
    assert [sets.holds(np.array([[y]])).item() for y in (3, 3.5, 5)] == [True, False, False]


def test_a_users_loss_is_calibrated_on_the_cut_sets():
    options = {"loss": "tests.user_code:shortfall", "maximum": 2, "method": "split", "alpha": 0.05}
    table = counts(200).assign(fold=np.where(np.arange(200) < 99, 1, np.nan))
    artifact = calibrate(table, targets=["y"], fold="fold", range="0:6", whole=True, **options)
    risk = cv.evaluate(artifact, table[:99])["risk"]
    assert risk == pytest.approx(artifact.report["held_out_risk"])
    assert risk * 99 == pytest.approx(round(risk * 99), rel=1e-12)


def test_rows_that_break_the_declaration(cvcrc):
    in_time(counts(60)).to_csv("data.csv", index=False)
    later = in_time(counts(70))[67:].assign(y=[-1, 2.5, None]).to_csv(index=False)
    for options, command in (("--ignore day", "evaluate"), ("--time day", "update")):
        line = f"-t y {QUICK} --range 0: --whole {options}"
        assert "whole numbers; 'y' from 0 to inf" in cvcrc(f"calibrate data.csv {line}").out
        result = cvcrc(f"{command} data.cvcrc - --json", stdin=later)
        assert result.json["risk"] == 1 and "2 rows had a target that --range" in result.err
    error = cvcrc(f"calibrate - {line}", stdin=later, status=3).err
    assert (
        "at line 2 of standard input, though it was declared to hold whole numbers from 0" in error
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--range 5", "LOW:HIGH"),
        ("--range 5:1", "LOW below HIGH"),
        ("--range nan:", "LOW:HIGH"),
        ("--range z=0:", "Use one of 'y'"),
        ("--side top", "both, upper, lower or each"),
        ("--whole --task classes", "for intervals"),
        ("--lower a --upper b", "Add --model given"),
        ("--model given --lower a", "go together"),
    ],
)
def test_refusals(cvcrc, options, message):
    counts(30).to_csv("data.csv", index=False)
    assert message in cvcrc(f"calibrate data.csv {options}", status=2).err


@pytest.mark.parametrize("alpha", [0.1, 0.7])
@pytest.mark.parametrize(("side", "sign"), [("upper", 1), ("lower", -1)])
def test_one_side_is_the_outermost_bound_from_signed_residuals(side, sign, alpha):
    table, new = linear_table(40).assign(fold=np.arange(40) % 20), linear_table(9, seed=1)
    x, x_new = (np.c_[np.ones(len(t)), t[["a", "b", "c"]]] for t in (table, new))
    y = table.y.to_numpy()
    fits = np.array([np.linalg.lstsq(x[table.fold != k], y[table.fold != k])[0] for k in range(20)])
    scores = sign * (y - (x * fits[table.fold]).sum(axis=1))
    centres, options = sign * fits @ x_new.T, {"score": "residual", "fold": "fold", "alpha": alpha}
    threshold = np.sort(scores)[::-1][int(round(40 * (21 * alpha - 1) / 20, 9))]
    plus = np.sort(centres[table.fold] + scores[:, None], axis=0)[::-1][int(alpha * 41 - 1)]
    assert (threshold < 0) == (alpha > 0.5)
    for method, bound in (("cv", centres.max(axis=0) + threshold), ("cv-plus", plus)):
        sets = cv.predict(calibrate(table, targets=["y"], side=side, method=method, **options), new)
        np.testing.assert_allclose(sets[f"y_{side}"], sign * bound)
        assert np.isinf(sets.y_size).all()
        distance = (bound - sign * sets.y_pred).mean()
        assert sets.attrs["report"]["inefficiency"] == pytest.approx(distance)


@pytest.mark.parametrize("loss", [{}, {"loss": "distance", "maximum": 3}])
@pytest.mark.parametrize("alpha", [0.1, 0.75])
def test_one_side_keeps_the_guarantee(alpha, loss):
    options = {"score": "residual", "method": "split", "side": "upper", "alpha": alpha, **loss}
    outcome = simulate(linear_table, 160, 30, **options)
    assert outcome.risk_is_under(alpha) and outcome.risk > 0.5 * alpha


def test_one_side_is_saved_reported_and_ends_at_the_range(cvcrc):
    counts(60).to_csv("data.csv", index=False)
    summary = cvcrc(
        f"calibrate data.csv {QUICK} --side upper --range 0: --alpha 0.8 --report a.html"
    )
    assert "only the upper bound" in summary.out
    assert (cvcrc("predict data.cvcrc data.csv").frame.y_lower == 0).all()
    assert "the prediction on average" in cvcrc("evaluate data.cvcrc data.csv --report b.html").out


@pytest.mark.parametrize(("side", "sign"), [("upper", 1), ("lower", -1)])
@pytest.mark.parametrize("is_past", [False, True])
def test_one_bound_is_said_to_lie_above_or_below_and_never_at_a_negative_distance(
    cvcrc, side, sign, is_past
):
    """Where nearly all values are 0, a bound at 0 holds, and a predicted mean lies beyond it."""
    rare = np.arange(200) % (40 if is_past else 4) == 0
    table = linear_table(200).assign(y=sign * 80.0 * rare, p=sign * 2.0, s=["a", "b"] * 100)
    table.to_csv("data.csv", index=False)
    where = "above" if (side == "upper") != is_past else "below"
    said = f"{2 if is_past else 78} {where} the prediction"
    given = f"-t y --model given --prediction p --score residual --side {side}"
    assert f"about {said}\n" in cvcrc(f"calibrate data.csv {given}").out
    assert f"the mean bound is {said}" in cvcrc("predict data.cvcrc data.csv").err
    evaluated = cvcrc("evaluate data.cvcrc data.csv --by s").out
    assert f"{said} on average" in evaluated and "set size" not in evaluated


def quantiles(rows, seed=0, width=1.0):
    table = linear_table(rows, seed)
    middle, spread = table.a - 2 * table.b, np.exp(table.c / 2) * width
    return table.assign(low=middle - spread, high=middle + spread, middle=middle - spread / 2)


GIVEN = "-t y --model given --lower low --upper high"


@pytest.mark.parametrize("width", [0.3, 9.0])
def test_given_intervals_agree_with_conformalised_quantile_regression(cvcrc, width):
    table, new = quantiles(99, width=width), quantiles(300, 1, width)
    table.to_csv("data.csv", index=False)
    new.to_csv("new.csv", index=False)
    correction = np.sort(np.maximum(table.low - table.y, table.y - table.high))[89]
    lower, upper = new.low - correction, new.high + correction
    assert cvcrc(f"calibrate data.csv {GIVEN} --json").json["lambda"] == pytest.approx(correction)
    sets = cvcrc("predict data.cvcrc new.csv --pieces").frame
    expected = [(new.low + new.high) / 2, lower, upper, (upper - lower).clip(0)]
    np.testing.assert_allclose(sets.iloc[:, :4].T, expected, atol=1e-9)
    report, empty = cvcrc("evaluate data.cvcrc new.csv --json").json, lower > upper
    assert report["risk"] == pytest.approx(1 - new.y.between(lower, upper).mean())
    assert report["empty_share"] == pytest.approx(empty.mean()) and empty.any() == (width > 1)
    assert (sets.y_pieces[empty] == "[]").all()
    filled = cvcrc("predict data.cvcrc new.csv --never-empty").frame[empty]
    assert (filled.y_lower == filled.y_pred).all()


def test_given_intervals_with_a_prediction_or_with_one_end(cvcrc):
    table = quantiles(99)
    table.to_csv("data.csv", index=False)
    cvcrc(f"calibrate data.csv {GIVEN} --prediction middle")
    np.testing.assert_allclose(cvcrc("predict data.cvcrc data.csv").frame.y_pred, table.middle)
    cvcrc("calibrate data.csv -t y --model given --upper high --side upper")
    upper = cvcrc("predict data.cvcrc data.csv").frame.y_upper
    np.testing.assert_allclose(upper, table.high + np.sort(table.y - table.high)[89])


@pytest.mark.parametrize("options", [GIVEN, f"-t y {QUICK} --side upper --alpha 0.5"])
def test_tracking_steers_a_threshold_that_can_be_negative(cvcrc, options):
    table = in_time(quantiles(1200, width=3.0))
    table.assign(y=table.y * np.where(table.index < 300, 1, 2)).to_csv("data.csv", index=False)
    report = cvcrc(f"backtest data.csv --time day {options} --start 300 --json").json
    assert report["risk"] == pytest.approx(report["alpha"], abs=0.025)
    assert report["unbounded_rows"] == 0
    table[:300].to_csv("data.csv", index=False)
    cvcrc(f"calibrate data.csv --time day {options}")
    issued = cvcrc(
        "predict data.cvcrc - --keep-all -o s.csv --json", stdin=table[300:].to_csv()
    ).json
    updated = cvcrc("update data.cvcrc s.csv --json").json
    assert (updated["issued_rows"], updated["inefficiency"]) == (
        900,
        pytest.approx(issued["inefficiency"]),
    )


def test_digits_round_bounds_outwards(calibrated):
    exact = calibrated("predict data.cvcrc new.csv").frame
    sets = calibrated("predict data.cvcrc new.csv --digits 1 --pieces").frame
    assert sets.y_pred.equals(exact.y_pred.round(1))
    assert sets.y_lower.equals(np.floor(exact.y_lower * 10) / 10)
    assert sets.y_upper.equals(np.ceil(exact.y_upper * 10) / 10)
    assert sets.y_size.equals((sets.y_upper - sets.y_lower).round(1))
    assert json.loads(sets.y_pieces[0]) == [[sets.y_lower[0], sets.y_upper[0]]]
    assert rounded(np.array([0.29, -np.inf]), 2, -1).tolist() == [0.29, -np.inf]


def test_digits_apply_to_event_times():
    artifact, new = (
        calibrate(event_table(12), task="events", history=7, horizon=2),
        event_table(4, 1),
    )
    exact, sets = (cv.predict(artifact, new, cv.OutputOptions(digits=d)) for d in (None, 1))
    assert sets.time_1_upper.equals(sets.time_1_upper.round(1))
    assert (sets.time_1_upper >= exact.time_1_upper).all()


def test_probabilities_of_classes_and_labels(calibrated):
    assert (
        "classes and labels"
        in calibrated("predict data.cvcrc new.csv --probabilities", status=2).err
    )
    table = class_table(100)
    table.to_csv("data.csv", index=False)
    calibrated("calibrate data.csv")
    sets = calibrated("predict data.cvcrc data.csv --probabilities --alpha 0.1 --alpha 0.2").frame
    shares = sets[["y_p_high", "y_p_low", "y_p_mid"]]
    np.testing.assert_allclose(shares.sum(axis=1), 1)
    assert ("y_p_" + sets.y_pred == shares.idxmax(axis=1)).all() and "y_any_0.2" in sets
    labels = pd.DataFrame(
        {"u": table.a > 0, "v": table.b > 0, "p": 0.12345, "q": table.c.abs() / 9}
    )
    labels.to_csv("data.csv", index=False)
    calibrated("calibrate data.csv -t u -t v --model given --prediction p --prediction q")
    sets = calibrated("predict data.cvcrc data.csv --probabilities --digits 2").frame
    assert (sets.u_p == 0.12).all() and sets.v_p.equals(labels.q.round(2))
