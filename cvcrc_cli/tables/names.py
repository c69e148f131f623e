"""Matching the column names that a user or an artifact asks for to those in a table."""

import difflib
import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Sequence
from fnmatch import fnmatchcase

from cvcrc_cli.basics.errors import OptionError, listed, quoted

ESCAPED = r"^'(\s*[=+@-]|[\t\r])"
"""The quote that `predict` puts before text that a spreadsheet would run as a formula."""


def unescaped(text: str) -> str:
    return text[1:] if text.startswith("'") and re.match(ESCAPED, text) else text


def folded(name: str) -> str:
    """The form in which names are compared: no case, outer spaces, escape or Unicode variants."""
    return unicodedata.normalize("NFKC", unescaped(name)).strip().casefold()


class Names:
    def __init__(self, names: Sequence[str]) -> None:
        self.all = list(names)
        self._spellings: dict[str, list[str]] = defaultdict(list)
        for name in names:
            self._spellings[folded(name)].append(name)

    def find(self, wanted: str) -> str | None:
        """The table's spelling. Where it has both `x` and `X`, only the exact one matches."""
        spellings = self._spellings.get(folded(wanted), [])
        if wanted in spellings:
            return wanted
        return spellings[0] if len(spellings) == 1 else None

    def missing(self, wanted: Sequence[str]) -> list[str]:
        """One column never stands in for two wanted names."""
        exact = set(wanted)
        found = ((name, self.find(name)) for name in wanted)
        return [
            name for name, match in found if match is None or (match != name and match in exact)
        ]

    def one(self, wanted: str, option: str) -> str:
        found = self.find(wanted)
        if found is None:
            raise OptionError(
                f"{option} names {quoted(wanted)}, and the table has no such column.",
                self.suggest([wanted]),
            )
        return found

    def select(self, patterns: Iterable[str], option: str) -> list[str]:
        """Columns by name or by pattern. A real name wins, since names may hold `*` or `[`."""
        selected: list[str] = []
        for pattern in patterns:
            matches = [] if self.find(pattern) else self._matching(pattern)
            selected += matches or [self.one(pattern, option)]
        return list(dict.fromkeys(selected))

    def suggest(self, missing: Sequence[str], taken: Iterable[str] = ()) -> str:
        free = sorted(set(self._spellings) - {folded(name) for name in taken})
        hints = [
            f"{quoted(self._spellings[near][0])} for {quoted(name)}"
            for name in missing[:8]
            for near in difflib.get_close_matches(folded(name), free, n=1)
        ]
        if hints:
            return f"Did you mean {', '.join(hints)}?"
        return f"Its columns are {listed(self.all)}."

    def _matching(self, pattern: str) -> list[str]:
        exact = [name for name in self.all if fnmatchcase(name, pattern)]
        return exact or [name for name in self.all if fnmatchcase(folded(name), folded(pattern))]
