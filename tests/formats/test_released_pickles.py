"""Every estimator or artifact that a release pickled must load, whole, in every later one."""

import gzip
import json
import pickle

import numpy as np
import pytest

import cvcrc_cli as cv
from tests.formats import pickles
from tests.formats.test_released_formats import recorded


def unpickled(case):
    return pickle.loads(gzip.decompress((case / "pickle.gz").read_bytes()))


def saved_files(artifact, folder):
    cv.save(artifact, folder)
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@recorded("pickled/*/estimator-*")
@pytest.mark.parametrize("pickled_again", [False, True])
def test_a_pickled_estimator_predicts_as_it_did(case, pickled_again):
    kind, parameters, targets, rows = pickles.ESTIMATORS[case.name.removeprefix("estimator-")]
    estimator = pickle.loads(pickle.dumps(unpickled(case))) if pickled_again else unpickled(case)
    assert type(estimator) is kind and type(estimator.artifact_) is cv.Artifact
    found, expected = pickles.results(estimator), json.loads((case / "results.json").read_text())
    assert found.keys() == expected.keys()
    for name, values in expected.items():
        if np.asarray(values).dtype.kind == "f":
            np.testing.assert_allclose(found[name], values, rtol=1e-5, atol=1e-6)
        else:
            assert found[name] == values
    assert estimator.get_params().keys() == kind(**parameters).get_params().keys()
    assert estimator.artifact_.report["rows"] == len(targets(rows))


@recorded("pickled/*/artifact-*")
def test_a_pickled_artifact_is_the_one_that_was_saved(case, tmp_path):
    saved = cv.load(pickles.FORMATS / (case / "source.txt").read_text() / "artifact", trust=True)
    assert saved_files(unpickled(case), tmp_path / "a") == saved_files(saved, tmp_path / "b")
