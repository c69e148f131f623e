"""An artifact that learns from its labels. Rows and panels each have their own kind of it."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self, TypeVar

from cvcrc_cli.basics.arrays import Bools, Floats, Ints
from cvcrc_cli.basics.errors import OptionError
from cvcrc_cli.basics.options import Number, exact
from cvcrc_cli.calibration.artifact import Artifact
from cvcrc_cli.conformal.rule import Rule
from cvcrc_cli.timeseries.tracking.state.stretch import FLOOR
from cvcrc_cli.timeseries.tracking.state.tracker import Tracker


@dataclass(frozen=True, repr=False)
class TrackedArtifact(Artifact, ABC):
    """Its kinds have two verbs: `predict`, and a `learn` that takes their own labelled rows.

    A cell is what has a threshold and a guarantee of its own: a segment, or one step of it.
    """

    tracker: Tracker

    exchangeable: ClassVar[bool] = False
    stretch_floor: ClassVar[float] = FLOOR
    """How far feedback may narrow the sets, as a logarithm."""
    misses_together: ClassVar[bool] = False
    """The rows of one update tend to miss together, so that one update is little evidence."""

    @property
    def steps(self) -> int:
        """How many steps ahead have a threshold of their own."""
        return 1

    @property
    def label_command(self) -> str:
        return "update"

    @property
    def conditions(self) -> list[str]:
        return [f"The guarantee needs the labels back, through `cvcrc {self.label_command}`."]

    @property
    @abstractmethod
    def error_units(self) -> Floats:
        """The size of a usual error, in scales, as a column with a row for each cell or for all."""

    @property
    def rules(self) -> list[Rule]:
        """The rule of each tracked alpha, as the state now stretches it."""
        pairs = zip(
            self.tracker.alphas, self.tracker.stretched(self.task, self.error_units), strict=True
        )
        return [replace(self.rule, alpha=alpha, thresholds=each) for alpha, each in pairs]

    def rule_at(self, alpha: Number | None) -> Rule:
        if alpha is None or (wanted := exact(alpha, "--alpha")) == self.rule.alpha:
            return self.rule
        self.loss.budget(alpha, self.task)  # Refuses an alpha that this loss cannot have.
        if wanted not in self.tracker.alphas:
            tracked = ", ".join(f"{float(each):g}" for each in self.tracker.alphas)
            raise OptionError(
                "A tracked artifact has a guarantee only for the alphas that it tracks: "
                f"{tracked}.",
                f"Drop --alpha, or calibrate again with --resume and --also-alpha {alpha}.",
            )
        return self.rules[self.tracker.alphas.index(wanted)]

    @abstractmethod
    def without_a_threshold(self, cells: Ints) -> Bools:
        """Which of these rows get the whole range because their cell is too new for a threshold."""

    def description(self) -> dict[str, Any]:
        """What calibration's report says about this kind of artifact."""
        cycles = self.tracker.calendar.cycles
        return {"calendar": {name: list(each) for name, each in cycles.items()}}

    def own_standing(self, steps: list[dict[str, Any]]) -> dict[str, Any]:
        """What this kind adds to the record's figures, given those of each step."""
        return {}

    def fixed_terms(self) -> dict[str, Any]:
        """By option, what must stay the same for the record to go on, besides what any kind has."""
        nothing = {"--origin": None, "use of --horizon": False, "spacing of the times": None}
        return {"--series": [], **nothing}

    def continuing(self, before: "TrackedArtifact") -> Self:
        """With this kind's own part of an earlier record."""
        return self


Tracked = TypeVar("Tracked", bound=TrackedArtifact)
