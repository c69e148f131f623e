"""`--model chronos` with the makers' weights. It needs PyTorch, so `make pretrained` runs it."""

import json
import shutil
import socket
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from cvcrc_cli.timeseries.forecasters import weights
from tests.timeseries.panels.panels import panel

OPTIONS = "--time day --series shop -t y --horizon 3 --model chronos"
HISTORY = panel(24, 2)


@pytest.fixture
def downloaded():
    found = weights.Weights.named("amazon/chronos-2")
    return weights._fetched(found.name, found.revision)


@pytest.fixture
def folder(downloaded, cvcrc):
    """A user's own folder of weights, and a history beside it."""
    HISTORY.to_csv("h.csv", index=False)
    Path("mine").mkdir()
    shutil.copy(downloaded / "config.json", "mine")
    Path("mine/model.safetensors").symlink_to(downloaded / "model.safetensors")
    return Path("mine")


def test_a_night_uses_the_features_and_needs_no_network(downloaded, cvcrc, monkeypatch):
    random, table = np.random.default_rng(0), panel(63, 2)
    offer = np.append(random.random(120) < 0.3, [False, False, True, True, False, False])
    table = table.assign(offer=offer, sky=random.choice(["dry", "wet"], 126))
    table["y"] = 1e9 + 40 * table.offer + random.normal(size=126)
    table.assign(y=table.y[:-6]).to_csv("h.csv", index=False)
    weights._loaded.cache_clear()
    monkeypatch.setattr(socket.socket, "connect", lambda *_: pytest.fail("It used the network."))
    result = cvcrc(f"calibrate h.csv {OPTIONS} -o m --json")
    assert result.json["params"] == {"weights": "amazon/chronos-2", "revision": downloaded.name}
    assert sum(file.stat().st_size for file in Path("m").rglob("*")) < 5e6
    first, again = (cvcrc(f"forecast m h.csv -q -j {jobs}") for jobs in (1, 2))
    assert (first.out, first.err) == (again.out, "")
    sets = first.frame.assign(day=lambda t: pd.to_datetime(t.day)).merge(table)
    assert (sets.y_pred - sets.y).abs().max() < 10 and sets.y_size.mean() < 25


def test_a_first_promotion_does_not_widen_the_sets_many_times(downloaded, cvcrc):
    table = panel(74, 2)
    table["y"] = (
        100 + 40 * (table.day.dt.day_of_week > 4) + np.random.default_rng(0).normal(size=148)
    )
    later, usual = table.index >= 120, (table.shop == "s0") & (table.index % 10 == 0)
    for name, offer in {"none": usual, "first": usual | later}.items():
        table.assign(offer=offer, y=table.y.mask(later)).to_csv(f"{name}.csv", index=False)
    cvcrc(f"calibrate none.csv {OPTIONS} --horizon 14 -o m")
    plain, first = (cvcrc(f"forecast m {name}.csv").frame for name in ("none", "first"))
    assert (first.y_size / plain.y_size)[first.shop == "s1"].between(0.8, 1.25).all()


def test_weights_that_changed_or_went_are_refused_and_the_advice_works(folder, cvcrc):
    cvcrc(f"calibrate h.csv {OPTIONS} --param weights=mine -o m")
    sets = cvcrc("forecast m h.csv").out
    weights._loaded.cache_clear()
    folder.rename("moved")
    assert "Put them back" in cvcrc("forecast m h.csv", status=4).err
    shutil.copytree("moved", folder, symlinks=True)
    (folder / "config.json").write_text(Path("moved/config.json").read_text() + "\n")
    assert "have changed" in cvcrc("forecast m h.csv", status=4).err
    cvcrc("inspect m")
    cvcrc(f"calibrate h.csv {OPTIONS} --param weights=moved -o m --resume")
    assert cvcrc("forecast m h.csv").out == sets


def test_only_safetensors_of_this_model_are_loaded(folder, cvcrc):
    line, config = f"calibrate h.csv {OPTIONS} --param weights=mine", folder / "config.json"
    config.write_text(json.dumps(json.loads(config.read_text()) | {"architectures": ["Mine"]}))
    assert "not those of a Chronos-2" in cvcrc(line, status=2).err
    (folder / "model.safetensors").rename(folder / "pytorch_model.bin")
    assert "model.safetensors" in cvcrc(line, status=2).err
    assert not Path("h.cvcrc").exists()
