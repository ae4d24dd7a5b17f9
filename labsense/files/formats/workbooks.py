"""Excel workbooks. Each sheet is copied to text, so that it is read by the same rules as its CSV."""

import io
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from labsense.errors import InputError
from labsense.files.formats.rows import Origin
from labsense.files.formats.stored import reporting_damage
from labsense.files.formats.tables import MAX_FILE_BYTES, TextTable, read_table
from labsense.files.names import Role, listed, roles_named
from labsense.files.selection import Select, take

OLD_OFFICE = b"\xd0\xcf\x11\xe0"
# Its text cells and styles are held in memory, unlike a sheet's rows.
_MAX_SHARED_BYTES = 10**9


@dataclass(frozen=True)
class Sheet:
    name: str
    is_visible: bool
    rows: Callable[[], Iterable[Sequence[Any]]]


def xlsx_sheets(path: Path, stack: ExitStack) -> list[Sheet] | None:
    """None for a zip archive that is not a workbook."""
    with zipfile.ZipFile(path) as archive:
        sizes = {member.filename: member.file_size for member in archive.infolist()}
    if "xl/workbook.xml" not in sizes:
        return None
    shared = sum(size for name, size in sizes.items() if not name.startswith("xl/worksheets/"))
    if sum(sizes.values()) > MAX_FILE_BYTES or shared > _MAX_SHARED_BYTES:
        raise InputError(f"{path}: is too large: it unpacks to {sum(sizes.values()):,} bytes")
    import openpyxl

    stack.enter_context(warnings.catch_warnings())
    warnings.filterwarnings("ignore", module="openpyxl")  # of styles and extensions that hold no data
    file = stack.enter_context(path.open("rb"))
    book = stack.enter_context(closing(openpyxl.load_workbook(file, True, data_only=True, keep_links=False)))
    for sheet in book.worksheets:
        sheet.reset_dimensions()  # some programs state too small a range, which would drop rows
    return [
        Sheet(sheet.title, sheet.sheet_state == "visible", partial(sheet.iter_rows, values_only=True))
        for sheet in book.worksheets
    ]


def xls_sheets(path: Path) -> list[Sheet] | None:
    """None for another kind of Office document, or one with a password."""
    import xlrd

    def value(cell: Any) -> Any:
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code.get(cell.value, "#N/A")
        if cell.ctype == xlrd.XL_CELL_DATE:
            return xlrd.xldate_as_datetime(cell.value, book.datemode)
        return bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value

    def rows(sheet: Any) -> Iterator[list[Any]]:
        return ([value(cell) for cell in row] for row in sheet.get_rows())

    log = io.StringIO()  # xlrd's default is standard output
    try:
        book = xlrd.open_workbook(str(path), log, use_mmap=False, ragged_rows=True)
    except xlrd.XLRDError:
        return None
    return [Sheet(sheet.name, sheet.visibility == 0, partial(rows, sheet)) for sheet in book.sheets()]


def sheet_table(
    path: Path, sheets: list[Sheet], select: Select, roles: Sequence[Role], whole_numbers: bool, folder: Path
) -> tuple[TextTable, list[str]]:
    """The sheet that `select` names, or the one that holds the data, and the rest of `select`."""
    by_name = {sheet.name.strip().casefold(): sheet for sheet in sheets}
    # `--select 2` is a column, unless there are sheets to tell apart.
    named, rest = take(
        select, lambda term: term.casefold() in by_name and (len(sheets) > 1 or not term.isdigit())
    )
    choices = [by_name[named[0].casefold()]] if named else [sheet for sheet in sheets if sheet.is_visible]
    tables: list[tuple[Sheet, TextTable, int]] = []
    for number, sheet in enumerate(choices):
        with reporting_damage(path):
            rows, is_one_column = _copy(sheet, folder / str(number))
        with suppress(*([InputError] if len(choices) > 1 else [])):
            origin = Origin(Path(f"{path}/{sheet.name}"), is_sheet=True)
            # A CSV file that was opened with the wrong separator lies in one column.
            delimiter = None if is_one_column else "\t"
            table = read_table(folder / str(number), whole_numbers, origin, delimiter, decimal=".")
            tables.append((sheet, table, rows))
    if not tables:
        raise InputError(f"{path}: no sheet has rows of numbers ({listed([sheet.name for sheet in sheets])})")
    longest = max(rows for _, _, rows in tables)
    headed = [entry for entry in tables if any(roles_named(h.names or (), roles) for h in entry[1].headings)]
    long = [entry for entry in tables if 10 * entry[2] > longest]
    # A short sheet with a fitting header, beside a long one without, may be a summary of it.
    likely = [
        entry for entry in tables if entry in headed or (entry in long and (not headed or entry[2] > 100))
    ]
    if len(likely) != 1:
        names = [sheet.name for sheet, _, _ in likely]
        raise InputError(
            f"{path}: holds several sheets of numbers ({listed(names)}); choose one with --select NAME"
        )
    return likely[0][1], [*named[1:], *rest]


def _copy(sheet: Sheet, copy: Path) -> tuple[int, bool]:
    """Writes one line a row. Gives the number of rows that are not empty, and whether each has one cell."""
    rows, width = 0, 1
    with copy.open("w", encoding="utf-8-sig", errors="replace") as file:
        for row in sheet.rows():
            line = "\t".join(map(_text, row)).rstrip("\t")
            rows, width = rows + bool(line), max(width, line.count("\t") + 1)
            file.write(line + "\n")
    return rows, width == 1


def _text(value: Any) -> str:
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e15:
        return str(int(value))
    text = "" if value is None else " ".join(str(value).split())
    return text.replace('"', "'")
