"""Cells as text: categories, class labels, group names and booleans."""

import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import MAX_EMAX, MIN_EMIN, Context, Decimal, InvalidOperation

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cvcrc_cli.basics.arrays import Bools, Floats, Ints
from cvcrc_cli.basics.errors import DataError, quoted
from cvcrc_cli.tables.cells.advice import bad_cells_error
from cvcrc_cli.tables.cells.durations import as_read_now
from cvcrc_cli.tables.cells.floats import from_arrow
from cvcrc_cli.tables.cells.spelling import MISSING_NUMBER, MISSING_TEXT
from cvcrc_cli.tables.names import folded
from cvcrc_cli.tables.table import Batch

PLAIN_BOOLEANS = {"true": 1.0, "false": 0.0, "yes": 1.0, "no": 0.0}
BOOLEANS = {
    **PLAIN_BOOLEANS,
    **dict.fromkeys(("t", "y", "1", "1.0", "1,0"), 1.0),
    **dict.fromkeys(("f", "n", "0", "0.0", "0,0"), 0.0),
}
MISSING_CODE = -1
_NARROW = {wide: wide - 0xFEE0 for wide in range(0xFF01, 0xFF5F)} | {0x3000: 0x20, 0xFFE5: 0xA5}
_READ_AS_TEXT = (
    *(pa.types.is_binary, pa.types.is_large_binary, pa.types.is_fixed_size_binary),
    *(pa.types.is_binary_view, pa.types.is_string_view, pa.types.is_null),
)


@dataclass(frozen=True)
class Categorical:
    """A column as its distinct values, sorted, and each row's index into them."""

    distinct: list[str]
    codes: Ints

    def lookup(self, values: Sequence[float] | Floats | Ints, missing: float) -> Floats:
        """For each row, the value given for its word."""
        return np.append(missing, np.asarray(values, dtype=float))[self.codes - MISSING_CODE]

    @property
    def counts(self) -> Ints:
        return np.bincount(self.codes - MISSING_CODE, minlength=len(self.distinct) + 1)[1:]


def is_text(kind: pa.DataType) -> bool:
    return bool(pa.types.is_string(kind) or pa.types.is_large_string(kind))


def plain_column(batch: Batch, name: str) -> pa.Array:
    """The column with its storage details undone: dictionaries, views, and text kept as bytes."""
    column = batch.column(name)
    if pa.types.is_nested(column.type):
        raise DataError(
            f"Column {quoted(name)} of {batch.table.label} holds lists or records.",
            "Flatten it into plain columns, or take it out of the option that names it.",
        )
    if pa.types.is_dictionary(column.type):
        column = column.dictionary_decode()
    if isinstance(column.type, pa.BaseExtensionType):
        return pa.array([v if v is None else str(v) for v in column.to_pylist()], pa.large_string())
    if not any(check(column.type) for check in _READ_AS_TEXT):
        return column
    try:
        return column.cast(pa.large_string())
    except pa.ArrowInvalid as error:
        raise DataError(
            f"Column {quoted(name)} of {batch.table.label} holds bytes that are not text.",
            f"Save it as text, or calibrate with --ignore {quoted(name)}.",
        ) from error


def trimmed(column: pa.Array) -> pa.Array:
    return pc.utf8_trim_whitespace(column.cast(pa.large_string()))


def narrowed(cells: pa.Array) -> pa.Array:
    """With ASCII for full-width digits and signs. NFKC would also make 102 of 10²."""
    if pc.all(pc.string_is_ascii(cells)).as_py() is not False:
        return cells
    if not matches(cells, "[\uff01-\uff5e]").any():
        return cells
    return pa.array([cell and cell.translate(_NARROW) for cell in cells.to_pylist()], cells.type)


def flags(column: pa.Array) -> Bools:
    return np.asarray(column.to_numpy(zero_copy_only=False))


def matches(cells: pa.Array, pattern: str) -> Bools:
    return flags(pc.match_substring_regex(cells, pattern))


def read_words(batch: Batch, name: str, markers: Sequence[str] = MISSING_TEXT) -> Categorical:
    """Names of groups and segments pass no `markers`, since NA can be a region."""
    encoded = trimmed(plain_column(batch, name)).dictionary_encode()
    spellings = [unicodedata.normalize("NFC", word) for word in encoded.dictionary.to_pylist()]
    distinct = sorted(set(spellings) - {"", *markers, *batch.table.options.missing})
    index = {word: code for code, word in enumerate(distinct)}
    recode = np.array([*(index.get(word, MISSING_CODE) for word in spellings), MISSING_CODE])
    codes = np.nan_to_num(from_arrow(encoded.indices), nan=len(spellings)).astype(np.int64)
    return Categorical(distinct, recode[codes])


def read_names(batch: Batch, name: str) -> Categorical:
    """The names of groups, segments or sequences, which every row must have."""
    words = read_words(batch, name, markers=())
    if (blank := words.codes == MISSING_CODE).any():
        raise batch.complaint(name, blank, "where a name belongs", "Fill it in or remove the row.")
    return words


def read_booleans(batch: Batch, name: str) -> Floats:
    words = read_words(batch, name)
    meanings = {**dict.fromkeys(MISSING_NUMBER, np.nan), **BOOLEANS}
    values = words.lookup([meanings.get(word.lower(), np.inf) for word in words.distinct], np.nan)
    if (unreadable := np.isinf(values)).any():
        raise bad_cells_error(batch, name, unreadable, "which is not true/false, yes/no or 1/0")
    return values


def match_words(words: Sequence[str], known: Sequence[str], loosely: bool = False) -> Ints:
    """Each word's index among the known ones. An unseen word gets the next: `len(known)`.

    Saving a table again turns 1 into 1.0 and true into TRUE, so those match too. `loosely`, so do
    other letter cases and widths. Neither holds where it would confuse two known values.
    """
    unseen, codes = len(known), np.full(len(words), len(known), dtype=np.int64)
    for form in (str, _meaning, _loose_meaning)[: 3 if loosely else 2]:
        if not len(unmatched := np.flatnonzero(codes == unseen)):
            break
        index: dict[object, int] = {}
        for code, key in enumerate(map(form, known)):
            index[key] = unseen if key in index else code
        codes[unmatched] = [index.get(form(words[place]), unseen) for place in unmatched.tolist()]
    return codes


def match_cells(batch: Batch, words: Categorical, known: Sequence[str]) -> Ints:
    """The same for a table's words, by the rules that its artifact was made under."""
    if batch.table.intervals:
        known = [as_read_now(word) for word in known]
    return match_words(words.distinct, known, loosely=not batch.table.recorded.legacy)


def plain_spelling(word: str) -> str:
    """The same for 7, 7.0 and 007, and for true and TRUE."""
    meaning = _meaning(word)
    return str(
        meaning.normalize(Context(len(word), Emax=MAX_EMAX, Emin=MIN_EMIN))
        if isinstance(meaning, Decimal)
        else meaning
    )


def _meaning(word: str) -> object:
    if word.lower() in PLAIN_BOOLEANS:
        return word.lower()
    try:
        number = Decimal(word)
    except InvalidOperation:
        return word
    return number if number.is_finite() and "_" not in word else word


def _loose_meaning(word: str) -> object:
    return _meaning(folded(word))
