"""The factors on each side of a scale, against the manual's formulas."""

import numpy as np
import pytest

from cvcrc_cli.timeseries.series.sides import sides_of


@pytest.mark.parametrize(
    ("borrowed", "centre", "never_negative", "ends", "expected"),
    [
        (2, 1, False, None, [1, 1]),
        (np.nan, 1, False, None, [1, 1]),
        (4, 1, False, None, [2**0.3, 2**0.3]),
        (0, 1, False, None, [8**-0.3, 8**-0.3]),
        (2, 1, True, None, [0.5, 1.25]),
        (2, -1, True, None, [0.1, 1.45]),
        (2, 1, False, [-1, 16], [0.5, 2]),
        (np.nan, 1, False, [-1, 16], [0.25, 4]),
        (2, 1, False, [0, 1e9], [8**-0.5, 8**0.5]),
        (2, 1, False, [np.nan, 4], [1, 1]),
    ],
)
def test_a_scale_of_two(borrowed, centre, never_negative, ends, expected):
    arrays = (np.array([[value]]) for value in (2.0, borrowed, centre, never_negative))
    assert sides_of(*arrays, ends and np.array([ends])).ravel() == pytest.approx(expected)
