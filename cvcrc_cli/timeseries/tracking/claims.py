"""Finding the remembered sets of rows whose labels have come, and judging them."""

from dataclasses import replace

import numpy as np

from cvcrc_cli.basics.arrays import Floats, Ints
from cvcrc_cli.calibration.artifact import Artifact
from cvcrc_cli.calibration.prediction.tally import LOSS
from cvcrc_cli.conformal.losses.base import Locate
from cvcrc_cli.conformal.tasks.base import Rows
from cvcrc_cli.timeseries.tracking.feedback import judge, unjudged
from cvcrc_cli.timeseries.tracking.state.identity import RowKeys
from cvcrc_cli.timeseries.tracking.state.matching import NOT_FOUND
from cvcrc_cli.timeseries.tracking.state.waiting import Issue, Waiting


class Claims:
    def __init__(self, artifact: Artifact) -> None:
        assert artifact.tracker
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


def judge_waiting(
    artifact: Artifact, issue: Issue, places: Ints, truth: Floats, locate: Locate
) -> Floats:
    """NaN for an alpha that the artifact did not have when they were issued."""
    assert artifact.tracker
    judged, sets = unjudged(artifact, len(places)), issue.sets(places)
    bands = {
        band: sets[alpha] for band, alpha in enumerate(artifact.tracker.alphas) if alpha in sets
    }
    judged[:, list(bands)] = judge(issue.task, issue.loss, truth, list(bands.values()), locate)
    return judged
