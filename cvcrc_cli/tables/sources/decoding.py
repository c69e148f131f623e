"""From bytes to blocks of whole lines, whatever the encoding and the line ends."""

import codecs
import io
import json
import re
from collections.abc import Iterator
from itertools import chain, pairwise

from cvcrc_cli.basics.errors import DataError, OptionError, quoted
from cvcrc_cli.basics.limits import LONGEST_ROW
from cvcrc_cli.basics.notes import Notes

_UNMARKED = ["utf_16_le", "utf_16_be", "utf_32_le", "utf_32_be"]
_SUGGESTED = [
    *("gb18030", "cp949", "cp932", "big5", "euc_jp", "cp1251", "koi8_r", "cp1250", "cp1253"),
    *("cp1255", "cp1256", "cp874", "cp850"),
]
_MOST_MESS = 5.0
"""By charset_normalizer's measure. Its default is for prose, and a table's cells exceed it."""
_UNDECODED = re.compile("[\ud800-\udfff]")
_DECODED_BEYOND_ASCII = re.compile("[^\x00-\x7f\ud800-\udfff]")
_NOT_WESTERN = re.compile(
    rb"[\x81\x8d\x8f\x90\x9d]|[\x80-\xff]{4}|(?<![A-Za-z\x80-\xff])[\x80-\xff]{2,3}(?![A-Za-z])"
)
"""Western text has its few accents inside words of plain letters. Other scripts come in runs.

The detectors of libraries cannot decide this, since a table has too few words for them.
"""


def text_blocks(
    chunks: Iterator[bytes], encoding: str | None, usual: str | None, label: str, notes: Notes
) -> Iterator[str]:
    """Blocks that each end with a line feed. `usual` is the encoding that calibration was given."""
    head = next(chunks, b"")
    encoding = encoding or _unicode_form(head, label) or _if_it_fits(usual, head)
    undecided, western, lines = encoding is None, False, 0
    for block in _whole_lines(chain([head], chunks), encoding or "utf-8", label):
        if not block.isascii():
            bad = _UNDECODED.search(block)
            raw = block.encode("utf-8", "surrogateescape") if bad or western else b""
            if undecided and bad and not _DECODED_BEYOND_ASCII.search(block):
                western = True
                notes.assume(f"{label} is not UTF-8; read as Western (cp1252). See --encoding.")
            undecided = False
            if western and bad and not _NOT_WESTERN.search(raw):
                block = raw.decode("cp1252")
            elif bad or western:
                line = lines + 1 + block.count("\n", 0, bad.start() if bad else 0)
                raise _wrong_encoding(f"Line {line:,} of {label}", encoding, raw)
        yield block if lines else block.removeprefix("\ufeff")
        lines += block.count("\n")


def _unicode_form(head: bytes, label: str) -> str | None:
    """The encoding that a byte-order mark names, or that explains a start full of control bytes."""
    if (marked := json.detect_encoding(head)) in ("utf-8-sig", "utf-16", "utf-32"):
        return marked
    start = head[:4096]
    if len(re.findall(rb"[\x00-\x08\x0e-\x19]", start)) <= len(start) / 16:
        return None
    start = re.sub(rb"(?s)[\xd8-\xdb](?=.?\Z)", b"0", start)  # The cut may halve a surrogate pair.
    if not (likely := _likely_encodings(start, _UNMARKED)):
        raise DataError(
            f"{label} is neither text, Parquet nor a workbook.", "Save it as CSV or Parquet."
        )
    return likely[0]


def _likely_encodings(sample: bytes, among: list[str]) -> list[str]:
    from charset_normalizer import from_bytes

    found = from_bytes(sample, cp_isolation=among, threshold=_MOST_MESS)
    return [match.encoding for match in found]


def _if_it_fits(encoding: str | None, head: bytes) -> str | None:
    """Text beyond ASCII is seldom valid UTF-8 by chance, so such a file has been saved anew."""
    if encoding is None:
        return None
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:
        return None if codecs.lookup(encoding).name.startswith("utf") else encoding
    return encoding if head.isascii() and b"a\n".decode(encoding, "replace") == "a\n" else None


def _whole_lines(chunks: Iterator[bytes], encoding: str, label: str) -> Iterator[str]:
    try:
        b"  ".decode(encoding, "replace")  # Also refuses codecs that are not for text.
        decoder = codecs.getincrementaldecoder(encoding)("surrogateescape")
    except (LookupError, ValueError) as error:
        raise OptionError(
            f"--encoding {quoted(encoding)} is unknown.", "Use a name such as utf-8 or cp1252."
        ) from error
    translator = io.IncrementalNewlineDecoder(decoder, translate=True)
    rest = ""
    try:
        # Looking one chunk ahead keeps a last line with no line end in the same block as the rest.
        for chunk, following in pairwise(chain(chunks, [b""])):
            text = rest + translator.decode(chunk, final=not following)
            if text and not following:
                text = text.removesuffix("\n") + "\n"
            if (text.find("\n") + 1 or len(text)) > LONGEST_ROW:
                raise DataError(
                    f"{label} has a line longer than the limit of {LONGEST_ROW:,} characters.",
                    "Check that it is a table, and shorten or remove that cell.",
                )
            end = text.rfind("\n") + 1
            rest = text[end:]
            if end:
                yield text[:end]
    except UnicodeError as error:
        raise _wrong_encoding(label, encoding, b"") from error


def _wrong_encoding(where: str, encoding: str | None, raw: bytes) -> DataError:
    return DataError(
        f"{where} is not valid {encoding or 'UTF-8'}, and its encoding is not certain.",
        _advice(raw) if raw else "Name its encoding with --encoding, or save it as UTF-8.",
    )


def _advice(raw: bytes) -> str:
    """Encodings to try, with words as each reads them, since only a reader can judge."""
    words = re.findall(rb"(?<![A-Za-z])[A-Za-z]*[\x80-\xff][\x40-\xff]*", raw)[:1000]
    as_utf8 = b" ".join(words).decode("utf-8", "replace")
    if 3 * as_utf8.count("\ufffd") < sum(not character.isascii() for character in as_utf8):
        return "Most of it is UTF-8, so it mixes encodings. Type that line's accents again."
    likely = _likely_encodings(b" ".join(words), _SUGGESTED)[:3]
    sample = b" ".join(words[:3])
    readings = [
        f"--encoding {name}, which reads {quoted(sample.decode(name, 'replace'), 30)}"
        for name in [*likely, "latin-1"]
    ]
    return f"Try {'; or '.join(readings)}. Or save the file as UTF-8."
