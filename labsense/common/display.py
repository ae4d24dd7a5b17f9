"""Short tables, as text for a terminal and as HTML for a notebook."""

import sys
import textwrap
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from html import escape

from labsense.common.spelling import spelt_for

_TEXT_WIDTH = 100

Rows = list[tuple[str, str]]  # each a name and its value


@dataclass(frozen=True)
class ShortTable:
    title: str
    rows: Sequence[Sequence[str]]
    header: Sequence[str] = ()
    notes: Sequence[str] = ()
    word_columns: int = 1  # so many are set to the left, and the figures after them to the right

    def text(self, encoding: str = "utf-8") -> str:
        rows = [[spelt_for(encoding, cell) for cell in row] for row in (self.header, *self.rows) if row]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines = [
            "  ".join(
                cell.ljust(width) if column < self.word_columns else cell.rjust(width)
                for column, (cell, width) in enumerate(zip(row, widths, strict=True))
            )
            for row in rows
        ]
        notes = [textwrap.fill(note, _TEXT_WIDTH) for note in self.notes]
        return spelt_for(encoding, "\n".join([self.title, *(f"  {line}".rstrip() for line in lines), *notes]))

    def html(self) -> str:
        header = f"<thead>{self._row('th', self.header)}</thead>" if self.header else ""
        body = "".join(self._row("td", row) for row in self.rows)
        notes = "".join(f"<p>{escape(note)}</p>" for note in self.notes)
        # The classes keep a notebook from reading two dollar signs in a name as a formula.
        return (
            f'<div class="tex2jax_ignore mathjax_ignore"><p><b>{escape(self.title)}</b></p>'
            f"<table>{header}<tbody>{body}</tbody></table>{notes}</div>"
        )

    def _row(self, tag: str, cells: Iterable[str]) -> str:
        marked = (
            f'<{tag} style="text-align: {"left" if column < self.word_columns else "right"}">'
            f"{escape(cell)}</{tag}>"
            for column, cell in enumerate(cells)
        )
        return f"<tr>{''.join(marked)}</tr>"


class ShownAsTable:
    """A dataclass that has this base needs `repr=False`."""

    def _table(self) -> ShortTable:
        raise NotImplementedError

    def __repr__(self) -> str:
        # Printing a result must not fail where the output, as a pipe on Windows, cannot hold θ.
        return self._table().text(getattr(sys.stdout, "encoding", None) or "utf-8")

    def _repr_html_(self) -> str:
        return self._table().html()
