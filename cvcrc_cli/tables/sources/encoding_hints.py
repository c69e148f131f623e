"""Which encodings to suggest for text that is neither UTF-8 nor Western."""

import re
from contextlib import suppress

from cvcrc_cli.basics.errors import quoted

_EVERYDAY = {
    "gb18030": rb"[\xa1-\xa3\xa8\xb0-\xd7][\xa1-\xfe]",
    "cp949": rb"[\xa1-\xa3\xb0-\xc8][\xa1-\xfe]",
    "cp932": rb"[\x81-\x83\x88-\x98][\x40-\xfc]",
    "big5": rb"[\xa1-\xc6][\x40-\xfe]",
    "euc_jp": rb"[\xa1-\xa5\xb0-\xcf][\xa1-\xfe]",
}
"""Each East Asian encoding keeps its everyday characters together. A table's few words are too
few for a general detector, but under a wrong encoding they scatter outside that range."""
_ALPHABETS = ["cp1251", "koi8_r", "cp1250", "cp1253", "cp1255", "cp1256", "cp874", "cp850"]
_SHARE_EVERYDAY = 0.7
_MANY_CHARACTERS = 10


def encoding_advice(raw: bytes) -> str:
    """With a word as each encoding reads it, since only a reader can tell which is right."""
    telling = b"\n".join([line for line in raw.split(b"\n") if not line.isascii()][:200])[:100_000]
    as_utf8 = telling.decode("utf-8", "replace")
    if 3 * as_utf8.count("\ufffd") < sum(not character.isascii() for character in as_utf8):
        return "Most of it is UTF-8, so it mixes encodings. Type that line's accents again."
    readings = []
    for encoding in _likely_encodings(telling)[:3] if telling else ():
        words = re.findall(r"\w*[^\x00-\x7f]+\w*", telling.decode(encoding, "replace"))
        readings.append(f"--encoding {encoding}, which reads {quoted(' '.join(words[:3]), 30)}")
    return f"Try {'; or '.join(readings) or '--encoding cp1252'}. Or save the file as UTF-8."


def _likely_encodings(text: bytes) -> list[str]:
    from charset_normalizer import from_bytes

    shares, most = {}, 0
    for encoding, everyday in _EVERYDAY.items():
        with suppress(UnicodeError):
            used = {c.encode(encoding) for c in text.decode(encoding) if not c.isascii()}
            shares[encoding] = sum(bool(re.fullmatch(everyday, c)) for c in used) / max(
                len(used), 1
            )
            most = max(most, len(used))
    # Korean's range lies inside Chinese's, and many Chinese characters would not all fall in it.
    if most >= _MANY_CHARACTERS and shares.get("cp949") == 1:
        shares["cp949"] += 1
    likely = [name for name in shares if shares[name] >= _SHARE_EVERYDAY]
    detected = [found.encoding for found in from_bytes(text, cp_isolation=_ALPHABETS)][:2]
    if not (detected or likely):
        detected = _ALPHABETS[:2]
    return list(dict.fromkeys([*sorted(likely, key=lambda name: -shares[name]), *detected]))
