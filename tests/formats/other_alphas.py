"""Record artifacts with the tight bound, at other alphas: python -m tests.formats.other_alphas

Another alpha is solved for when it is asked for, by the bound that the artifact was made with.
"""

from pathlib import Path

import numpy as np
import pandas as pd

import cvcrc_cli as cv
from cvcrc_cli.basics.strict_json import json_report
from tests.formats.record import record_missing
from tests.formats.tracked import wobble
from tests.support import calibrate

ROWS, ALPHAS = 900, ["0.04", "0.07", "0.1", "0.2", "0.5"]
CASES = {
    "tight-alphas": ({"folds": 9},),
    "tight-segments-alphas": ({"folds": 5, "segment": "shop", "side": "each", "alpha": 0.3},),
}


def table(rows):
    x, shop = wobble(rows, 37), np.where(np.arange(rows) % 3, "large", "small")
    return pd.DataFrame({"x": x, "shop": shop, "y": (x + wobble(rows, 101) ** 3).round(4)})


def at_each_alpha(artifact):
    """The ends of a few rows' sets. None for an alpha that the artifact refuses."""
    ends = {}
    for alpha in ALPHAS:
        try:
            sets = cv.predict(artifact, table(4), cv.OutputOptions(alpha=alpha))
        except cv.OptionError:
            ends[alpha] = None
        else:
            ends[alpha] = [*sets.y_lower, *sets.y_upper]
    return ends


def record(options):
    artifact = calibrate(table(ROWS), targets=["y"], score="residual", bound="tight", **options)
    cv.save(artifact, "artifact")
    Path("alphas.json").write_text(json_report(at_each_alpha(artifact)))


if __name__ == "__main__":
    record_missing(CASES, record)
