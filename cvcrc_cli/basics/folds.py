"""An assignment of rows to folds, which is an array with each row's fold, counted from 0."""

import numpy as np

from cvcrc_cli.basics.arrays import Ints

TRAIN_ONLY = -1
"""The fold of a row that trains every model and is never held out."""


def rows_by_fold(assignment: Ints) -> list[Ints]:
    """The rows that only train, then each fold's rows, all in their present order."""
    # Numpy sorts 16-bit numbers by radix, in linear time.
    order = np.argsort(assignment.astype(np.int16), kind="stable")
    return np.split(order, np.cumsum(np.bincount(assignment - TRAIN_ONLY))[:-1])
