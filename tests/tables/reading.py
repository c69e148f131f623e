"""Reading bytes as calibration would, into plain Python values."""

import numpy as np

from cvcrc_cli.basics.notes import Notes
from cvcrc_cli.basics.options import ReadOptions
from cvcrc_cli.basics.schema import Kind
from cvcrc_cli.tables.cells.inference import infer_column
from cvcrc_cli.tables.sources.opening import open_table


def read(folder, content, notes=None, **options):
    path = folder / "table"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return read_path(path, notes, **options)


def read_path(path, notes=None, **options):
    with open_table(path, ReadOptions(**options), notes or Notes()) as table:
        names = [name for name in table.names.all if name not in table.nested]
        batch = table.whole(names or table.names.all)
        return {name: _plain(infer_column(batch, name)) for name in names}


def with_cells(cells):
    """A table whose column x holds them."""
    return "x\ty\n" + "".join(f"{cell}\t1\n" for cell in cells)


def _plain(typed):
    convert = {
        Kind.CATEGORY: lambda value: typed.column.levels[int(value)],
        Kind.TIME: lambda value: str(np.datetime64(int(value), "us").astype("datetime64[s]")),
        Kind.BOOLEAN: bool,
        Kind.NUMBER: float,
    }[typed.column.kind]
    return [None if np.isnan(value) else convert(value) for value in typed.values]
