"""Answering to the names that modules had in 0.3.0, since users' pickles hold those names.

Importing the package adds `OldNames` to `sys.meta_path`. Python asks it last, so it hides nothing.
"""

from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

_MOVED = {
    "api.classifier": "interface.api.classifier",
    "api.estimator": "interface.api.estimator",
    "api.regressor": "interface.api.regressor",
    "commands.app": "interface.commands.app",
    "errors": "basics.errors",
    "options": "basics.options",
}
"""These held the public classes, and the entry point that an editable install still calls."""
_GONE = (
    *("api", "artifact", "commands", "losses", "methods", "models.frozen", "schema", "series"),
    *("tasks", "tracking"),
)
"""The classes in these made up an artifact. A pickle gets stand-ins for them."""


class OldNames:
    """A finder and loader of modules, as `importlib` defines them."""

    def find_spec(self, name: str, *_: object) -> ModuleSpec | None:
        package, _dot, old = name.partition(".")
        is_gone = any(f"{old}.".startswith(f"{gone}.") for gone in _GONE)
        if package == "cvcrc_cli" and (old in _MOVED or is_gone):
            return ModuleSpec(name, self, is_package=True)  # type: ignore[arg-type]
        return None

    def create_module(self, spec: ModuleSpec) -> ModuleType:
        return _OldModule(spec.name)

    def exec_module(self, module: ModuleType) -> None:
        """An old module has no code of its own."""


class _OldModule(ModuleType):
    def __getattr__(self, name: str) -> Any:
        old = self.__name__.removeprefix("cvcrc_cli.")
        if name.startswith("__"):  # Tools that walk through `sys.modules` ask for such names.
            raise AttributeError(name)
        if old in _MOVED:
            return getattr(import_module(f"cvcrc_cli.{_MOVED[old]}"), name)
        from cvcrc_cli.jobs.storage.old_pickles import stand_in

        return stand_in(old, name)
