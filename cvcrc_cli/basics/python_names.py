"""Messages are written with flags. For a caller in Python, they are reworded here."""

import dataclasses
import re
from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import Any

OPTION_CLASSES: list[type] = []
"""Each adds itself as it is defined."""

_FIELDS = {
    "target": "targets",
    "feature": "features",
    "id": "ids",
    "prediction": "predictions",
    "fold-column": "fold",
    "no-header": "header",
    "model": "ModelOptions.name",
    "param": "params",
    "loss": "LossOptions.name",
    "loss-min": "minimum",
    "loss-max": "maximum",
    "weight": "weights",
    "from": "from_time",
    "class": "class_name",
}
"""For the flags that are not spelled like their fields."""
_PHRASES = {
    r"Run with --debug to see": "The traceback shows",
    r"`cvcrc (\w+)`": r"\1()",
    r"cvcrc calibrate DATA": "calibrate() with",
    r"add --trust": "pass trust=True to load()",
    r"--trust": "trust=True",
    r"--resume": "resume=artifact",
    r"drop --remember": "use predict() in place of issue()",
    r"(?:`(?:cvcrc )?predict --remember`|(?:predict )?--remember)": "issue()",
}
CHOICES = {
    *("cv", "split", "cv-plus", "paper", "tight", "auto", "loo", "both", "upper", "lower", "each"),
    *("least-squares", "ridge", "logistic", "forest", "boosting", "rnn", "given", "chronos"),
    *("intervals", "classes", "labels", "events", "tab", "space", "serial"),
    *("adaptive", "scaled", "residual", "probability", "cumulative"),
    *("missed-fraction", "false-negative-rate", "miscoverage", "distance"),
}
"""After a flag, these are its value. Any other plain word goes on with the sentence."""

_QUOTED = r"""(?<!\w)(?:'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*")"""
_WORD = rf"(?:[^\s,;]*[\d%:=_][^\s,;]*?|[A-Z]+|[.,]|{'|'.join(sorted(CHOICES))})(?=[.,;]?(?:\s|$))"
_FLAG = rf"--([a-z]+(?:-[a-z]+)*)(?: ({_QUOTED}|{_WORD}))?"
_FLAGS_IN_A_ROW = rf"{_QUOTED}|(?<![\w/-])(?P<flags>{_FLAG}(?: {_FLAG})*)"


@dataclasses.dataclass(frozen=True)
class PythonNames:
    """Turns `--folds 20` into `MethodOptions(folds=20)`. What stands in quotes is the user's."""

    nearest: Iterable[type] = ()
    """The classes to look in first, since several have an `alpha`."""
    arguments: Mapping[str, str] = dataclasses.field(default_factory=dict)
    """Plain arguments that stand for fields, such as `estimator` for `ModelOptions.name`."""

    def __call__(self, text: str) -> str:
        for phrase, replacement in _PHRASES.items():
            text = re.sub(phrase, replacement, text)
        for field, argument in self.arguments.items():
            text = re.sub(rf"\b{re.escape(field)}\b", argument, text)
        return re.sub(_FLAGS_IN_A_ROW, self._in_a_row, text)

    def _in_a_row(self, match: re.Match[str]) -> str:
        """Fields of one class go into one call, and the values of a repeated flag into a list."""
        calls: dict[str, dict[str, list[str]]] = defaultdict(lambda: defaultdict(list))
        rest = []
        for flag, value in re.findall(_FLAG, match["flags"] or ""):
            if not (found := self._field(flag)):
                return match[0]
            owner, field = found
            plain = self.arguments.get(f"{owner}.{field.name}")
            if isinstance(field.default, bool) or field.name == "header":
                rest += [value] if value else []  # A switch has none, so it is the next word.
                value = str(not flag.startswith("no-"))
            elif not value:
                rest.append(plain or f"{owner}.{field.name}")
                continue
            else:
                value = _entry(value) if field.default_factory is dict else _literal(value)
            calls["" if plain else owner][plain or field.name].append(value)
        said = " and ".join(_call(owner, fields) for owner, fields in calls.items())
        return " ".join(filter(None, [said, *rest])) or match[0]

    def _field(self, flag: str) -> tuple[str, "dataclasses.Field[Any]"] | None:
        wanted = _FIELDS.get(flag, flag.replace("-", "_"))
        for kind in (*self.nearest, *OPTION_CLASSES):
            for field in dataclasses.fields(kind):
                if wanted in (field.name, f"{kind.__name__}.{field.name}"):
                    return kind.__name__, field
        return None


def flags_of(*options: Any) -> dict[str, tuple[str, ...]]:
    """By flag, the values of these options that are not their defaults. A switch has none."""
    names = {field: flag for flag, field in _FIELDS.items() if flag != "no-header"}
    flags: dict[str, tuple[str, ...]] = {}
    for group in options:
        kind = next(kind for kind in OPTION_CLASSES if isinstance(group, kind))
        usual = kind()
        for name in (field.name for field in dataclasses.fields(kind)):
            value = getattr(group, name)
            flag = names.get(f"{kind.__name__}.{name}") or names.get(name, name.replace("_", "-"))
            if isinstance(value, tuple(OPTION_CLASSES)):
                flags |= flags_of(value)
            elif flag in ("model", "param") or str(value) == str(getattr(usual, name)):
                continue  # Those two may hold a user's objects, and the report names them.
            elif isinstance(value, bool):
                flags[f"--{flag}" if value else f"--no-{flag}"] = ()
            elif isinstance(value, Mapping):
                flags[f"--{flag}"] = tuple(f"{key}={entry}" for key, entry in value.items())
            elif hasattr(value, "columns"):
                flags[f"--{flag}"] = ("FILE",)  # A table in memory has no name.
            elif values := value if isinstance(value, list | tuple) else [value]:
                flags[f"--{flag}"] = tuple(map(str, values))
    return flags


def _call(owner: str, fields: Mapping[str, list[str]]) -> str:
    keywords = ", ".join(
        f"{name}=[{', '.join(values)}]" if values[1:] else f"{name}={values[0]}"
        for name, values in fields.items()
    )
    return f"{owner}({keywords})" if owner else keywords


def _entry(value: str) -> str:
    key, _, entry = value.strip("'\"").rpartition("=")
    return f"{{{key!r}: {_literal(entry)}}}" if key else f"{{{_literal(value)}: ...}}"


def _literal(value: str) -> str:
    """A number, a placeholder such as COL and quoted text stay as they are."""
    return value if re.fullmatch(r"-?\d[\d.]*(e[-+]?\d+)?|[A-Z]+|['\"].*", value) else repr(value)
