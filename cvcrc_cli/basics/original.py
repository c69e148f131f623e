"""A Python caller's own X, which a user's estimator gets as it is, cut by rows."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np

from cvcrc_cli.basics.arrays import Bools, Floats, Ints

Form = Literal["frame", "array", "sparse", "flat"]
"""A kind of X. A flat one has a single item for each row, such as a text."""


@dataclass(frozen=True)
class Original:
    """Some rows of the caller's X. Nothing is copied until an estimator asks for them."""

    data: Any
    form: Form
    rows: Ints
    params: Mapping[str, Any] = field(default_factory=dict)
    """For the estimator's `fit`. Those with an entry for each row are cut with the rows."""
    complaint: Exception | None = None
    """Why X cannot be read as a table, if so. It counts only where the estimator refuses X too."""

    def take(self, rows: Ints | Bools | slice) -> "Original":
        return replace(self, rows=self.rows[rows])

    def with_columns(self, names: Sequence[str]) -> "Original | None":
        """Only these columns, in this order, if X has names. None if it lacks any of them."""
        if (own := self.names) is None or own == list(names):
            return self
        if not set(names) <= set(own):
            return None
        is_arrow = hasattr(self.data, "column_names")
        return replace(self, data=self.data.select(names) if is_arrow else self.data[list(names)])

    def cut(self) -> Any:
        """A copy of these rows, so an estimator that changes its input harms no other."""
        return _rows_of(self.data, self.rows)

    def cut_params(self) -> dict[str, Any]:
        return {**self.params, **{n: _rows_of(v, self.rows) for n, v in self._by_row.items()}}

    @property
    def places_of_words(self) -> list[int]:
        """The columns that may hold text or categories, whose spelling a table does not keep."""
        if self.form == "frame" and hasattr(self.data, "iloc"):
            return [place for place, kind in enumerate(self.data.dtypes) if kind.kind in "OSU"]
        if self.form == "frame":
            first = (np.asarray(self.data[name][:1]) for name in self.names or ())
            return [place for place, cell in enumerate(first) if cell.dtype.kind in "OSU"]
        if self.form == "flat":
            return [0]
        is_text = self.form == "array" and np.asarray(self.data[:1]).dtype.kind in "OSU"
        return list(range(np.shape(self.data[:1])[-1])) if is_text else []

    def cells(self, place: int) -> Any:
        """One of those columns, for these rows, as a pandas Series."""
        import pandas as pd

        if self.form == "frame" and hasattr(self.data, "iloc"):
            return self.data.iloc[self.rows, place]
        if self.form == "frame":
            cells = np.asarray(self.data[(self.names or [])[place]], dtype=object)[self.rows]
            return pd.Series(cells, dtype=object)
        rows = self.cut()
        return pd.Series([row if self.form == "flat" else row[place] for row in rows], dtype=object)

    def fingerprints(self, places: Sequence[int] = ()) -> Floats:
        """For each row, a number for each of its parameters and for its cells in these columns."""
        import pandas as pd

        parts = [self.cut_params()[name] for name in sorted(self._by_row)]
        texts = [
            np.array(list(map(str, np.asarray(part, dtype=object))), dtype=object)
            for part in (*parts, *map(self.cells, places))
        ]
        exact = [pd.util.hash_array(each) >> np.uint64(12) for each in texts]
        return np.array(exact, dtype=float).reshape(-1, len(self.rows)).T.copy()

    @property
    def names(self) -> list[str] | None:
        if self.form != "frame":
            return None
        names = list(getattr(self.data, "column_names", None) or self.data.columns)
        return names if all(isinstance(name, str) for name in names) else None

    @property
    def _by_row(self) -> dict[str, Any]:
        rows = count_rows(self.data)
        return {name: value for name, value in self.params.items() if count_rows(value) == rows}


def count_rows(data: Any) -> int | None:
    """None for what has no rows, such as a number, a text or a dict."""
    if shape := getattr(data, "shape", None):
        return int(shape[0])
    return len(data) if isinstance(data, list | tuple) else None


def _rows_of(data: Any, rows: Ints) -> Any:
    if isinstance(data, np.ndarray):
        return data[rows]
    if hasattr(data, "column_names"):  # An Arrow table, which older scikit-learn cannot cut.
        return data.take(rows)
    from sklearn.utils import _safe_indexing  # Public, despite its name.

    return _safe_indexing(data, rows)
