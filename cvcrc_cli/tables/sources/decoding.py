"""From bytes to blocks of whole lines, whatever the encoding and the line ends."""

import codecs
import io
import re
from collections.abc import Iterator
from itertools import chain, pairwise

from cvcrc_cli.basics.errors import DataError, OptionError, quoted
from cvcrc_cli.basics.limits import LONGEST_ROW
from cvcrc_cli.basics.notes import Notes
from cvcrc_cli.tables.sources.encoding_hints import encoding_advice

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_UNDECODED = re.compile("[\ud800-\udfff]")
_DECODED_BEYOND_ASCII = re.compile("[^\x00-\x7f\ud800-\udfff]")
_NOT_WESTERN = re.compile(
    rb"[\x81\x8d\x8f\x90\x9d]|[\x80-\xff]{4}|(?<![A-Za-z\x80-\xff])[\x80-\xff]{2,3}(?![A-Za-z])"
)
"""Western text has its few accents inside words of plain letters. Other scripts come in runs."""


def text_blocks(
    chunks: Iterator[bytes], encoding: str | None, usual: str | None, label: str, notes: Notes
) -> Iterator[str]:
    """Blocks that each end with a line feed. `usual` is the encoding that calibration was given."""
    head = next(chunks, b"")
    encoding = encoding or _marked_encoding(head, label) or _if_it_fits(usual, head)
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


def _marked_encoding(head: bytes, label: str) -> str | None:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if head.startswith(mark):
            return encoding
    start = head[:4096]
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 and min(even, odd) < len(start) / 40:
        return "utf-16-be" if even > odd else "utf-16-le"
    if len(re.findall(rb"[\x00-\x08\x0e-\x19]", start)) > len(start) / 16:
        raise DataError(
            f"{label} is neither text, Parquet nor a workbook.", "Save it as CSV or Parquet."
        )
    return None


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
        encoding_advice(raw),
    )
