"""A console that breaks lines between words on a terminal, and never in a file or a pipe."""

import re
import textwrap
from typing import Any

from rich.console import Console
from rich.text import Text

from labsense.common.spelling import with_uris

# A row of a table goes on under its last column.
_COLUMNS = re.compile(r".*\s\s(?=\S)")
_LEAST_ROOM = 30


def wrapped(text: str, width: int) -> str:
    """A word that is too long, such as a path, stays whole."""
    lines = []
    for line in text.split("\n"):
        columns = _COLUMNS.match(line[: max(width - _LEAST_ROOM, 0)])
        indent = " " * (columns.end() if columns else 0)
        lines += textwrap.wrap(
            line, width, subsequent_indent=indent, break_long_words=False, break_on_hyphens=False
        ) or [""]
    return "\n".join(lines)


class WrappingConsole(Console):
    def print(self, *objects: Any, **options: Any) -> None:
        """Pass `soft_wrap=True` for a line that is meant to be copied."""
        objects = tuple(with_uris(self.encoding, each) if isinstance(each, str) else each for each in objects)
        if self.is_terminal and not options.get("soft_wrap"):
            objects = tuple(map(self._wrapped, objects))
        super().print(*objects, **options)

    def _wrapped(self, given: Any) -> Any:
        if isinstance(given, Text):
            lines = wrapped(given.plain, self.width)
            # Past the first line the places have moved.
            spans = [span for span in given.spans if span.end <= len(lines.partition("\n")[0])]
            return Text(lines, given.style, spans=spans)
        return wrapped(given, self.width) if isinstance(given, str) else given
