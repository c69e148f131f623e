"""Record artifacts with their estimates and totals: python -m tests.formats.estimates

These are worked out when they are asked for, from the saved distributions and held-out errors.
"""

from pathlib import Path

import numpy as np

import cvcrc_cli as cv
from cvcrc_cli.basics.strict_json import json_report
from tests.formats.record import record_missing
from tests.support import calibrate, linear_table


def claims(rows, seed=0):
    """About half of the targets are 0, and the rest are whole and skewed."""
    table = linear_table(rows, seed)
    return table.assign(y=np.maximum(table.y, 0).pow(2).round())


CASES = {
    "zeros-estimates": (claims, 80, {"folds": 4}),
    "trunk-estimates": (linear_table, 1200, {}),
}
"""The table, its rows and the options."""


def estimates(artifact, new):
    asked = cv.OutputOptions(mean=True, quantile=[0.1, 0.9], above=0, below=2)
    tables = {
        "rows": cv.predict(artifact, new, asked),
        "total": cv.total(artifact, new),
        "top": cv.select(artifact, new, cv.SelectOptions(above=0, top=3)),
    }
    return {
        f"{name} {column}": table[column].astype(float).tolist()
        for name, table in tables.items()
        for column in table
    }


def record(table, rows, options):
    artifact = calibrate(table(rows), targets=["y"], model="auto", alpha=0.3, **options)
    cv.save(artifact, "artifact")
    table(8, 1).to_csv("new.csv", index=False, float_format="%.4f")
    Path("estimates.json").write_text(json_report(estimates(artifact, "new.csv")))


if __name__ == "__main__":
    record_missing(CASES, record)
