"""The `cvcrc` command."""

from importlib import import_module

import typer

from cvcrc_cli.basics.version import __version__
from cvcrc_cli.interface.commands.boundary import run_process
from cvcrc_cli.interface.commands.help_layout import Overview
from cvcrc_cli.interface.commands.option_groups import add_command

_HELP = """Prediction intervals and sets with guaranteed coverage, for tables.

Examples:
  cvcrc calibrate houses.csv --target price --alpha 0.1
  cvcrc predict houses.cvcrc new.csv -o intervals.csv
  cvcrc calibrate sales.csv --time day --series store -t sales --horizon 14
  cvcrc forecast sales.cvcrc sales.csv -o next.csv"""

app = typer.Typer(
    name="cvcrc",
    cls=Overview,
    help=_HELP,
    no_args_is_help=True,
    # Plain help prints in half the time, and keeps users' text from being read as markup.
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)

_UNLISTED = {
    "forecast": ("pieces", "never_empty", "probabilities"),
    "compare": ("method", "bound", "fold", "time", "series", "origin", "season", "also_alpha"),
    "backtest": (
        *("method", "bound", "validation_share", "confidence", "group", "fold"),
        *("sequence", "history", "growth"),
    ),
}

_USUAL_FLAGS = {
    "calibrate": "--target --alpha --folds --ignore --id --group --segment --time "
    "--series --horizon --model --output",
    "predict": "--output --keep --keep-all --alpha --digits --remember --probabilities "
    "--never-empty --fail-on-drift --quiet",
    "select": "--above --below --class --alpha --top --output --keep --keep-all --quiet",
    "total": "--by --alpha --digits --output --json --quiet",
    "evaluate": "--by --alpha --report --fail-on-risk --max-risk --json --quiet",
    "update": "--report --fail-on-risk --max-risk --json --quiet",
    "forecast": "--output --keep --alpha --digits --report --fail-on-risk --max-risk --quiet",
    "backtest": "--time --target --alpha --series --horizon --origin --from --every --delay "
    "--refit --report --output",
    "compare": "--target --alpha --ignore --group --model --repeats --report --json",
    "inspect": "--report --json",
    "simulate": "--rows --seed --output --test-rows --test-output",
}
for name, flags in _USUAL_FLAGS.items():
    command = getattr(import_module(f"cvcrc_cli.interface.commands.{name}"), name)
    add_command(app, command, flags.split(), _UNLISTED.get(name, ()))


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"cvcrc {__version__}")
        raise typer.Exit


@app.callback()
def _before_any_command(
    version: bool = typer.Option(
        False, "--version", callback=_show_version, is_eager=True, help="Show the version."
    ),
    debug: bool = typer.Option(False, "--debug", help="Show a traceback on errors."),
) -> None:
    pass


def main() -> None:
    run_process(lambda: app(prog_name="cvcrc"))
