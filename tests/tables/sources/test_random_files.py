import contextlib
import csv
import gzip
import io
from unittest import mock

import pyarrow as pa
import pyarrow.parquet as pq
from hypothesis import given, settings
from hypothesis import strategies as st

from cvcrc_cli import DataError
from cvcrc_cli.tables.sources import opening
from tests.support import mixed_table
from tests.tables.reading import read

numbers = st.integers(-(10**8), 10**8).map(lambda cents: cents / 100)
words = st.text("ab é,;|\"'\n\t-5", max_size=6).map(lambda text: f"w{text}z")
rows = st.lists(st.tuples(numbers, words, st.none() | numbers), min_size=2, max_size=30)


@settings(max_examples=300)
@given(
    rows=rows,
    delimiter=st.sampled_from(",;\t|"),
    marks=st.sampled_from([(".", ""), (",", ""), (".", ","), (",", "."), (",", " ")]),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    line_end=st.sampled_from(["\n", "\r\n"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    missing=st.sampled_from(["", "NA", "null", "?"]),
    title=st.booleans(),
    compress=st.booleans(),
    chunk=st.sampled_from([400, 1 << 20]),
)
def test_random_tables_in_random_dialects_read_back(
    tmp_path, rows, delimiter, marks, quoting, line_end, encoding, missing, title, compress, chunk
):
    def spell(number):
        swaps = {ord("."): marks[0], ord(","): marks[1]}
        return missing if number is None else f"{number:,.2f}".translate(swaps)

    text = io.StringIO()
    writer = csv.writer(text, delimiter=delimiter, quoting=quoting, lineterminator=line_end)
    writer.writerows([["A report"], []] if title else [])
    writer.writerows([["x", "word", "y"], *([spell(x), word, spell(y)] for x, word, y in rows)])
    content = text.getvalue().encode(encoding)
    with mock.patch.object(opening, "CHUNK_BYTES", chunk):
        table = read(tmp_path, gzip.compress(content) if compress else content)
    assert list(table) == ["x", "word", "y"]
    assert list(zip(*table.values(), strict=True)) == rows


def _samples():
    text, parquet = mixed_table(12).to_csv(index=False), io.BytesIO()
    pq.write_table(pa.Table.from_pandas(mixed_table(12)), parquet)
    zstd = pa.compress(text.encode(), "zstd", asbytes=True)
    return [
        text.encode(),
        text.encode("utf-16"),
        gzip.compress(text.encode()),
        zstd,
        parquet.getvalue(),
    ]


splices = st.one_of(st.binary(max_size=3), st.sampled_from([b'"', b"\n", b",", b"\0", b";", b" "]))
edits = st.lists(st.tuples(st.floats(0, 1), st.integers(0, 3), splices), min_size=1, max_size=4)


@settings(max_examples=600)
@given(st.sampled_from(_samples()), edits, st.booleans())
def test_damaged_bytes_give_a_table_or_a_clean_error(tmp_path, sample, edits, cut):
    content = bytearray(sample)
    for share, length, splice in edits:
        place = int(share * len(content))
        content[place : place + length] = splice
    with contextlib.suppress(DataError):
        table = read(tmp_path, bytes(content[:place] if cut else content))
        assert len({len(column) for column in table.values()}) <= 1
