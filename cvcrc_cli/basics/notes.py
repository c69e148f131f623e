"""What a job has to tell its user besides the result."""

from dataclasses import dataclass, field

from cvcrc_cli.basics.errors import listed


@dataclass
class Notes:
    assumptions: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    """These need attention, so `--quiet` shows them too."""
    _kinds: dict[str, tuple[str, list[str]]] = field(default_factory=dict, repr=False)
    """For each kind of remark on columns, its first text, and the columns."""

    def assume(self, text: str) -> None:
        if text not in self.assumptions:
            self.assumptions.append(text)

    def warn(self, text: str) -> None:
        if text not in self.warnings:
            self.warnings.append(text)

    def about_column(self, kind: str, column: str, text: str, warning: bool = False) -> None:
        """One line for each kind. Further columns are only named, at its end."""
        lines = self.warnings if warning else self.assumptions
        first, columns = self._kinds.setdefault(kind, (text, []))
        if column in columns:
            return
        columns.append(column)
        line = f"{first} The same goes for {listed(columns[1:])}." if columns[1:] else first
        earlier = next((i for i, said in enumerate(lines) if said.startswith(first)), len(lines))
        lines[earlier : earlier + 1] = [line]

    def warn_first(self, text: str) -> None:
        self.warnings = list(dict.fromkeys([text, *self.warnings]))

    def add(self, other: "Notes") -> None:
        self.assumptions = list(dict.fromkeys(self.assumptions + other.assumptions))
        self.warnings = list(dict.fromkeys(self.warnings + other.warnings))

    def as_report(self) -> dict[str, list[str]]:
        return {"notes": list(self.assumptions), "warnings": list(self.warnings)}
