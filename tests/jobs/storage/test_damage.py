import contextlib
import io
import json
import shutil
import sys
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import cvcrc_cli as cv
from cvcrc_cli.jobs.storage.folder import manifest_checksum, read_folder, write_folder
from cvcrc_cli.models.fitted.base import Model
from cvcrc_cli.models.fitted.ensemble import FoldModels
from tests.support import calibrate, mixed_table

NEW = mixed_table(5, seed=1)


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    folder = tmp_path_factory.mktemp("original") / "a.cvcrc"
    cv.save(calibrate(mixed_table(30), model="auto", folds=2, alpha=0.4, method="cv-plus"), folder)
    return folder


@pytest.fixture
def copy(original, tmp_path):
    return Path(shutil.copytree(original, tmp_path / "copy.cvcrc"))


def rewrite_manifest(folder, change):
    manifest = json.loads((folder / "manifest.json").read_text())
    del manifest["checksum"]
    change(manifest)
    text = json.dumps({**manifest, "checksum": manifest_checksum(manifest)})
    (folder / "manifest.json").write_text(text)


def leaves(node):
    for key, child in node.items() if isinstance(node, dict) else enumerate(node):
        yield node, key
        if isinstance(child, dict | list):
            yield from leaves(child)


def test_built_in_models_are_plain_arrays_and_load_unchanged(original):
    assert {path.suffix for path in original.iterdir()} == {".json", ".npz"}
    fresh = calibrate(mixed_table(30), model="auto", folds=2, alpha=0.4, method="cv-plus")
    np.testing.assert_allclose(cv.predict(cv.load(original), NEW), cv.predict(fresh, NEW), 1e-13)


@given(
    st.integers(0, 5),
    st.floats(0, 1),
    st.integers(1, 255),
    st.sampled_from(["flip", "cut", "delete"]),
)
def test_damage_to_any_file_is_caught_or_harmless(original, copy, which, share, bits, how):
    path = sorted(copy.iterdir())[which]
    content = bytearray(path.read_bytes())
    place = int(share * (len(content) - 1))
    content[place] ^= bits
    path.unlink() if how == "delete" else path.write_bytes(
        content[:place] if how == "cut" else content
    )
    with contextlib.suppress(cv.ArtifactError):
        loaded = cv.load(copy)
        assert path.name == "manifest.json"  # Only its white space can change unnoticed.
        assert loaded.report == cv.load(original).report
    shutil.copy(original / path.name, path)


@settings(max_examples=250)
@given(
    st.randoms(use_true_random=False), st.sampled_from([None, -1, 0, 1, 10**9, 0.5, "x", [], {}])
)
def test_forged_contents_give_sets_or_a_clean_error(original, tmp_path, random, value):
    manifest, files = read_folder(original)
    role = random.choice(["manifest", "models.json", "drift.json", "arrays.npz", "scores.npz"])
    if role.endswith("npz"):
        arrays, stream = dict(np.load(io.BytesIO(files[role]))), io.BytesIO()
        array = arrays[random.choice(sorted(arrays))].reshape(-1)
        array[random.randrange(len(array))] = value if isinstance(value, int) else -(2**31)
        np.savez(stream, **arrays)
        files[role] = stream.getvalue()
    else:
        document = manifest if role == "manifest" else json.loads(files[role])
        parent, key = random.choice(list(leaves(document)))
        parent[key] = value
        files.update({} if role == "manifest" else {role: json.dumps(document).encode()})
    shutil.rmtree(tmp_path / "forged", ignore_errors=True)
    write_folder(tmp_path / "forged", manifest, files)
    with contextlib.suppress(cv.ArtifactError, cv.DataError):
        assert len(cv.predict(cv.load(tmp_path / "forged"), NEW)) == len(NEW)


@pytest.mark.parametrize("field", ["starts", "depths", "feature", "left"])
@pytest.mark.parametrize("value", [-1, 10**6])
def test_a_tree_that_would_send_the_kernel_out_of_bounds_is_refused(copy, field, value):
    artifact = calibrate(mixed_table(30), model="forest", folds=2, alpha=0.4)
    trees = artifact.models.models[0].stage.stages[0].stages[0]
    getattr(trees, field)[1] = value
    cv.save(artifact, copy)
    with pytest.raises(cv.ArtifactError, match="tree"):
        cv.load(copy)


def test_an_edited_manifest_is_caught(copy):
    path = copy / "manifest.json"
    path.write_text(path.read_text().replace('"2/5"', '"3/5"'))
    with pytest.raises(cv.ArtifactError, match="checksum"):
        cv.load(copy)


def test_a_newer_format_is_refused_by_name(copy):
    rewrite_manifest(copy, lambda manifest: manifest.update(format_version=99))
    with pytest.raises(cv.ArtifactError, match="newer format 99"):
        cv.load(copy)


def test_a_kind_from_a_later_release_asks_for_an_upgrade(copy):
    rewrite_manifest(copy, lambda manifest: manifest["loss"].update(type="pinball"))
    with pytest.raises(cv.ArtifactError, match="'pinball'") as raised:
        cv.load(copy)
    assert "Upgrade cvcrc" in raised.value.fix and "damaged" not in str(raised.value)


def test_a_model_that_could_not_be_loaded_is_not_saved(copy):
    @dataclass(frozen=True)
    class Unlisted(Model):
        def predict(self, features):
            return features.values

    before = cv.load(copy)
    with pytest.raises(TypeError, match=r"Unlisted cannot be saved.*KINDS"):
        cv.save(replace(before, models=FoldModels((Unlisted(),) * 2, ())), copy)
    assert cv.load(copy).report == before.report


def test_no_path_or_link_leads_out_of_the_folder(copy):
    inside = next(copy.glob("report-*"))
    inside.symlink_to(inside.rename(copy.parent / inside.name))
    with pytest.raises(cv.ArtifactError, match="not a plain file"):
        cv.load(copy)
    rewrite_manifest(copy, lambda m: m["files"]["report.json"].update(name=f"../{inside.name}"))
    with pytest.raises(cv.ArtifactError, match="foreign file"):
        cv.load(copy)


@pytest.mark.parametrize(
    "option", ["--model own_code:Mean", "--loss own_code:shortfall --loss-max 2"]
)
def test_user_code_is_not_imported_without_trust(calibrated, monkeypatch, option):
    monkeypatch.setattr(sys, "path", sys.path.copy())
    shutil.copy(Path(__file__).parents[2] / "user_code.py", "own_code.py")
    calibrated(f"calibrate data.csv --model ridge --score residual --method split {option}")
    del sys.modules["own_code"]
    rewrite_manifest(Path("data.cvcrc"), lambda manifest: manifest.update(model="ridge"))

    for command in ("predict", "evaluate"):
        assert "--trust" in calibrated(f"{command} data.cvcrc new.csv", status=4).err
    assert "own_code" in calibrated("inspect data.cvcrc").out
    assert "own_code" not in sys.modules
    assert len(calibrated("predict data.cvcrc new.csv --trust").frame) == 40
    del sys.modules["own_code"]
