import pandas as pd
import pytest

import cvcrc_cli as cv
from tests.support import calibrate, event_table, linear_table


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "index", [[7, 2, 5], list("xyx"), pd.MultiIndex.from_product([["k"], [1, 2, 3]]), range(1, 4)]
)
def test_an_unusual_index_is_kept_on_request_and_dropped_with_a_warning(index):
    artifact, plain = calibrate(linear_table(20), score="residual"), linear_table(3, seed=1)
    new, expected = plain.set_axis(index), cv.predict(artifact, plain)
    kept = cv.predict(artifact, new, cv.OutputOptions(keep_index=True))
    pd.testing.assert_frame_equal(kept, expected.set_axis(index))
    with pytest.warns(UserWarning, match="keep_index=True"):
        dropped = cv.predict(artifact, new)
    pd.testing.assert_frame_equal(dropped, expected)
    assert "keep_index=True" in dropped.attrs["report"]["warnings"][0]


def test_events_have_no_index_to_keep():
    artifact = calibrate(event_table(12), task="events", history=7, horizon=2)
    with pytest.raises(cv.OptionError, match="each sequence"):
        cv.predict(artifact, event_table(2), cv.OutputOptions(keep_index=True))
