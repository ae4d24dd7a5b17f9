"""Numeric text tables as people save them, read a chunk at a time."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import TextIO

import numpy as np

from labsense.common.arrays import Floats, Integers
from labsense.errors import InputError
from labsense.files.cells import SUMMARY_WORDS, WHITESPACE, is_blank, is_comment, quoted, split_cells
from labsense.files.decoding import open_text
from labsense.files.formats.dialects import Dialect, find_dialect
from labsense.files.formats.rows import Origin, RowReader
from labsense.files.selection import LABEL_CHARACTERS
from labsense.files.sources import Chunk, Heading, Timing

MAX_FILE_BYTES = 20 * 10**9
MAX_LINE_CHARACTERS = 10**6
_BLOCK_CHARACTERS = 2**18
_MAX_NOTE_LINES = 100
# An oscilloscope may list each of 10⁵ segments above the data.
_MAX_PREAMBLE_CHARACTERS = 8 * 10**6
_SUMMARY_START = re.compile(rf"^[\t ,;|\"]*(grand |sub)?({'|'.join(SUMMARY_WORDS)})", re.MULTILINE)
_EXPONENT = re.compile(r"[eE][-+]\d\d\s*$")
_ROUND_THOUSANDS = re.compile(r"(?<![\d.])[1-9]\d{0,2}[.,]000(?!\d)")
_RIGOL_INTERVAL = re.compile(r",Increment,?\nSequence,.*,(\d+(?:\.\d+)?e[-+]\d\d?),?\n", re.I)
_SEGMENT_SIZE = re.compile(
    r"(?:segment ?size|record length|points per segment)\W{1,5}(\d{1,9})(?![.,]\d+e)", re.I
)


@dataclass(frozen=True)
class TextTable:
    file: Path  # the text itself, which for a sheet is a temporary copy
    origin: Origin
    dialect: Dialect
    timing: Timing
    beside: Sequence[str] = ()

    @property
    def path(self) -> Path:
        return self.origin.path

    @property
    def width(self) -> int:
        return len(self.dialect.filled)

    @property
    def headings(self) -> tuple[Heading, ...]:
        return self.dialect.headings

    @property
    def numeric(self) -> tuple[int, ...]:
        numeric = set(self.dialect.numeric)
        return tuple(column for column, i in enumerate(self.dialect.filled) if i in numeric)

    def place(self, line: int, column: int) -> str:
        return self.origin.cell(line, self.dialect.filled[column])

    def typed(self, line: int, column: int) -> str | None:
        with open_text(self.file, MAX_FILE_BYTES) as file:
            row = split_cells(next(islice(file, line - 1, None), "").rstrip("\n"), self.dialect.delimiter)
        return dict(enumerate(row)).get(self.dialect.filled[column])

    def chunks(self, columns: Sequence[int] | None = None, labels: Sequence[int] = ()) -> Iterator[Chunk]:
        """The rows, in all columns or those given. The other columns may hold anything."""
        filled = self.dialect.filled
        wanted = list(filled) if columns is None else [filled[column] for column in columns]
        texts = [filled[column] for column in labels]
        reader = RowReader(self.origin, self.dialect, wanted, texts)
        with open_text(self.file, MAX_FILE_BYTES) as file:
            for _ in range(self.dialect.first_line - 1):
                file.readline()
            start = self.dialect.first_line
            previous: list[str] = []
            while text := _read_block(self.origin, file, start):
                lines = text.removesuffix("\n").split("\n")
                if not text.endswith("\n"):
                    self._refuse_cut_line(previous[-5:] + lines, start + len(lines) - 1)
                chunk = None
                if not (reader.footer or reader.grouped or self._needs_care(text, wanted, not previous)):
                    chunk = self._parse_quickly(text, lines, start, wanted, texts)
                if chunk is None or self._could_be_thousands(chunk.values):
                    chunk = reader.parse(lines, start)
                if len(chunk.values):
                    yield chunk
                start += len(lines)
                previous = lines

    def _needs_care(self, text: str, wanted: list[int], is_first: bool) -> bool:
        """What NumPy's parser would take without complaint: `2.000` among counts, and a labelled total."""
        if self.dialect.delimiter != "," and _may_mix_marks(text):
            return True
        if self.dialect.whole_numbers and is_first and "000" in text and _ROUND_THOUSANDS.search(text):
            return True
        if len(wanted) == self.dialect.width:
            return False
        lowered = text.lower()
        return any(word in lowered for word in SUMMARY_WORDS) and bool(_SUMMARY_START.search(lowered))

    def _could_be_thousands(self, values: Floats) -> bool:
        """Whether a column mixes whole numbers with such as 2.91, which may have been typed `2,910`."""
        whole = values == np.rint(values)
        mixed = whole.any(axis=0) & ~whole.all(axis=0)
        sizes = np.abs(values[:, mixed])
        fits = (sizes >= 1) & (sizes < 1000) & (np.round(sizes.clip(0, 1000), 3) == sizes)
        return bool((whole[:, mixed] | fits).all(axis=0).any())

    def _parse_quickly(
        self, text: str, lines: list[str], start: int, wanted: list[int], texts: list[int]
    ) -> Chunk | None:
        """NumPy's parser, or None for a block in which anything is unusual."""
        if self.dialect.delimiter != "," and "," in text:
            lines = text.removesuffix("\n").replace(",", ".").split("\n")
        numbers = np.arange(start, start + len(lines))
        has_comments = "#" in text or "%" in text or "//" in text
        if not has_comments and (chunk := self._load(lines, numbers, wanted, texts)):
            return chunk
        kept = [i for i, line in enumerate(lines) if not (is_blank(line) or is_comment(line))]
        return self._load([lines[i] for i in kept], numbers[kept], wanted, texts)

    def _load(self, lines: list[str], numbers: Integers, wanted: list[int], texts: list[int]) -> Chunk | None:
        dialect = self.dialect
        if not lines or is_blank(lines[0]):
            return None
        # Every cell is parsed, if only as one character, so that a row of another length is noticed.
        kinds = dict.fromkeys(texts, f"U{LABEL_CHARACTERS + 4}") | dict.fromkeys(wanted, "f8")
        fields = np.dtype([(str(i), kinds.get(i, "U1")) for i in range(dialect.width)])
        delimiter = None if dialect.delimiter == WHITESPACE else dialect.delimiter
        try:
            rows = np.loadtxt(lines, fields, comments=None, delimiter=delimiter, quotechar='"', ndmin=1)
        except ValueError:
            return None
        margins = set(range(dialect.width)).difference(dialect.filled)
        if len(rows) != len(lines) or any((rows[str(i)] != "").any() for i in margins):
            return None
        values = np.column_stack([rows[str(i)] for i in wanted])
        if not np.isfinite(values).all():
            return None
        return Chunk(values, numbers, np.zeros(values.shape, bool), tuple(rows[str(i)] for i in texts))

    def _refuse_cut_line(self, lines: list[str], number: int) -> None:
        """A cut number is still a number: `1.5e-03` cut to `1.5e-0` is a thousand times too large."""
        *before, last = lines[-6:]
        if len(before) < 5 or is_comment(last) or not re.match(r"\W*\d", last):
            return
        *widths, last_width = (len(split_cells(line, self.dialect.delimiter)) for line in lines[-6:])
        lost_cells = last_width < min(self.dialect.width, *widths)
        if lost_cells or (all(map(_EXPONENT.search, before)) and not _EXPONENT.search(last)):
            raise InputError(f"{self.origin.line(number)}: {quoted(last)} is cut short; delete that line")


def read_table(
    file: Path,
    whole_numbers: bool = False,
    origin: Origin | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
) -> TextTable:
    """Finds a table's layout, as far as it is not given. With `whole_numbers`, `1,2` is two cells."""
    origin = origin or Origin(file)
    with open_text(file, MAX_FILE_BYTES) as opened:
        text = _read_block(origin, opened, 1)
        while len(text) < _MAX_PREAMBLE_CHARACTERS and not _is_enough(text):
            if not (more := _read_block(origin, opened, text.count("\n") + 1)):
                break
            text += more
    if markup := re.match(r'\s*(<\?xml|<!doctype|<html|<table)|\s*(\[\s*)?(\{\s*"|\[\s*[-\d\[])', text, re.I):
        raise InputError(f"{origin.path}: is {'XML or HTML' if markup[1] else 'JSON'}; save the data as CSV")
    dialect = find_dialect(origin.path, text.split("\n"), whole_numbers, delimiter, decimal)
    size = _SEGMENT_SIZE.search(text, 0, 4000)
    step = _RIGOL_INTERVAL.search(text, 0, 4000)
    timing = Timing(interval=(step and float(step[1])) or None, segment=size and int(size[1]))
    return TextTable(file, origin, dialect, timing)


def _may_mix_marks(text: str) -> bool:
    """Whether there is such as `1,646` beside `209.9`, or `1.646` beside `209,9`."""
    return (
        "," in text
        and "." in text
        and any(
            re.search(rf"[{mark}]\d{{3}}(?![\d.,])", text) and re.search(rf"[{other}]\d", text)
            for mark, other in ((".", ","), (",", "."))
        )
    )


def _is_enough(text: str) -> bool:
    """Whether the text ends in enough rows to judge by, also where they are long."""
    last = text.rsplit("\n", 40)[1:]
    return sum(not is_comment(line) for line in last) >= 20 or sum(map(len, last)) >= 2 * MAX_LINE_CHARACTERS


def _read_block(origin: Origin, file: TextIO, start: int) -> str:
    """Whole lines, and if possible whole quotations."""
    text = file.read(_BLOCK_CHARACTERS)
    quotes = text.count('"')
    for _ in range(_MAX_NOTE_LINES):
        rest = file.readline(MAX_LINE_CHARACTERS + 1)
        text += rest
        if len(text) - text.rfind("\n", 0, -1) > MAX_LINE_CHARACTERS + 1:
            number = start + text.count("\n", 0, -1)
            raise InputError(
                f"{origin.line(number)}: is longer than the limit of {MAX_LINE_CHARACTERS:,} characters; "
                "write one row for each probe"
            )
        quotes += rest.count('"')
        if quotes % 2 == 0 or len(text) > 2 * _BLOCK_CHARACTERS:
            break
    return text.replace("\ufeff", "").replace("−", "-").rstrip("\x1a")
