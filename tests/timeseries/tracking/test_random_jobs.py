"""Random sequences of commands, against a plain list of what was issued."""

import io

import numpy as np
import pandas as pd
import pytest

import cvcrc_cli as cv
from tests.support import SERIAL, in_time, linear_table, settings

FIRST_DAYS, DAYS, ROWS_IN_A_DAY = 10, 60, 5


class Job:
    """A careless scheduled job, and the list against which its artifact is checked."""

    def __init__(self, seed, named, folder):
        self.random, self.folder = np.random.default_rng(seed), folder
        table = in_time(linear_table(DAYS * ROWS_IN_A_DAY, seed), ROWS_IN_A_DAY)
        self.table = table.assign(y=table.y * (1 + table.index / 100))
        if named:
            self.table["till"] = [f"t{row % ROWS_IN_A_DAY}" for row in table.index]
        self.named, self.next_day = named, FIRST_DAYS
        self.labelled = set(range(FIRST_DAYS * ROWS_IN_A_DAY))
        self.issued, self.recorded = {}, {}
        self.artifact = None
        self.resume()

    def predict(self, day=None):
        day, self.next_day = (
            (self.next_day, self.next_day + 1) if day is None else (day, self.next_day)
        )
        rows = self.table[day * ROWS_IN_A_DAY :][:ROWS_IN_A_DAY]
        options = cv.OutputOptions(keep_index=True)
        sets, self.artifact = cv.issue(
            self.artifact, rows.drop(columns="y"), options, compute=SERIAL
        )
        for row in set(rows.index) - self.labelled:
            self.issued[row] = sets.y_lower[row], sets.y_upper[row]

    def predict_again(self):
        self.predict(self.random.integers(FIRST_DAYS - 1, self.next_day))

    def update(self):
        self.artifact = cv.update(self.artifact, self.history(), compute=SERIAL)

    def update_again(self):
        self.artifact = cv.update(self.artifact, self.history(share=0), compute=SERIAL)
        assert self.artifact.report["update"]["rows"] == 0

    def resume(self):
        ignored = ["c"] if self.random.random() < 0.3 else []
        chosen = settings("ridge", "residual", targets=["y"], time="day", folds=2, ignore=ignored)
        self.artifact = cv.calibrate(self.history(), chosen, compute=SERIAL, resume=self.artifact)

    def save(self):
        cv.save(self.artifact, self.folder)
        self.artifact = cv.load(self.folder)

    def history(self, share=0.6):
        """Some more labels have come, and the whole is exported anew."""
        for row in [row for row in self.issued if self.random.random() < share]:
            self.recorded[row] = self.issued.pop(row)
            self.labelled.add(row)
        known = self.table[: self.next_day * ROWS_IN_A_DAY]
        known = known.assign(y=known.y.where(known.index.isin(self.labelled)))
        digits = "%.4f" if self.named and self.random.random() < 0.5 else "%.15g"
        rough = known.sample(frac=1, random_state=self.random).astype({"y": str})
        return pd.read_csv(io.StringIO(rough.to_csv(index=False, float_format=digits)))

    def check(self):
        report, ends = self.artifact.report, np.array([*self.recorded.values()]).reshape(-1, 2)
        truth, record = self.table.y[list(self.recorded)].to_numpy(), report["record"]
        assert (record["rows"], report["waiting_rows"]) == (len(ends), len(self.issued))
        if len(ends):
            missed = (truth < ends[:, 0]) | (truth > ends[:, 1])
            assert record["risk"] == pytest.approx(missed.mean())
            assert record["inefficiency"] == pytest.approx(np.ptp(ends, axis=1).mean())


@pytest.mark.parametrize("named", [False, True])
@pytest.mark.parametrize("seed", range(4))
def test_the_record_is_that_of_the_sets_that_were_issued(seed, named, tmp_path):
    job = Job(seed, named, tmp_path / "m")
    steps = [
        *[job.predict] * 3,
        job.predict_again,
        job.update,
        job.update_again,
        job.resume,
        job.save,
    ]
    for step in job.random.choice(steps, 40):
        step()
        job.check()
    assert len(job.recorded) > 20
