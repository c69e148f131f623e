"""The manual's console blocks. To refresh the figures in them: python -m tests.transcripts

What a block shows under a command is an excerpt of its output, in which `...` marks a cut.
"""

import re
import shlex
import tempfile
from contextlib import chdir
from pathlib import Path

from typer.testing import CliRunner

from cvcrc_cli.interface.commands.app import app
from tests.support import ROOT

PAGES_WITH_OUTPUT = [
    "README.md",
    "docs/intervals.md",
    "docs/decisions.md",
    "docs/estimates.md",
    "docs/models.md",
]
_COMMAND = re.compile(r"^\$ cvcrc ((?:.*\\\n)*.*)\n((?:(?!\$ |```).*\n)*)", re.MULTILINE)
_NUMBER = r"(?<![\w.-])-?\d+(?:,\d{3}(?![\d,]|\.\d))*(?:\.\d+)?(?![\w-])"


def text(page):
    return (ROOT / page).read_text(encoding="utf-8")


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", text(page), re.MULTILINE | re.DOTALL)


def figures(source):
    return [float(number.replace(",", "")) for number in re.findall(_NUMBER, source)]


def rerun(source):
    """Runs a page's commands in this folder, and returns it with the figures that they print."""

    def transcript(match):
        command, shown = match.groups()
        return f"$ cvcrc {command}\n{_with_figures_of(_output(command), shown)}"

    return _COMMAND.sub(transcript, source)


def _output(command):
    words = shlex.split(command.replace("\\\n", ""))
    redirect = words.index(">") if ">" in words else len(words)
    result = CliRunner().invoke(app, words[:redirect])
    assert result.exit_code == 0, f"{command}: {result.stderr or result.exception}"
    for name in words[redirect + 1 :]:
        Path(name).write_text(result.stdout)
    return result.stdout + result.stderr


def _with_figures_of(output, shown):
    words = re.split(_NUMBER, shown)
    loose = [re.sub(r"(\\\s)+", r"\\s+", re.escape(part)) for part in words]
    pattern = f"({_NUMBER})".join(loose).replace(r"\s+\.\.\.\s+", r"\s(?:.*?\s)??")
    found = re.search(pattern.replace(r"\.\.\.\s+", ""), output, re.DOTALL)
    assert found, f"The manual shows\n{shown}\nand the command printed\n{output}"
    return "".join(a + b for a, b in zip(words, [*found.groups(), ""], strict=True))


if __name__ == "__main__":
    for page in PAGES_WITH_OUTPUT:
        with tempfile.TemporaryDirectory() as folder, chdir(folder):
            Path("sample_data").symlink_to(ROOT / "sample_data")
            (ROOT / page).write_text(rerun(text(page)), encoding="utf-8")
