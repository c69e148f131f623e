"""Rebuilding from features the X that a user's estimator receives, where no caller gives one."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from cvcrc_cli.basics.arrays import Floats, Ints
from cvcrc_cli.basics.original import Form
from cvcrc_cli.basics.schema import Column, Features, Kind
from cvcrc_cli.models.fitted.preprocessing import Preprocessor, Term

if TYPE_CHECKING:
    import pandas as pd

Dtype = Literal["float", "int", "bool", "yes-no", "text", "category", "ordered", "time"]
WORDS: tuple[Dtype, ...] = ("text", "category", "ordered")


@dataclass(frozen=True)
class FrameColumn:
    """How one column reaches the estimator. With only a name and a dtype, as pandas reads it."""

    name: str
    dtype: Dtype
    levels: tuple[str, ...] = ()
    """The words that it was trained on, where they matter. For yes-no, how the file spells both."""
    fill: float | None = None
    """For a gap in a column that holds no words."""
    fill_word: str | None = None
    stand_in: str | None = None
    """For a word that is not in `levels`."""
    zone: str | None = None
    """Of a time, such as Asia/Tokyo or +09:00."""
    spellings: dict[str, str] = field(default_factory=dict)
    """How a caller's X spelled the words that reading changes. The key of a gap is empty."""
    numbered: bool = False
    """The categories are numbers, and `levels` are those numbers written out."""

    def series(self, column: Column, values: Floats) -> "pd.Series[Any]":
        import pandas as pd

        if self.dtype in WORDS:
            return self._words(column, values)
        if self.fill is not None:
            values = np.where(np.isnan(values), self.fill, values)
        missing = np.isnan(values)
        if self.dtype == "time":
            times = np.where(missing, 0, values).astype(np.int64).astype("datetime64[us]")
            series = pd.Series(times).mask(missing)
            return series.dt.tz_localize("UTC").dt.tz_convert(self.zone) if self.zone else series
        if self.dtype == "yes-no":
            return pd.Series(_looked_up([*self.levels, np.nan], values))
        if self.dtype == "float" or np.any(values % 1) or np.any(np.abs(values) > 2**53):
            return pd.Series(values)  # As pandas does with a gap among whole numbers.
        return pd.Series(values.astype(bool if self.dtype == "bool" else np.int64))

    def _words(self, column: Column, values: Floats) -> "pd.Series[Any]":
        import pandas as pd

        written, codes = words_and_codes(column, values)
        gap = self.spellings.get("", np.nan if self.fill_word is None else self.fill_word)
        known, words = set(self.levels), [*(self.spellings.get(w, w) for w in written), gap]
        if self.stand_in is not None:
            words = [w if w in known or w is np.nan else self.stand_in for w in words]
        cells = _looked_up(words, codes)
        if self.dtype == "text":
            return pd.Series(cells, dtype=None if pd.notna(cells).any() else object)
        # New words come last, so that the known ones keep their codes.
        categories = [*self.levels, *sorted(set(cells[pd.notna(cells)]) - known)]
        series = pd.Series(pd.Categorical(cells, categories, ordered=self.dtype == "ordered"))
        if self.numbered:
            return series.cat.rename_categories(
                pd.to_numeric(np.array(categories, dtype=object)).tolist()
            )
        return series


def words_and_codes(column: Column, values: Floats) -> tuple[tuple[str, ...], Floats]:
    """A column's distinct values as text, and each row's index into them."""
    if column.kind is Kind.CATEGORY:
        return column.levels, values
    numbers = np.unique(values[~np.isnan(values)])
    codes = np.where(np.isnan(values), np.nan, np.searchsorted(numbers, values))
    return tuple(map(as_word, numbers.tolist())), codes


def as_word(value: object) -> str:
    """A whole number is written alike whether it came as an integer or as a float."""
    return str(int(value) if isinstance(value, float) and value.is_integer() else value)


@dataclass(frozen=True)
class FrameRecipe:
    """One of three ways: column by column, all as numbers, or as format 1 did it."""

    columns: tuple[FrameColumn, ...] = ()
    preprocessor: Preprocessor | None = None
    """Turns every column into numbers."""
    fills: Floats | None = None
    """Format 1: for each column, what stands in for a gap or for a level not in `levels`."""
    levels: tuple[Ints, ...] = ()
    as_array: bool = False
    """The estimator gets the frame's values, with no names."""
    form: Form | None = None
    """If set, the estimator took a caller's own X of this form, and gets others as they are."""
    faithful: bool = True
    """What is rebuilt gives the predictions that the caller's own X gave."""

    def matrix(self, features: Features) -> Any:
        """What the estimator takes as X."""
        frame = self.frame(features)
        if self.form == "flat":
            return frame.iloc[:, 0].tolist()
        if self.form == "frame" and self.as_array:
            return frame.set_axis(range(frame.shape[1]), axis=1)
        if self.form == "sparse":
            from scipy.sparse import csr_matrix

            return csr_matrix(frame.to_numpy())
        return frame.to_numpy(copy=True) if self.as_array or self.form == "array" else frame

    def frame(self, features: Features) -> "pd.DataFrame":
        import pandas as pd

        if self.preprocessor:
            layout = self.preprocessor.layout
            matrix = layout.expand(features)
            pairs = zip(layout.sources, layout.terms, strict=True)
            names = [_term_name(features.columns[source], int(term)) for source, term in pairs]
            filled = np.where(np.isnan(matrix), self.preprocessor.centre, matrix)
            return pd.DataFrame(filled, columns=names)
        if not self.columns:
            return self._frame_of_format_1(features)
        cells = {c.name: (c, v) for c, v in zip(features.columns, features.values.T, strict=True)}
        return pd.DataFrame(
            {given.name: given.series(*cells[given.name]) for given in self.columns}
        )

    def _frame_of_format_1(self, features: Features) -> "pd.DataFrame":
        import pandas as pd

        series = {}
        for index, column in enumerate(features.columns):
            values, is_category = features.values[:, index], column.kind is Kind.CATEGORY
            if self.fills is not None:
                known = np.isin(values, self.levels[index]) if is_category else ~np.isnan(values)
                values = np.where(known, values, self.fills[index])
            cells = plain_frame_column(column).series(column, values)
            series[column.name] = cells.astype(object) if is_category else cells
        return pd.DataFrame(series)


def plain_frame_column(column: Column) -> FrameColumn:
    """Text, a time, or else a float."""
    dtypes: dict[Kind, Dtype] = {Kind.CATEGORY: "text", Kind.TIME: "time"}
    return FrameColumn(column.name, dtypes.get(column.kind, "float"))


def _looked_up(words: list[Any], codes: Floats) -> Any:
    """The last word is for a gap."""
    return np.array(words, dtype=object)[np.nan_to_num(codes, nan=-1).astype(int)]


def _term_name(column: Column, term: int) -> str:
    if term >= 0:
        return f"{column.name}={column.levels[term]}"
    return column.name if term == Term.VALUE else f"{column.name}:{Term(term).name.lower()}"
