"""Whatever `predict` writes, `update` reads back as it was."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

WORDS = ["+ve", "-ve", "=1+1", "@home", "'-x", "a,b", 'say "hi"', "[x]", "é", "007", "a;b", "x|y"]
NAMES = ["y", "-y", "=y", "a b", "y,z", "größe", "y_set"]
WRITINGS = [
    ("", {}),
    ("--missing -1 --missing 0", {}),
    ("", {"sep": ";", "decimal": ","}),
    ("--encoding utf-16", {"encoding": "utf-16"}),
]


def stream(random, target, words, kind):
    x = random.normal(size=180)
    table = pd.DataFrame({"day": np.arange(180) // 6 + 1, "x": x.round(3) + 1e-4})
    table["-id"] = [f"{words[n % 3]}{n % 6}" for n in range(180)]
    table["shop"] = np.array(words)[np.where(table.index < 170, table.index % 2, 2)]
    noisy = 2 * x + random.normal(size=180) * np.where(table.index < 120, 1, 2)
    if kind == "classes":
        return table.assign(**{target: np.array(words)[np.digitize(noisy, [-1, 1])]})
    if kind == "labels":
        return table.assign(**{target: np.where(noisy > 0, "yes", "no"), "other": x > 0.5})
    ends = {f"{target}_lower": table.x - 9 * random.random(180), f"{target}_upper": table.x + 9}
    return table.assign(**{target: noisy.round(2) + 1e-3}, **(ends if kind == "given" else {}))


def flags(kind, target):
    return {
        "intervals": ["--model", "ridge", "--score", "residual", "--range", "-99:"],
        "upper": ["--model", "ridge", "--score", "residual", "--side", "upper"],
        "given": ["--model=given", f"--lower={target}_lower", f"--upper={target}_upper"],
        "classes": ["--model", "logistic", "--alpha", "0.4", "--task", "classes"],
        "labels": ["--model", "logistic", "--alpha", "0.4", "-t", "other"],
    }[kind]


@pytest.mark.parametrize("kind", ["intervals", "upper", "given", "classes", "labels"])
@settings(max_examples=6, phases=[Phase.generate])
@given(
    seed=st.integers(0, 2**16),
    target=st.sampled_from(NAMES),
    words=st.lists(st.sampled_from(WORDS), min_size=3, max_size=3, unique=True),
    writing=st.sampled_from(WRITINGS),
    suffix=st.sampled_from(["csv", "tsv", "jsonl", "parquet"]),
    verbatim=st.booleans(),
)
def test_update_records_what_predict_reported(
    cvcrc, kind, seed, target, words, writing, suffix, verbatim
):
    table, (reading, how) = stream(np.random.default_rng(seed), target, words, kind), writing
    folder = Path(tempfile.mkdtemp(dir="."))
    model, sets = folder / "m", folder / f"sets.{suffix}"
    for name, rows in {"old": table[:120], "between": table[120:150], "new": table[150:]}.items():
        rows.to_csv(folder / f"{name}.csv", index=False, **how)
    columns = [f"--target={target}", "--id=-id", "--segment", "shop", *flags(kind, target)]
    cvcrc(f"calibrate {folder}/old.csv --time day --folds 2 -j 1 -o {model} {reading}", *columns)
    more = ["--verbatim"] * verbatim
    cvcrc(f"predict {model} {folder}/new.csv --keep-all -j 1 -o {sets}", *more)
    cvcrc(f"predict {model} {folder}/new.csv --remember -j 1 -o {folder}/unread.csv")
    remembered = cvcrc(f"update {model} {folder}/new.csv -j 1 --json").json

    cvcrc(f"calibrate {folder}/old.csv --time day --folds 2 -j 1 -o {model} {reading}", *columns)
    cvcrc(f"update {model} {folder}/between.csv -j 1")
    read_back = cvcrc(f"update {model} {sets} -j 1 --json").json
    assert read_back["issued_rows"] == read_back["rows"] == remembered["issued_rows"] == 30
    for key in ("risk", "inefficiency"):
        assert read_back[key] == pytest.approx(remembered[key])
    # A segment that first comes in an update cannot be told from predict's escape of its name.
    new_segment = "-x" if words[2] == "'-x" else words[2]
    assert sorted(read_back["record"]["segments"]) == sorted([*words[:2], new_segment])
    assert cvcrc(f"update {model} {folder}/new.csv -j 1 --json").json["rows"] == 0


@pytest.mark.parametrize("suffix", ["csv", "jsonl", "parquet"])
def test_a_bound_that_equals_a_missing_marker_is_a_bound(cvcrc, suffix):
    table = pd.DataFrame({"day": range(80), "guess": 0.5, "y": [0, 1, 2, -2] * 20})
    table[:60].to_csv("old.csv", index=False)
    table[60:].to_csv("new.csv", index=False)
    given = "--model given --prediction guess --whole --missing -1 --alpha 0.3"
    cvcrc(f"calibrate old.csv --time day -t y {given} -o m")
    issued = cvcrc(f"predict m new.csv --keep-all -o sets.{suffix} --json").json
    assert set(cvcrc("predict m new.csv").frame.y_lower) == {-1}
    result = cvcrc(f"update m sets.{suffix} --json").json
    assert (result["issued_rows"], result["risk"]) == (20, issued["risk"])
