import numpy as np
import pytest

import cvcrc_cli as cv
from tests.support import SERIAL, calibrate, in_time, linear_table
from tests.timeseries.panels.panels import panel

QUICK = {"targets": ["y"], "time": "day", "model": "ridge", "score": "residual"}


def warned(artifact):
    return [text for text in artifact.report["warnings"] if "--series" in text]


@pytest.mark.parametrize("options", [{}, {"ids": ["shop"]}, {"ignore": ["shop"]}])
def test_a_table_of_many_series_is_told_of_the_flag(options):
    (text,) = warned(calibrate(panel(30), **QUICK, **options))
    assert "6 series" in text and "--series 'shop'" in text
    assert not warned(calibrate(panel(30), **QUICK, **options, series=["shop"]))


def test_other_tables_are_not():
    rows = in_time(linear_table(200))
    assert not warned(calibrate(panel(30), **QUICK, segment="shop"))
    assert not warned(
        calibrate(rows.assign(ticket=[f"t{n}" for n in rows.index]), **QUICK, ids=["ticket"])
    )
    assert not warned(
        calibrate(rows.assign(till=np.random.default_rng(0).choice(["a", "b"], 200)), **QUICK)
    )


@pytest.mark.parametrize("series", [(), ["shop"]])
def test_rows_far_beyond_the_next_batch_are_warned_of(series):
    table = panel(200, 1)

    def warns(artifact, rows):
        report = cv.predict(artifact, rows.drop(columns="y").reset_index(drop=True)).attrs["report"]
        return any("--horizon" in text for text in report["warnings"])

    artifact = calibrate(table[:60], **QUICK, series=series)
    assert warns(artifact, table[60:90]) and not warns(artifact, table[60:67])
    daily, weekly = (cv.update(artifact, table[:end], compute=SERIAL) for end in (61, 67))
    assert warns(daily, table[61:68]) and warns(daily, table[-1:])
    assert not warns(daily, table[68:69]) and not warns(weekly, table[67:74])


def test_a_horizon_without_a_time_is_warned_of(calibrated):
    assert "add --time" in calibrated("calibrate data.csv --model ridge --horizon 3 -q").err
