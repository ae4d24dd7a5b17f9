"""Reads a text table cell by cell: the rarer spellings, and the place of a fault."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from labsense.errors import InputError
from labsense.files.cells import (
    is_blank,
    is_comment,
    is_dated_row,
    is_missing,
    is_numeric,
    is_summary,
    number_in,
    quoted,
    split_cells,
    top_bin_in,
)
from labsense.files.formats.dialects import Dialect
from labsense.files.sources import Chunk

_ONE_GROUP = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_PLAIN_OR_GROUPED = re.compile(r"[-+]?(\d+|[1-9]\d{0,2}([.,]\d{3})+)")
_DECIMALS = re.compile(r"\d([.,])\d+(?:[eE][-+]?\d+)?$")


@dataclass(frozen=True)
class Origin:
    """Where a table's lines are, for messages."""

    path: Path
    is_sheet: bool = False

    def line(self, number: int) -> str:
        return f"{self.path}, {'row' if self.is_sheet else 'line'} {number}"

    def cell(self, number: int, index: int) -> str:
        if not self.is_sheet:
            return f"{self.line(number)}, column {index + 1}"
        from openpyxl.utils import get_column_letter

        return f"{self.path}, cell {get_column_letter(index + 1)}{number}"


class RowReader:
    """One pass through a table. `wanted` and `labels` are positions in a line."""

    def __init__(self, origin: Origin, dialect: Dialect, wanted: list[int], labels: list[int]) -> None:
        self._origin, self._dialect = origin, dialect
        self._wanted, self._labels = wanted, labels
        self._filled = frozenset(dialect.filled)
        self._data = sorted({*dialect.numeric, *wanted}) or [0]
        self.grouped: set[int] = set()  # the columns in which `2,910` has proved to be thousands
        self.decimal_marks: dict[int, str] = {}  # by column, where its cells have shown one
        self.footer: dict[str, int] = {}  # the totals and remarks met so far, which no data may follow

    def parse(self, lines: list[str], start: int) -> Chunk:
        rows = [(number, row) for number, row in self.split(lines, start) if self._is_data(number, row)]
        for index in self._wanted:
            self._look_for_thousands(rows, index)
        cells = [self._value(number, row[index], index) for number, row in rows for index in self._wanted]
        pairs = np.array(cells, dtype=np.float64).reshape(len(rows), len(self._wanted), 2)
        numbers = np.array([number for number, _ in rows], dtype=np.int64)
        labels = (np.array([row[i] if i < len(row) else "" for _, row in rows], object) for i in self._labels)
        return Chunk(pairs[..., 0], numbers, pairs[..., 1] > 0, tuple(labels))

    def split(self, lines: list[str], start: int) -> Iterator[tuple[int, list[str]]]:
        delimiter = self._dialect.delimiter
        numbered = enumerate(lines, start)
        for number, line in numbered:
            if is_blank(line) or is_comment(line):
                continue
            # A spreadsheet quotes a note that runs over several lines.
            while line.count('"') % 2 and re.search(rf'(^|{re.escape(delimiter)}) *"([^"]|"")*$', line):
                rest = next(numbered, (0, None))[1]
                if rest is None or self._could_be_row(split_cells(rest, delimiter)):
                    raise InputError(f"{self._origin.line(number)}: a quotation mark is never closed")
                line = f"{line} {rest}"
            yield number, split_cells(line, delimiter)

    def _could_be_row(self, row: list[str]) -> bool:
        return all(i < len(row) and is_numeric(row[i]) for i in self._dialect.numeric)

    def _is_data(self, number: int, row: list[str]) -> bool:
        label = next(filter(None, row), "")
        is_word = not is_missing(label) and (self._dialect.width > 1 or not re.search(r"\d", label))
        is_remark = is_word and not any(map(is_numeric, row))
        if is_summary(label) or (
            is_remark and not is_dated_row(row, self._dialect.width, self._dialect.numeric)
        ):
            if label in self.footer and is_summary(label):
                self._refuse_footer()
            self.footer[label] = number
            return False
        if len(row) != self._dialect.width or len(row) != len(self._filled):
            self._refuse_shifted_cells(number, row)
            if not any(cell and i in self._filled for i, cell in enumerate(row)):
                return False  # a note beside the table, below its end
        if self.footer:
            self._refuse_footer()
        if len(row) <= self._data[-1]:
            raise InputError(
                f"{self._origin.line(number)}: a value is missing: "
                f"{quoted(self._dialect.delimiter.join(row))} has {len(row)} of {self._dialect.width} cells"
            )
        return True

    def _refuse_footer(self) -> None:
        label, number = next(iter(self.footer.items()))
        cause = "marks a summary, not data" if is_summary(label) else "is not data"
        raise InputError(
            f"{self._origin.line(number)}: {quoted(label)} {cause}; delete that line or begin it with #"
        )

    def _refuse_shifted_cells(self, number: int, row: list[str]) -> None:
        """Notes beside a table are passed over. A number that touches it may be part of a split cell."""
        for index in (self._data[0] - 1, self._data[-1] + 1):
            is_stray = index not in self._filled or (index > self._data[0] and len(row) > self._dialect.width)
            if is_stray and 0 <= index < len(row) and is_numeric(row[index]):
                raise InputError(
                    f"{self._origin.line(number)}: has more cells than the table's {len(self._filled)}: "
                    f"{quoted(self._dialect.delimiter.join(row))}"
                )

    def _look_for_thousands(self, rows: list[tuple[int, list[str]]], index: int) -> None:
        """`2,910` is thousands in a column of whole numbers, where decimals would vary in length."""
        cells = {row[index] for _, row in rows}
        # Beside `209.9`, too, `1,646` is thousands, since a column has one decimal mark.
        decimals = {
            match[1]
            for cell in cells
            if not _PLAIN_OR_GROUPED.fullmatch(cell) and (match := _DECIMALS.search(cell))
        }
        if len(decimals) == 1:
            self.decimal_marks[index] = decimals.pop()
        # A sheet's numbers are copied with no last zero, so `29.100` there was text.
        marked = {
            cell
            for cell in cells
            if _ONE_GROUP.fullmatch(cell) and (cell[-4] != self._dialect.decimal or cell.endswith("0"))
        }
        if not marked or marked == cells or not all(map(_PLAIN_OR_GROUPED.fullmatch, cells)):
            return
        is_round = all(cell.endswith("000") for cell in marked)
        if index not in self.grouped and self._dialect.whole_numbers and is_round:
            number, cell = next((number, row[index]) for number, row in rows if row[index] in marked)
            raise InputError(
                f"{self._origin.cell(number, index)}: {quoted(cell)} could have a thousands separator or "
                "decimals; save whole numbers with neither"
            )
        self.grouped.add(index)

    def _value(self, number: int, cell: str, index: int) -> tuple[float, bool]:
        if _ONE_GROUP.fullmatch(cell) and (
            index in self.grouped or self.decimal_marks.get(index, cell[-4]) != cell[-4]
        ):
            return float(cell[:-4] + cell[-3:]), False
        value = number_in(cell)
        if value is not None and math.isfinite(value):
            return value, False
        if self._dialect.whole_numbers and (top := top_bin_in(cell)) is not None:
            return top, True
        if is_missing(cell):
            cause = f"the value is missing ({quoted(cell)})" if cell else "the value is missing"
        else:
            cause = f"{quoted(cell)} is not a number"
        raise InputError(f"{self._origin.cell(number, index)}: {cause}")
