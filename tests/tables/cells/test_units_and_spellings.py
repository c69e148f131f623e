import numpy as np
import pandas as pd
import pytest

import cvcrc_cli as api
from cvcrc_cli.errors import DataError
from tests.support import linear_table

RIDGE = api.Settings(model=api.ModelOptions(name="ridge", score="residual"))


def with_unit(table, column, unit):
    return table.assign(**{column: [f"{value!r}{unit}" for value in table[column]]})


@pytest.mark.parametrize("unit", [" CC", "kg", " km/h", " m²", " °C", "k"])
@pytest.mark.parametrize("column", ["a", "y"])
def test_a_number_with_its_unit_is_that_number(column, unit):
    table, new = linear_table(40).round(3), linear_table(5, seed=1).round(3)
    plain, marked = (api.calibrate(own, RIDGE) for own in (table, with_unit(table, column, unit)))
    expected = api.predict(plain, new)
    pd.testing.assert_frame_equal(api.predict(marked, with_unit(new, column, unit)), expected)


def test_later_rows_must_be_in_the_same_unit():
    table = linear_table(40).round(3)
    artifact = api.calibrate(with_unit(table, "a", " kg"), RIDGE)
    gaps = api.predict(artifact, table.head(2).assign(a=[" kg", "null kg"]))
    pd.testing.assert_frame_equal(gaps, api.predict(artifact, table.head(2).assign(a=np.nan)))
    with pytest.raises(DataError, match="though the column is in kg"):
        api.predict(artifact, with_unit(table, "a", " lb"))
    with pytest.raises(DataError, match="though the column is in k"):
        api.predict(api.calibrate(with_unit(table, "a", "k"), RIDGE), table)


def test_two_units_are_named_and_ids_are_not_taken_for_amounts():
    table = with_unit(linear_table(40).round(3), "a", " kmpl")
    table.loc[3, "a"] = "17.3 km/kg"
    table.insert(0, "ref", [f"{2000 + 7 * row}-FB{chr(65 + row % 26)}" for row in range(40)])
    (warning,) = api.calibrate(table, RIDGE).report["warnings"]
    assert "'km/kg'" in warning and "'kmpl'" in warning


def test_case_width_and_outer_spaces_make_no_new_category():
    table = linear_table(40).assign(a=["Oslo", "Rome"] * 20)
    artifact, new = api.calibrate(table, RIDGE), table.head(3).assign(a="Oslo")
    respelled = new.assign(a=["OSLO", " oslo ", "\uff2f\uff53\uff4c\uff4f"])
    pd.testing.assert_frame_equal(api.predict(artifact, respelled), api.predict(artifact, new))


@pytest.mark.parametrize("model", ["auto", "forest"])
def test_the_order_of_columns_changes_nothing(model):
    table = linear_table(80).assign(town=["x", "z"] * 40)
    settings = api.Settings(
        columns=api.ColumnOptions(targets="y"),
        model=api.ModelOptions(name=model, score="residual"),
        method=api.MethodOptions(method="split" if model == "forest" else "cv"),
    )
    one, other = (api.calibrate(own, settings) for own in (table, table[table.columns[::-1]]))
    pd.testing.assert_frame_equal(api.predict(one, table), api.predict(other, table))
    assert one.report["features"] == other.report["features"][::-1]
