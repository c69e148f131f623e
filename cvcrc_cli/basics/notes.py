"""What a job has to tell its user besides the result."""

from dataclasses import dataclass, field


@dataclass
class Notes:
    assumptions: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    """These need attention, so `--quiet` shows them too."""

    def assume(self, text: str) -> None:
        if text not in self.assumptions:
            self.assumptions.append(text)

    def warn(self, text: str) -> None:
        if text not in self.warnings:
            self.warnings.append(text)

    def warn_first(self, text: str) -> None:
        self.warnings = list(dict.fromkeys([text, *self.warnings]))

    def add(self, other: "Notes") -> None:
        self.assumptions = list(dict.fromkeys(self.assumptions + other.assumptions))
        self.warnings = list(dict.fromkeys(self.warnings + other.warnings))

    def as_report(self) -> dict[str, list[str]]:
        return {"notes": list(self.assumptions), "warnings": list(self.warnings)}
