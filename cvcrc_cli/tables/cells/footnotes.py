"""What published tables write beside a number: a flag as in 36.5#, or a limit as in <1."""

import pyarrow as pa
import pyarrow.compute as pc

from cvcrc_cli.basics.errors import quoted
from cvcrc_cli.tables.cells.spelling import CURRENCY
from cvcrc_cli.tables.cells.words import matches, narrowed
from cvcrc_cli.tables.table import Batch

LETTER_FLAG = "[eprEPRbfu]|b[dep]{1,3}|d[epu]{1,2}|ep"
"""Estimated, provisional, revised and the like. Others, such as k, m and s, would be units."""

_LIMIT = "[<>]=?|[≤≥]"
_SIGNS = r" ?(?:[*#†‡]{1,3}|\+|\([A-Za-z]{1,2}\)|\[\w{1,2}\]|[ᵉᵖʳᴱᴾᴿ])"
_LETTERS = f"[eprEPR]| (?:{LETTER_FLAG})"
_AMOUNT = rf"(?:[-+\x{{2212}}(]|{CURRENCY})*[.,]?\d.*?"


def bare(cells: pa.Array, has_a_unit: bool = False) -> pa.Array:
    """Without flags and limits, and in ASCII digits. Beside a unit, a letter is part of that."""
    after = _SIGNS if has_a_unit else f"{_SIGNS}|{_LETTERS}"
    flagged = rf"^(?:{_LIMIT}|[~≈*])? ?({_AMOUNT})(?:{after})?$"
    return pc.replace_substring_regex(narrowed(cells), flagged, r"\1")


def say_what_was_dropped(
    batch: Batch, name: str, cells: pa.Array, without: pa.Array, is_feature: bool
) -> None:
    changed = pc.not_equal(narrowed(cells), without)
    cells, without = cells.filter(changed), without.filter(changed)
    limits = matches(narrowed(cells), rf"^({_LIMIT})|\+$")
    for kind, chosen in (("limit", limits), ("flag", ~limits)):
        if not chosen.any():
            continue
        cell, number = (some[int(chosen.argmax())].as_py() for some in (cells, without))
        text = f"In {quoted(name)}, each {kind} is dropped: {quoted(cell)} is read as {number}."
        doubtful = kind == "limit" and not is_feature
        if doubtful:
            text += " Sets are judged against that number, and not the unknown true one."
        batch.table.notes.about_column(f"{kind}, {doubtful}", name, text, warning=doubtful)
