"""What `--select` picks in a table: columns by name or number, and rows by `NAME=VALUE`."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from labsense.errors import InputError
from labsense.files.cells import number_in
from labsense.files.names import listed
from labsense.files.sources import Chunk, ColumnSource

Select: TypeAlias = str | Sequence[str] | None
EVERY_VALUE = "all"
LABEL_CHARACTERS = 60


def take(select: Select, is_known: Callable[[str], object]) -> tuple[list[str], list[str]]:
    """The terms that are known, and the rest. Commas separate terms, unless the whole is known."""
    known, rest = [], []
    for text in [select] if isinstance(select, str) else select or ():
        parts = [text] if is_known(text.strip()) else text.split(",")
        known += [part.strip() for part in parts if is_known(part.strip())]
        if others := [part for part in parts if not is_known(part.strip())]:
            rest.append(",".join(others))
    return known, rest


def label_of(cell: Any) -> str:
    """One spelling for a label, so that `1`, `1.0` and `1,0` are the same channel."""
    text = cell.decode(errors="replace") if isinstance(cell, bytes) else str(cell)
    text = " ".join(text.split())
    number = number_in(text)
    return text[:LABEL_CHARACTERS].strip().replace(",", ".") if number is None else f"{number + 0.0:.12g}"


def grouped(cells: NDArray[Any]) -> tuple[list[Any], NDArray[np.intp]]:
    """The different cells, and which of them each row holds."""
    if (cells == cells[0]).all():
        return [cells[0]], np.zeros(len(cells), dtype=np.intp)
    different, members = np.unique(cells, return_inverse=True)
    return list(different), members


@dataclass(frozen=True)
class SelectedRows:
    """The rows of a source in which some columns hold given labels."""

    source: ColumnSource
    wanted: dict[int, str]

    def __getattr__(self, name: str) -> Any:
        """In all but its rows, it is its source."""
        return getattr(self.source, name)

    def chunks(self, columns: Sequence[int] | None = None, labels: Sequence[int] = ()) -> Iterator[Chunk]:
        filters = {column: label for column, label in self.wanted.items() if label != EVERY_VALUE}
        seen: dict[str, None] = {}
        found = False
        for chunk in self.source.chunks(columns, [*filters, *labels]):
            kept = np.ones(len(chunk.values), dtype=bool)
            for (column, label), cells in zip(filters.items(), chunk.labels, strict=False):
                different, members = grouped(cells)
                texts = [label_of(cell) for cell in different]
                if "" in texts:
                    # A label typed once above its rows would otherwise select one row.
                    line = chunk.lines[(members == texts.index("")).argmax()]
                    raise InputError(f"{self.place(line, column)}: is empty; --select needs it in every row")
                seen.update(dict.fromkeys(texts[: 9 - len(seen)]))
                kept &= np.array([text.casefold() == label for text in texts])[members]
            if kept.any():
                found = True
                # A column that was asked for by name no longer splits the data.
                asked = zip(labels, chunk.labels[len(filters) :], strict=True)
                shown = [np.zeros(len(kept)) if column in self.wanted else cells for column, cells in asked]
                yield replace(chunk, labels=tuple(shown)).rows(kept)
        if filters and not found:
            absent = listed(list(filters.values()))
            raise InputError(f"{self.path}: no row has {absent}; the values are {listed(list(seen))}")


def selected(source: ColumnSource, select: Select) -> tuple[ColumnSource, list[int]]:
    """The rows that `select` asks for, and the columns that it names, in its order."""

    def is_term(text: str) -> bool:
        return _column_for(source, text) is not None or _filter_for(source, text) is not None

    terms, unknown = take(select, is_term)
    if unknown:
        names = next((heading.names for heading in source.headings if heading.names), ())
        choices = f"one of {listed([*names, *source.beside])}, or " if any(names) or source.beside else ""
        raise InputError(
            f"{source.path}: has no column {unknown[0]!r}; --select takes {choices}a number from 1 to "
            f"{source.width}"
        )
    picked = [column for term in terms if (column := _column_for(source, term)) is not None]
    filters = [
        pair for term in terms if _column_for(source, term) is None and (pair := _filter_for(source, term))
    ]
    if len(set(picked)) < len(picked) or len(dict(filters)) < len(filters):
        raise InputError(f"{source.path}: --select names a column twice")
    return SelectedRows(source, dict(filters)) if filters else source, picked


def _column_for(source: ColumnSource, term: str) -> int | None:
    for heading in source.headings:
        folded = [name.strip().casefold() for name in heading.names or ()]
        if term and term.casefold() in folded:
            return folded.index(term.casefold())
    return int(term) - 1 if re.fullmatch(r"[0-9]{1,9}", term) and 1 <= int(term) <= source.width else None


def _filter_for(source: ColumnSource, term: str) -> tuple[int, str] | None:
    name, equals, value = (part.strip() for part in term.partition("="))
    # In `omega=0,7` the comma is a decimal mark, and in `channel=1,height` it ends the term.
    if not equals or ("," in value and number_in(value) is None):
        return None
    column = (
        source.width + list(source.beside).index(name) if name in source.beside else _column_for(source, name)
    )
    return None if column is None else (column, label_of(value).casefold())
