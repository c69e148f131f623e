"""Floats to and from Arrow by their buffers.

Arrow's own conversions import pandas, which takes longer than scoring 50,000 rows does.
"""

import numpy as np
import pyarrow as pa

from cvcrc_cli.basics.arrays import Floats


def from_arrow(column: pa.Array) -> Floats:
    """Null becomes NaN."""
    floats = column.cast(pa.float64(), safe=False)
    if floats.null_count or not len(floats):
        return np.asarray(floats.to_numpy(zero_copy_only=False))
    return np.frombuffer(floats.buffers()[1], count=len(floats), offset=8 * floats.offset)


def to_arrow(values: Floats) -> pa.Array:
    buffer = pa.py_buffer(np.ascontiguousarray(values, dtype=np.float64))
    return pa.Array.from_buffers(pa.float64(), len(values), [None, buffer])
