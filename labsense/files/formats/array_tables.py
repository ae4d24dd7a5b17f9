"""Stored arrays seen as columns."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from labsense.common.arrays import Floats
from labsense.errors import InputError
from labsense.files.formats.stored import StoredArray, held_array, read_part
from labsense.files.sources import Chunk, ColumnSource, Heading, Timing, preview

_CHUNK_VALUES = 2**18


@dataclass(frozen=True)
class ArrayTable:
    """One matrix, one array of records, or several vectors side by side."""

    path: Path
    arrays: tuple[StoredArray, ...]
    neighbours: tuple[StoredArray, ...] = ()  # the other vectors of its group, which may label its rows
    transposed: bool = False

    @property
    def shape(self) -> tuple[int, int]:
        first = self.arrays[0]
        if self._is_matrix:
            rows, columns = (length for length in first.shape if length != 1)
            return (columns, rows) if self.transposed else (rows, columns)
        return first.size, len(first.dtype.names or self.arrays)

    @property
    def width(self) -> int:
        return self.shape[1]

    @property
    def numeric(self) -> Sequence[int]:
        dtype = self.arrays[0].dtype
        if dtype.names:
            return [i for i, name in enumerate(dtype.names) if dtype[name].kind in "biuf"]
        return range(self.width)

    @property
    def headings(self) -> Sequence[Heading]:
        first = self.arrays[0]
        if self._is_matrix:
            text = " ".join((first.short_name, *first.labels))
            return [Heading(text, first.labels if len(first.labels) == self.width else None)]
        names = first.dtype.names or tuple(array.short_name for array in self.arrays)
        return [Heading("", names)] if any(names) else []

    @property
    def beside(self) -> Sequence[str]:
        return [array.short_name for array in self._beside]

    @property
    def timing(self) -> Timing:
        return next((array.timing for array in self.arrays if array.timing != Timing()), Timing())

    def place(self, line: int, column: int) -> str:
        first = self.arrays[0]
        if column >= self.width:
            cell = f"{self._beside[column - self.width].name}[{line}]"
        elif self._is_matrix:
            cell = f"{first.name}[{column}, {line}]" if self.transposed else f"{first.name}[{line}, {column}]"
        else:
            cell = f"{first.dtype.names[column] if first.dtype.names else self.arrays[column].name}[{line}]"
        return f"{self.path}, element {cell!r}"

    def typed(self, line: int, column: int) -> str | None:
        return None

    def chunks(self, columns: Sequence[int] | None = None, labels: Sequence[int] = ()) -> Iterator[Chunk]:
        rows, width = self.shape
        wanted = list(range(width) if columns is None else columns)
        step = max(1, _CHUNK_VALUES // max(width, self.arrays[0].dtype.itemsize // 8))
        for start in range(0, rows, step):
            part = slice(start, start + step)
            values = self._numbers(part, wanted)
            if not np.isfinite(values).all():
                row, index = np.argwhere(~np.isfinite(values))[0]
                place = self.place(start + row, wanted[index])
                raise InputError(f"{place}: the value is missing ({values[row, index]})")
            cells = tuple(self._labels(part, column) for column in labels)
            yield Chunk(values, np.arange(start, start + len(values)), np.zeros(values.shape, bool), cells)

    def _numbers(self, rows: slice, wanted: list[int]) -> Floats:
        parts = [self._matrix(rows)[:, wanted]] if self._is_matrix else self._read(rows, wanted)
        for part in parts:
            if part.dtype.kind not in "biuf" or part.ndim != 1 + self._is_matrix:
                raise InputError(
                    f"{self.path}: holds values of type {part.dtype}, not columns of real numbers"
                )
        with np.errstate(over="ignore", invalid="ignore"):
            return np.column_stack([part.astype(np.float64) for part in parts])

    def _labels(self, rows: slice, column: int) -> NDArray[Any]:
        if column >= self.width:
            return self._slice(self._beside[column - self.width], [rows])
        cells = self._matrix(rows)[:, column] if self._is_matrix else self._read(rows, [column])[0]
        return cells if cells.ndim == 1 and cells.dtype.kind in "biufSU" else np.zeros(len(cells))

    @property
    def _beside(self) -> list[StoredArray]:
        return [a for a in self.neighbours if a.size == self.shape[0] and a.dtype.kind in "biufSU"]

    @property
    def _is_matrix(self) -> bool:
        return self.arrays[0].rank == 2

    def _read(self, rows: slice, wanted: list[int]) -> list[NDArray[Any]]:
        first = self.arrays[0]
        if first.dtype.names:
            records = self._slice(first, [rows])
            return [records[first.dtype.names[column]] for column in wanted]
        return [self._slice(self.arrays[column], [rows]) for column in wanted]

    def _matrix(self, rows: slice) -> NDArray[Any]:
        if self.transposed:
            return self._slice(self.arrays[0], [slice(None), rows]).T
        return self._slice(self.arrays[0], [rows, slice(None)])

    def _slice(self, array: StoredArray, slices: list[slice]) -> NDArray[Any]:
        """Axes of length 1 are skipped, so N×1 and 1×N are vectors."""
        index = tuple(0 if length == 1 else slices.pop(0) for length in array.shape)
        return np.atleast_1d(read_part(self.path, array, index))


def upright(source: ColumnSource, most_columns: int = 3) -> ColumnSource:
    """The source with one row a probe, also where its few columns were saved as rows."""
    if isinstance(source, ArrayTable):
        rows, columns = source.shape
        named = source.headings and source.headings[0].names
        return replace(source, transposed=True) if rows <= most_columns < columns and not named else source
    is_named = any(heading.names for heading in source.headings)
    if source.width <= most_columns or len(source.numeric) < source.width or is_named:
        return source
    values = preview(source)
    if len(values) > most_columns:
        return source
    return ArrayTable(source.path, (held_array("", values),), transposed=True)
