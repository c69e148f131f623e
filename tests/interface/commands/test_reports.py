import base64
import json
import re
from datetime import date
from pathlib import Path
from xml.etree import ElementTree

import pytest

from tests.support import QUICK, class_table, event_table, label_table, linear_table

HOSTILE = "<script>$x^{$"


def charts_of(path):
    page = Path(path).read_text()
    assert "<script" not in page
    assert not re.search(r"https?://", page)
    for image in re.findall(r"base64,([^\"]+)", page):
        ElementTree.fromstring(base64.b64decode(image))
    assert page.count("<source") == page.count("<img")  # Each chart is also drawn for a phone.
    return re.findall(r"<h2>(.*?)</h2>", page)


@pytest.mark.parametrize(
    ("table", "options", "expected"),
    [
        (
            linear_table(60, targets=2).rename(columns={"y2": f"y{HOSTILE}"}),
            f"{QUICK} -t y*",
            {"Intervals against the truth", "Set sizes", "Risk by set size", "By target"},
        ),
        (class_table(60), "--model logistic -j 1", {"Set sizes", "By true class"}),
        (label_table(60), "--model logistic -j 1 -t y*", {"Risk by set size", "By label"}),
        (event_table(60), "--task events --model ridge --history 6 --horizon 3", {"By event"}),
    ],
)
def test_each_task_gets_its_charts_in_one_safe_page(cvcrc, table, options, expected):
    table.to_csv("data.csv", index=False)
    cvcrc(f"calibrate data.csv {options} --folds 12 --report a.html")
    cvcrc("predict data.cvcrc data.csv --report b.html")
    cvcrc("evaluate data.cvcrc data.csv --report c.html")
    assert charts_of("a.html") == ["Held-out risk against lambda", "What other alphas would cost"]
    assert "Set sizes" in charts_of("b.html")
    assert expected <= set(charts_of("c.html"))


def test_a_page_opens_with_the_verdict(calibrated):
    verdict = calibrated(f"compare data.csv {QUICK} --report a.html").out.splitlines()[-1]
    assert f'<p class="verdict">{verdict}</p>' in Path("a.html").read_text()
    assert charts_of("a.html") == ["By method"]


@pytest.mark.parametrize(
    "line",
    [
        f"calibrate data.csv {QUICK}",
        "predict data.cvcrc new.csv -o s.csv",
        "evaluate data.cvcrc new.csv",
        f"compare data.csv {QUICK}",
    ],
)
def test_a_json_report_holds_the_same_figures(calibrated, line):
    printed = calibrated(f"{line} --json --report r.json").json
    assert json.loads(Path("r.json").read_text()) == printed


def test_a_page_says_what_it_is_about_and_shows_what_has_moved(calibrated):
    new = linear_table(300, seed=1).assign(a=lambda t: t.a + 3, kind=["x", "z"] * 150)
    new.to_csv("later.csv", index=False)
    figures = calibrated("evaluate data.cvcrc later.csv --by kind --json --report page.html").json
    (moved,) = figures["drift"]
    for when in ("before", "now"):
        assert sum(own[when] for own in moved["shares"]) == pytest.approx(1)
    assert moved["shares"][-1]["now"] > 0.8 > 0.2 > moved["shares"][-1]["before"]

    page = Path("page.html").read_text()
    heading = page.partition("<h1>")[2].partition("</h1>")[0]
    assert all(word in heading for word in ("y", "later.csv", "ridge", str(date.today().year)))
    assert page.index('class="verdict') < page.index('<details class="warnings">')
    by_kind, drift = page.split("<section>")[-2:]
    assert "<img" in by_kind and '<tr class="above">' in by_kind
    assert "<img" in drift and ">a</td>" in drift
