"""scikit-learn's X, y and groups, in any of their forms, as named and typed columns."""

from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from scipy import sparse
from sklearn.utils import check_array

from cvcrc_cli.basics.errors import DataError, counted
from cvcrc_cli.basics.limits import require_memory


@dataclass(frozen=True)
class Columns:
    table: pa.Table
    named: bool
    """The names are the caller's, and not made up from the positions."""
    flat: bool
    """It came as a vector."""


def features_of(X: Any) -> Columns:
    columns = _columns(X, "X", "x")
    if columns.flat:
        raise DataError(
            "X has one dimension, and must be rows by features.",
            "Reshape your data with X.reshape(-1, 1) for one feature, or X.reshape(1, -1) for "
            "one row.",
        )
    if not columns.table.num_columns:
        raise DataError("X has no columns.", "Pass at least one feature.")
    return columns


def beside(features: pa.Table, values: Any, argument: str, taken: Collection[str]) -> Columns:
    """`y` or `groups`, under names that no other column has."""
    columns = _columns(values, argument, argument)
    if len(columns.table) != len(features):
        raise DataError(
            f"X has {counted(len(features), 'row')}, and {argument} has {len(columns.table):,}.",
            "Pass one for each row.",
        )
    names: list[str] = []
    for name in columns.table.column_names:
        while name in taken or name in names:
            name += "_"
        names.append(name)
    return Columns(columns.table.rename_columns(names), columns.named, columns.flat)


def _columns(data: Any, argument: str, prefix: str) -> Columns:
    if isinstance(data, pa.Array | pa.ChunkedArray):
        return Columns(pa.table({prefix: data}), named=False, flat=True)
    if isinstance(data, pd.Series | pd.Index | pd.Categorical):
        name = getattr(data, "name", None)
        title = name if isinstance(name, str) else prefix
        return Columns(pa.table({title: _typed(data)}), title == name, flat=True)
    cells: list[Any]
    if isinstance(data, pd.DataFrame):
        cells, names, flat = [values for _, values in data.items()], list(data.columns), False
    elif hasattr(data, "__arrow_c_stream__") and len(getattr(data, "shape", "..")) == 2:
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
    for form in (values, np.asarray(values)):
        with suppress(pa.ArrowException, TypeError, ValueError, OverflowError):
            return pa.array(form, from_pandas=True)
    return pa.array(list(map(str, values)), pa.string(), mask=np.asarray(pd.isna(values)))
