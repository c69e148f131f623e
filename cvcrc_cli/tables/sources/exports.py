"""Files that cvcrc knows and does not read, and the commands that export them."""

import re
from itertools import chain, count
from pathlib import Path

from cvcrc_cli.basics.errors import DataError
from cvcrc_cli.tables.cells.advice import for_the_shell

_STATISTICS_FILES = {
    rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01\x00": ("a Stata file", None),
    rb"\$FL[23]@\(#\)": ("an SPSS file", "read_sav({source}, apply_value_formats=True)"),
    rb"(?s).{40}ASCII SPSS PORT FILE": (
        "a portable SPSS file",
        "read_por({source}, apply_value_formats=True)",
    ),
    rb"\x00{12}\xc2\xea\x81\x60": ("a SAS file", "read_sas7bdat({source})"),
    rb"HEADER RECORD\*{7}LIB": ("a SAS transport file", "read_xport({source})"),
}
"""By how a file starts: what it is, and the call of pyreadstat that reads it, unless pandas does.

Codes are written as their labels, so that a category does not pass for a number.
"""


def refuse_statistics_file(start: bytes, label: str, path: Path | None) -> None:
    """Raise an error for a file of Stata, SPSS or SAS. A pipe or an archive has no `path`."""
    for pattern, (kind, call) in _STATISTICS_FILES.items():
        if re.match(pattern, start):
            package = "pyreadstat" if call else "pandas"
            frame = f"pyreadstat.{call}[0]" if call else "pandas.read_stata({source})"
            code = f"import {package}; {frame}.to_csv({{target}}, index=False)"
            packages = "pandas pyreadstat" if call else "pandas"
            source = path or Path("FILE")
            saving = "" if path else "Save it, uncompressed, as FILE. "
            raise DataError(
                f"{label} is {kind}, which cvcrc does not read.",
                saving + export_advice(packages, code, source, f"{source.stem}.csv"),
            )


def export_advice(packages: str, code: str, source: Path, name: str) -> str:
    """A fix that ends in a command. Its Python `code` turns `{source}` into `{target}`.

    The target gets this `name`, or a numbered one where that would overwrite a file.
    """
    wanted = Path(name)
    numbered = (wanted.with_stem(f"{wanted.stem}-{number}") for number in count(2))
    target = next(path for path in chain([wanted], numbered) if not path.exists())
    program = code.format(source=repr(str(source)), target=repr(str(target)))
    return (
        f"Export it to {target} with this command, which needs `pip install {packages}`:\n"
        f"    python -c {for_the_shell(program)}"
    )
