"""scikit-learn's X, y and groups, in any of their forms, as named and typed columns."""

from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from scipy import sparse
from sklearn.utils import check_array, indexable

from cvcrc_cli.basics.errors import DataError, counted
from cvcrc_cli.basics.limits import MOST_COLUMNS, require_memory, usable_memory
from cvcrc_cli.basics.original import Form, Original
from cvcrc_cli.tables.names import folded
from cvcrc_cli.tables.sources.columnar import with_intervals_as_text

SKETCH = [f"sketch {number}" for number in range(32)]
"""The columns that stand for an X which is too large to be a table. Each mixes all of its own."""
_BYTES_FOR_A_CELL = 32
"""About what calibration needs, with the copies that it makes."""


@dataclass(frozen=True)
class Columns:
    table: pa.Table
    named: bool
    """The names are the caller's, and not made up from the positions."""
    flat: bool
    """It came as a vector."""
    intervals: Mapping[str, Any] = field(default_factory=dict)
    """If that is from pandas' `cut`, the interval that each of the table's words stands for."""


def features_of(X: Any, own_model: bool, sketched: bool | None = None) -> Columns:
    """X as a table. The user's `own_model` gets X itself, so its X may be of any kind.

    The table then serves only to order the rows, to fit the scale and to watch for drift.
    """
    columns = _columns_of_anything(X, sketched) if own_model else _columns(X, "X", "x")
    kind = columns.table.schema.types[0] if columns.flat else None
    if kind and not (own_model and (pa.types.is_string(kind) or pa.types.is_large_string(kind))):
        raise DataError(
            "X has one dimension, and must be rows by features.",
            "Reshape your data with X.reshape(-1, 1) for one feature, or X.reshape(1, -1) for "
            "one row.",
        )
    if not columns.table.num_columns:
        raise DataError("X has no columns.", "Pass at least one feature.")
    return columns


def original_of(X: Any, columns: Columns, params: Mapping[str, Any]) -> Original:
    form: Form = "flat" if columns.flat else "frame" if _is_a_frame(X) else "array"
    # As scikit-learn does, this makes a sparse matrix one whose rows can be picked.
    (data,) = indexable(X) if sparse.issparse(X) or hasattr(X, "__len__") else (np.asarray(X),)
    return Original(
        data, "sparse" if sparse.issparse(X) else form, np.arange(len(columns.table)), params
    )


def width_of(X: Any, columns: int) -> int:
    """What scikit-learn calls the number of features, of an X that makes so many columns."""
    shape = list(getattr(X, "shape", ()))
    return int(shape[1]) if len(shape) > 1 else columns


def beside(rows: int, values: Any, argument: str, taken: Collection[str]) -> Columns:
    """`y` or `groups`, under names that no other column has."""
    columns = _columns(values, argument, argument)
    if len(columns.table) != rows:
        raise DataError(
            f"X has {counted(rows, 'row')}, and {argument} has {len(columns.table):,}.",
            "Pass one for each row.",
        )
    names: list[str] = []
    for name in columns.table.column_names:
        while name in names or folded(name) in map(folded, taken):  # As tables match names.
            name += "_"
        names.append(name)
    return replace(columns, table=columns.table.rename_columns(names))


def is_too_large(X: Any) -> bool:
    """Whether a matrix has too many cells or columns to be a table."""
    cells = np.prod(X.shape, dtype=float)
    return bool(_BYTES_FOR_A_CELL * cells > usable_memory() or X.shape[1] > MOST_COLUMNS)


def _is_a_frame(data: Any) -> bool:
    is_arrow = hasattr(data, "__arrow_c_stream__") and len(getattr(data, "shape", "..")) == 2
    return isinstance(data, pd.DataFrame) or is_arrow


def _columns_of_anything(X: Any, sketched: bool | None) -> Columns:
    """Further dimensions are flattened, and cells that hold lists or records become text."""
    if isinstance(X, list | tuple) and np.asarray(X[:1], dtype=object).ndim > 2:
        X = np.asarray(X)
    shape = () if _is_a_frame(X) else tuple(getattr(X, "shape", ()))
    if len(shape) > 1 and shape[0]:
        X = X if sparse.issparse(X) else np.asarray(X).reshape(shape[0], -1)
        if sketched or (sketched is None and is_too_large(X)):
            return Columns(pa.table(list(_sketch(X).T), names=SKETCH), named=False, flat=False)
    columns = _columns(X, "X", "x")
    cells = [
        pa.array([None if cell is None else str(cell) for cell in own.to_pylist()], pa.string())
        if pa.types.is_nested(own.type)
        else own
        for own in columns.table.columns
    ]
    return replace(columns, table=pa.table(cells, names=columns.table.column_names))


def _sketch(X: Any) -> np.ndarray:
    """A random projection, which keeps different rows apart and similar ones close."""
    width = X.shape[1]
    weights, places = np.random.default_rng(0).normal(size=width), np.arange(width)
    mixing = sparse.csr_matrix((weights, (places, places % len(SKETCH))), (width, len(SKETCH)))
    numbers = sparse.csr_matrix(X, dtype=float, copy=True)
    numbers.data = np.nan_to_num(numbers.data, nan=-1.0, posinf=1e30, neginf=-1e30)
    return np.asarray((numbers @ mixing).toarray())


def _columns(data: Any, argument: str, prefix: str) -> Columns:
    if isinstance(data, pa.Array | pa.ChunkedArray):
        return Columns(pa.table({prefix: data}), named=False, flat=True)
    if isinstance(data, pd.Series | pd.Index | pd.Categorical):
        name = getattr(data, "name", None)
        title = name if isinstance(name, str) else prefix
        categories = getattr(data.dtype, "categories", ())
        intervals = {str(each): each for each in categories if isinstance(each, pd.Interval)}
        return Columns(pa.table({title: _typed(data)}), title == name, True, intervals)
    cells: list[Any]
    if isinstance(data, pd.DataFrame):
        cells, names, flat = [values for _, values in data.items()], list(data.columns), False
    elif _is_a_frame(data):
        return Columns(pa.table(data), named=True, flat=False)
    else:
        array = _array(data, argument)
        flat = array.ndim == 1
        cells, names = [array] if flat else list(array.T), []
    if not (named := bool(names) and all(isinstance(name, str) for name in names)):
        names = [prefix] if flat else [f"{prefix}{place}" for place in range(len(cells))]
    return Columns(pa.table(list(map(_typed, cells)), names=names), named, flat)


def _array(data: Any, argument: str) -> np.ndarray:
    if sparse.issparse(data):
        require_memory(
            8.0 * np.prod(data.shape), f"{argument} is made dense, so use fewer columns."
        )
        data = data.toarray()
    try:
        # A list may hold numbers beside words, which numpy would turn into words too.
        kind = object if isinstance(data, list | tuple) else None
        array: np.ndarray = check_array(
            np.asarray(data, dtype=kind), dtype=None, ensure_all_finite=False, ensure_2d=False
        )
    except (ValueError, TypeError) as error:
        raise DataError(
            f"{argument} cannot be used. {str(error).splitlines()[0][:200]}",
            "Pass an array, a list, a DataFrame or an Arrow table.",
        ) from error
    return array


def _typed(values: Any) -> pa.Array:
    """A column of mixed types becomes text, which is then read as a file's would be."""
    values = with_intervals_as_text(values)
    for form in (values, np.asarray(values)):
        with suppress(pa.ArrowException, TypeError, ValueError, OverflowError):
            return pa.array(form, from_pandas=True)
    return pa.array(list(map(str, values)), pa.string(), mask=np.asarray(pd.isna(values)))
