"""Finding the remembered sets of rows whose labels have come, and judging them."""

from dataclasses import replace

import numpy as np

from cvcrc_cli.basics.arrays import Floats
from cvcrc_cli.calibration.prediction.tally import LOSS
from cvcrc_cli.calibration.tasks.base import Rows
from cvcrc_cli.timeseries.tracking.artifact import TrackedArtifact
from cvcrc_cli.timeseries.tracking.feedback import judge_waiting, unjudged
from cvcrc_cli.timeseries.tracking.state.identity import RowKeys
from cvcrc_cli.timeseries.tracking.state.matching import NOT_FOUND
from cvcrc_cli.timeseries.tracking.state.waiting import Waiting


class Claims:
    def __init__(self, artifact: TrackedArtifact) -> None:
        self._artifact, self._task = artifact, artifact.task
        self._identity = artifact.tracker.ledger.identity
        self._waiting = artifact.tracker.waiting
        self._matchers = [issue.matcher() for issue in self._waiting.issues]

    def judged(self, rows: Rows, keys: RowKeys) -> Floats:
        """Each row's remembered sets. NaN where it has none."""
        judged = unjudged(self._artifact, len(keys.times))
        for issue, matcher in reversed(
            list(zip(self._waiting.issues, self._matchers, strict=True))
        ):
            if not len(left := np.flatnonzero(np.isnan(judged[:, 0, LOSS]))):
                break
            theirs = keys.take(left)
            if not issue.identity.has_keys_of(self._identity):
                if not issue.identity.can_tell(rows.batch.table):
                    continue
                theirs = issue.identity.keys(
                    replace(rows.take(left), features=None), self._task, theirs.times
                )
            places = matcher.find(theirs.named, theirs.described)
            if len(found := left[places != NOT_FOUND]):
                batch, task = rows.batch.take(found), issue.task
                truth = rows.truth[found] if task == self._task else task.read_truth(batch)
                judged[found] = judge_waiting(
                    self._artifact, issue, places[places != NOT_FOUND], truth, batch.locate
                )
        return judged

    def still_waiting(self) -> Waiting:
        return self._waiting.without([matcher.found for matcher in self._matchers])
