"""Help that starts with examples. `-h` fits one screen, and `--help` has every option."""

import re
from collections.abc import Collection, Sequence
from typing import Any

from typer.core import TyperArgument, TyperCommand, TyperGroup

_WIDEST_FLAG = 24
_USUAL = "Everyday options"
_LATER_SENTENCES = re.compile(r"(?<=\.) [^\[ ].*?(?= +\[default|$)")
_LIMITS = re.compile(r"; [\d<=]*x[<>]=\d+| +\[x>=\d+]")


class ExamplesFirst(TyperCommand):
    """The help text is a summary, any further paragraphs, and then lines under `Examples:`."""

    usual: Sequence[str] = ()
    """The flags that most runs need. They come first, and `-h` shows each one's first sentence."""
    unlisted: Collection[str] = ()
    """Parameters that come with a shared group, and that this command refuses or overrides."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        ctx.meta["words"] = list(args)  # The parser keeps only the last of a repeated option.
        return super().parse_args(ctx, args)

    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        """Arguments go by their plain names, to which newer Typers would add braces and types."""
        return [*(name for name, _ in self._arguments()), "[OPTIONS]"]

    def format_help(self, ctx: Any, formatter: Any) -> None:
        details = _write_opening(self, ctx, formatter)
        options = self._options(ctx)
        if "--help" in ctx.meta["words"]:
            if details:
                formatter.write_paragraph()
                formatter.write_text(details)
            sections = {"Arguments": self._arguments(), **options}
        else:
            usual = [(flags, _LATER_SENTENCES.sub("", text, 1)) for flags, text in options[_USUAL]]
            sections = {f"{_USUAL} (--help lists all)": usual}
        for title, records in sections.items():
            with formatter.section(title):
                formatter.write_dl(records, col_max=_WIDEST_FLAG)

    def _arguments(self) -> list[tuple[str, str]]:
        arguments = (each for each in self.params if isinstance(each, TyperArgument))
        return [(str(argument.metavar), str(argument.help)) for argument in arguments]

    def _options(self, ctx: Any) -> dict[str, list[tuple[str, str]]]:
        """By their sections' titles. The usual ones come first, and are in no other section."""
        options = [each for each in self.get_params(ctx) if not isinstance(each, TyperArgument)]
        by_flag = {flag: option for option in options for flag in option.opts}
        sections = {_USUAL: [by_flag[flag] for flag in self.usual]}
        for option in options:
            if option not in sections[_USUAL] and option.name not in self.unlisted:
                title = getattr(option, "rich_help_panel", None) or "Messages"
                sections.setdefault(title, []).append(option)
        return {title: [_record(one, ctx) for one in some] for title, some in sections.items()}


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


def _record(option: Any, ctx: Any) -> tuple[str, str]:
    """An option's flags and its help, without the formula that Typer writes for its limits."""
    flags, text = option.get_help_record(ctx)
    return flags, _LIMITS.sub("", text)


def _summary(command: Any) -> str:
    return str(command.help).partition("\n")[0]


def _write_opening(command: Any, ctx: Any, formatter: Any) -> str:
    """Writes the usage, the summary and the examples. Returns the further paragraphs."""
    text, _, examples = str(command.help).partition("Examples:")
    command.format_usage(ctx, formatter)
    formatter.write(f"\n{_summary(command)}\n\nExamples:{examples}\n")
    return text.partition("\n")[2].strip()
