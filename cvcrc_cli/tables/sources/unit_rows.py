"""A row of units below the names."""

import re
from collections.abc import Mapping, Sequence

from cvcrc_cli.basics.errors import DataError, quoted
from cvcrc_cli.tables.cells.conversions import conversion, is_known
from cvcrc_cli.tables.cells.spelling import SYMBOL
from cvcrc_cli.tables.names import folded
from cvcrc_cli.tables.sources.rows import is_value
from cvcrc_cli.tables.table import Conventions

_UNIT = re.compile(
    rf"\(.+\)|\[.+\]|.*(?:{SYMBOL}|[°µμ²³‰]).*|[A-Za-z]{{1,4}}[/^*·][\w/^*·-]{{1,8}}|[CFKN]|"
    r"(?i:deg\w*( \w+)?|celsius|kelvin|percent|pct|ppm|ppb|psu|rpm|rad|dB|mol|lux|ohm|volts?|"
    r"amps?|watts?|count|number|units?|USD|EUR|GBP|JPY|UTC|[dmy]{2,4}([-/.][dmy]{2,4})*|hh:mm.*)"
)


def are_units(cells: Sequence[str]) -> bool:
    units = [bool(_UNIT.fullmatch(cell)) or is_known(cell) for cell in cells if cell.strip("-")]
    return 2 * sum(units) > len(units)


def repeats_the_units(units: Mapping[str, str], recorded: Conventions) -> bool:
    """Whether a later file's row, by column, is calibration's row of units."""
    before = _by_folded_name(recorded.units)
    same = any(before.get(name) == unit for name, unit in _by_folded_name(units).items())
    return same and not any(map(is_value, units.values()))


def require_same_units(units: Mapping[str, str], recorded: Conventions, where: str) -> None:
    now = _by_folded_name(units)
    for name, written in recorded.units.items():
        before = written.strip("()[]")
        unit = now.get(folded(name), before)
        if name in recorded.spellings and conversion(unit, before) != (1, 0):
            raise DataError(
                f"Column {quoted(name)} is in {quoted(unit)} by {where}, "
                f"though calibration had it in {quoted(before)}.",
                "Convert it, or calibrate again on rows in the new unit. If it is the same unit, "
                "remove that row.",
            )


def _by_folded_name(units: Mapping[str, str]) -> dict[str, str]:
    return {folded(name): unit.strip("()[]") for name, unit in units.items() if unit}
