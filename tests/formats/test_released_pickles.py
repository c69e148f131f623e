"""Every estimator or artifact that a release pickled must load, whole, in every later one."""

import gzip
import io
import json
import pickle

import numpy as np
import pytest

import cvcrc_cli as cv
from cvcrc_cli.jobs.storage import folder, migrations
from tests.formats import pickles
from tests.formats.test_released_formats import recorded
from tests.support import calibrate, linear_table


def unpickled(case):
    return pickle.loads(gzip.decompress((case / "pickle.gz").read_bytes()))


def saved_files(artifact, place):
    cv.save(artifact, place)
    return {path.name: path.read_bytes() for path in place.iterdir()}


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


@recorded("pickled/*/*-*")
def test_a_new_pickle_names_no_private_module(case):
    class Watching(pickle.Unpickler):
        def find_class(self, module, name):
            named.add(module)
            return super().find_class(module, name)

    named = set()
    Watching(io.BytesIO(pickle.dumps(unpickled(case)))).load()
    assert {module for module in named if module.startswith("cvcrc_cli")} == {"cvcrc_cli"}


def test_a_pickle_passes_through_later_migrations_and_a_newer_one_is_refused(monkeypatch):
    artifact = calibrate(linear_table(20))
    stored = pickle.dumps(artifact)
    later = [*migrations.STEPS, lambda documents: documents["report.json"].update(migrated=True)]
    monkeypatch.setattr(migrations, "STEPS", later)
    assert pickle.loads(stored).report == artifact.report | {"migrated": True}
    monkeypatch.setattr(folder, "FORMAT_VERSION", 2)
    with pytest.raises(cv.ArtifactError, match="Upgrade cvcrc"):
        pickle.loads(stored)


def test_a_pickle_keeps_the_infinities_of_a_report():
    artifact = calibrate(linear_table(20), range="-99:")
    assert pickle.loads(pickle.dumps(artifact)).report["ranges"] == {"y": [-99, np.inf]}
