"""Commands whose options come in shared groups."""

import inspect
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import typer

from cvcrc_cli.interface.commands.boundary import errors_as_exit_status
from cvcrc_cli.interface.commands.help_layout import ExamplesFirst

Function = Callable[..., Any]
Options = TypeVar("Options")


@dataclass(frozen=True)
class From:
    """In `Annotated[Kind, From(build)]`, stands for the options that are `build`'s parameters."""

    build: Function


def option(
    section: str, metavar: str, help: str, *names: str, default: Any = None, **more: Any
) -> Any:
    return typer.Option(
        default, *names, help=help, metavar=metavar, rich_help_panel=section, **more
    )


def switch(section: str, names: str, help: str, default: bool | None = False) -> Any:
    return typer.Option(default, *names.split(), help=help, rich_help_panel=section)


def options_from(kind: Callable[..., Options], arguments: dict[str, Any]) -> Options:
    """Where a group's parameters are named as the fields. One that is unset keeps its default."""
    return kind(**{name: value for name, value in arguments.items() if value is not None})


def add_command(
    app: typer.Typer, function: Function, usual: Sequence[str], unlisted: Collection[str]
) -> None:
    """The docstring is the help. `usual` and `unlisted` are as in `ExamplesFirst`."""

    def run(context: typer.Context, **values: Any) -> None:
        with errors_as_exit_status(values["debug"] or context.find_root().params["debug"]):
            _call(function, {**values, "context": context})

    context = inspect.Parameter("context", inspect.Parameter.KEYWORD_ONLY, annotation=typer.Context)
    parameters = [context, *(each for each in _flattened(function) if each.name != "context")]
    run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    command = type("Command", (ExamplesFirst,), {"usual": usual, "unlisted": unlisted})
    app.command(function.__name__, cls=command, help=inspect.getdoc(function))(run)


def _builder(parameter: inspect.Parameter) -> Function | None:
    marks = getattr(parameter.annotation, "__metadata__", ())
    return next((mark.build for mark in marks if isinstance(mark, From)), None)


def _flattened(function: Function) -> list[inspect.Parameter]:
    parameters = []
    for parameter in inspect.signature(function).parameters.values():
        build = _builder(parameter)
        parameters += (
            _flattened(build) if build else [parameter.replace(kind=parameter.KEYWORD_ONLY)]
        )
    return parameters


def _call(function: Function, values: dict[str, Any]) -> Any:
    arguments = {}
    for name, parameter in inspect.signature(function).parameters.items():
        build = _builder(parameter)
        arguments[name] = _call(build, values) if build else values[name]
    return function(**arguments)
