"""Help that starts with examples. `-h` fits one screen, and `--help` has every option."""

import re
from collections.abc import Collection, Sequence
from typing import Any

from typer.core import TyperCommand, TyperGroup

_WIDEST_FLAG = 24
_LATER_SENTENCES = re.compile(r"(?<=\.) [^\[ ].*?(?= +\[default|$)")


class ExamplesFirst(TyperCommand):
    """The help text is a summary, any further paragraphs, and then lines under `Examples:`."""

    usual: Sequence[str] = ()
    """The flags that most runs need. `-h` shows the first sentence of each."""
    unlisted: Collection[str] = ()
    """Parameters that come with a shared group, and that this command refuses or overrides."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        ctx.meta["words"] = list(args)  # The parser keeps only the last of a repeated option.
        return super().parse_args(ctx, args)

    def format_help(self, ctx: Any, formatter: Any) -> None:
        details = _write_opening(self, ctx, formatter)
        if "--help" in ctx.meta["words"]:
            if details:
                formatter.write_paragraph()
                formatter.write_text(details)
            sections = self._all_options(ctx)
        else:
            sections = {"Usual options (--help lists all)": self._usual_options(ctx)}
        for title, records in sections.items():
            with formatter.section(title):
                formatter.write_dl(records, col_max=_WIDEST_FLAG)

    def _all_options(self, ctx: Any) -> dict[str, list[tuple[str, str]]]:
        sections: dict[str, list[tuple[str, str]]] = {}
        for parameter in self.get_params(ctx):
            other = "Arguments" if parameter.param_type_name == "argument" else "Messages"
            if parameter.name not in self.unlisted and (record := parameter.get_help_record(ctx)):
                title = getattr(parameter, "rich_help_panel", None) or other
                sections.setdefault(title, []).append(record)
        return sections

    def _usual_options(self, ctx: Any) -> list[tuple[str, str]]:
        by_flag = {flag: parameter for parameter in self.params for flag in parameter.opts}
        records = filter(None, (by_flag[flag].get_help_record(ctx) for flag in self.usual))
        return [(flags, _LATER_SENTENCES.sub("", text, count=1)) for flags, text in records]


class Overview(TyperGroup):
    """The help of `cvcrc` itself."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        ctx.meta["words"] = list(args)
        return super().parse_args(ctx, args)

    def format_help(self, ctx: Any, formatter: Any) -> None:
        _write_opening(self, ctx, formatter)
        with formatter.section("Commands (each has -h and --help)"):
            formatter.write_dl([(name, _summary(each)) for name, each in self.commands.items()])
        if "--help" in ctx.meta["words"]:
            records = (parameter.get_help_record(ctx) for parameter in self.get_params(ctx))
            with formatter.section("Options"):
                formatter.write_dl(list(filter(None, records)))


def _summary(command: Any) -> str:
    return str(command.help).partition("\n")[0]


def _write_opening(command: Any, ctx: Any, formatter: Any) -> str:
    """Writes the usage, the summary and the examples. Returns the further paragraphs."""
    text, _, examples = str(command.help).partition("Examples:")
    command.format_usage(ctx, formatter)
    formatter.write(f"\n{_summary(command)}\n\nExamples:{examples}\n")
    return text.partition("\n")[2].strip()
