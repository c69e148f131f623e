"""Record artifacts with their p-values and selections: python -m tests.formats.decisions

Both are worked out when they are asked for, from the held-out rows that the artifact has kept.
"""

from pathlib import Path

import cvcrc_cli as cv
from cvcrc_cli.basics.strict_json import json_report
from tests.formats.record import record_missing
from tests.support import calibrate, class_table, linear_table

CASES = {
    "intervals-decisions": (linear_table, "ridge", cv.SelectOptions(above=0)),
    "classes-decisions": (class_table, "logistic", cv.SelectOptions()),
}
"""The table, the model and the claim."""


def decisions(artifact, claim, new):
    p_values = cv.predict(artifact, new, cv.OutputOptions(p_values=True)).y_p_value
    picks = cv.select(artifact, new, claim)
    return {
        "of_values": p_values.tolist(),
        "of_claims": picks.p_value.tolist(),
        "selected": picks.selected.tolist(),
    }


def record(table, model, claim):
    artifact = calibrate(table(80), targets=["y"], model=model, method="split", alpha=0.3)
    cv.save(artifact, "artifact")
    table(12, 1).to_csv("new.csv", index=False, float_format="%.4f")
    Path("decisions.json").write_text(json_report(decisions(artifact, claim, "new.csv")))


if __name__ == "__main__":
    record_missing(CASES, record)
