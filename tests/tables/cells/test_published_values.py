"""Flags, limits, abbreviations, wide digits and letter case."""

import re

import numpy as np
import pytest

from cvcrc_cli import DataError
from cvcrc_cli.basics.notes import Notes
from cvcrc_cli.basics.options import ReadOptions
from cvcrc_cli.calibration.fitting.prepared_data import prepare_table
from cvcrc_cli.tables.sources.opening import open_table
from tests.support import QUICK, linear_table, settings
from tests.tables.reading import read, with_cells

PLAIN = [n + 0.5 for n in range(30)]


def feature(folder, cells, notes=None, **options):
    """As calibration gives it to a model."""
    rows = "".join(f"{cell}\t{n % 7 / 2}\n" for n, cell in enumerate(cells))
    (folder / "t").write_text("x\ty\n" + rows, "utf-8")
    with open_table(folder / "t", ReadOptions(**options), notes or Notes()) as table:
        features = prepare_table(table, settings()).examples.features
    levels = features.columns[0].levels
    return [levels[int(value)] if levels else value for value in features.values[:, 0]]


@pytest.mark.parametrize(
    "form",
    [
        "{}#",
        "{}*",
        "{} **",
        "*{}",
        "{}†",
        "{} p",
        "{}e",
        "{} bep",
        "{}(P)",
        "{} [1]",
        "<{}",
        "< {}",
        ">={}",
        "≤{}",
        "~{}",
        "{}+",
    ],
)
@pytest.mark.parametrize("flagged", [1, 25])
def test_a_flag_or_a_limit_is_dropped_with_a_note(tmp_path, form, flagged):
    cells, notes = [*map(form.format, PLAIN[:flagged]), *PLAIN[flagged:]], Notes()
    assert feature(tmp_path, cells, notes) == PLAIN
    assert any("is read as" in note for note in notes.assumptions) and not notes.warnings


@pytest.mark.parametrize("cell", ["5 m", "5s", "5B", "#5", "5-6", "10²", "<", "5 apples"])
def test_nothing_else_is_dropped(tmp_path, cell):
    with pytest.raises(DataError, match=re.escape(f"'{cell}' at line 32")):
        feature(tmp_path, [*PLAIN, cell])


def test_a_flagged_cell_can_be_named_as_missing(tmp_path):
    assert np.isnan(feature(tmp_path, [*PLAIN, "<1"], missing=["<1"])[-1])


def test_flags_go_with_units_and_decimal_commas(tmp_path):
    assert feature(tmp_path, [*(f"{n} kg" for n in PLAIN), "<1 kg"]) == [*PLAIN, 1]
    assert feature(tmp_path, [*(f"{n},5*" for n in range(30)), "-2,25#"]) == [*PLAIN, -2.25]


def test_a_later_file_may_bring_the_first_flag_and_a_limit_in_a_target_is_a_warning(calibrated):
    def run(command, row):
        return calibrated(f"{command} data.cvcrc - -q", stdin=f"a,b,c,y\n{row}\n")

    assert run("predict", "1.5#,<2,\uff13,").out == run("predict", "1.5,2,3,").out
    assert "unknown true one" in run("evaluate", "1,2,3,<1").err


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["950", "1.1K", "3M", "2.5B", "10K+"], [950, 1100, 3e6, 2.5e9, 1e4]),
        (["€565K", "€110.5M", "€0"], [565e3, 110.5e6, 0]),
        (["1,5 Mio.", "-2k", "3 bn"], [1.5e6, -2e3, 3e9]),
    ],
)
def test_abbreviated_numbers_are_written_out(tmp_path, cells, values):
    assert feature(tmp_path, [*cells, *(f"{n}K" for n in range(20, 50))])[: len(cells)] == values


def test_a_later_row_is_written_out_alike(cvcrc):
    table = linear_table(40).assign(a=np.arange(40) * 100)
    table.assign(a=[f"{n / 1000}K" if n > 999 else n for n in table.a]).to_csv("t.csv", index=False)
    cvcrc(f"calibrate t.csv {QUICK}")
    sets = cvcrc("predict t.cvcrc -", stdin="a,b,c\n2000,1,1\n2K,1,1\n0.002M,1,1\n").frame
    assert np.ptp(sets.y_pred) < 1e-9


def test_full_width_digits_are_digits(tmp_path):
    wide = {code: code + 0xFEE0 for code in range(0x21, 0x7F)}
    assert feature(tmp_path, [str(-n).translate(wide) for n in PLAIN]) == [-n for n in PLAIN]
    assert read(tmp_path, with_cells(["2024/01/31".translate(wide)]))["x"][0][:10] == "2024-01-31"


def test_spellings_of_one_word_become_the_commonest(tmp_path):
    cells = ["Oslo", "OSLO", "Oslo", "\uff2f\uff53\uff4c\uff4f", "NY", "ny", "NY"] * 3
    assert feature(tmp_path, cells) == (["Oslo"] * 4 + ["NY"] * 3) * 3
    assert feature(tmp_path, cells, categorical=["x"]) == cells


@pytest.mark.parametrize("codes", [["AA", "Aa", "aa"], ["AABB", "AaBb", "aabb"], ["mW", "MW"]])
def test_case_counts_in_codes(tmp_path, codes):
    assert feature(tmp_path, codes * 5) == codes * 5


@pytest.mark.parametrize(
    ("encoding", "words"),
    [
        ("gbk", "北京 上海"),
        ("gbk", "晴 多云 小雨"),
        ("big5", "臺北 高雄 新竹"),
        ("cp932", "東京 大阪"),
        ("cp949", "서울 부산 대구 인천 광주 대전"),
        ("cp1251", "Москва Липецк"),
    ],
)
def test_the_first_encoding_advised_reads_the_file(tmp_path, encoding, words):
    content = with_cells(words.split() * 3).encode(encoding)
    with pytest.raises(DataError) as refusal:
        read(tmp_path, content)
    advised = re.search(r"--encoding (\w+)", refusal.value.fix)[1]
    assert read(tmp_path, content, encoding=advised)["x"] == words.split() * 3


@pytest.mark.parametrize(
    ("cell", "shown"),
    [
        ("男 女".encode("gbk"), "gb18030, which reads '男 女"),  # They are Korean syllables too.
        ("München".encode("cp850"), "cp850, which reads 'München"),
        (b"Andaluc\xcd_a Cura\xc3\xa7ao", "latin-1, which reads 'AndalucÍ_a"),
    ],
)
def test_an_unclear_encoding_is_shown_among_others(tmp_path, cell, shown):
    with pytest.raises(DataError) as refusal:
        read(tmp_path, b"x,y\n" + (cell + b",1\n") * 3)
    assert shown in refusal.value.fix
