"""Text that is safe for a terminal, and fits it."""

import re
import shutil
import textwrap
from typing import TextIO

_CONTROLS = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]")
_TITLE = re.compile(r"\w+: |[\w-]+ {2,}")


def printable(text: str) -> str:
    """Control characters but tab and line feed are shown as their escapes."""
    return _CONTROLS.sub(lambda match: ascii(match[0])[1:-1], text)


def wrapped(text: str, stream: TextIO) -> str:
    """Folded to fit a terminal. In a log each message stays on one line, where grep finds it.

    A line that is indented by four spaces is a command, which folding would break.
    """
    if not stream.isatty():
        return text
    width, lines = min(shutil.get_terminal_size().columns, 100), []
    for line in text.split("\n"):
        title = _TITLE.match(line)
        indent = " " * (title.end() if title else 0)
        folded = textwrap.fill(line, width, subsequent_indent=indent, break_on_hyphens=False)
        lines.append(folded if len(line) > width and not line.startswith(" " * 4) else line)
    return "\n".join(lines)
