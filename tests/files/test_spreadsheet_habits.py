"""Sorted rows, formatted numbers and unfilled columns."""

import numpy as np
import openpyxl
import pytest

from labsense.errors import InputError
from labsense.files.measurements import read_counts, read_quadratures
from labsense.files.pulse_files import read_pulses
from labsense.physics.probes import Detection

RANDOM = np.random.default_rng(2)
HEIGHTS = (1500 * RANDOM.poisson(1, 400) + RANDOM.normal(300, 90, 400)).round(1)
GERMAN = str.maketrans(",.", ".,")


@pytest.fixture(params=["csv", "xlsx"])
def table(request, tmp_path):
    def save(header, *columns):
        path, rows = tmp_path / f"table.{request.param}", [header, *zip(*columns, strict=True)]
        if request.param == "csv":
            path.write_text("".join(";".join(map(str, row)) + "\n" for row in rows))
        else:
            book = openpyxl.Workbook()
            for row in rows:
                book.active.append(row)
            book.save(path)
        return path

    return save


def test_detectors_are_not_pooled_when_the_rows_are_sorted_by_them(table):
    path = table(("time", "detector", "height"), np.arange(400) / 8, np.repeat([1, 2], 200), HEIGHTS)
    with pytest.raises(InputError, match="column 'detector'"):
        read_pulses(path)
    assert read_pulses(path, "detector=2").tolist() == HEIGHTS[200:].tolist()


@pytest.mark.parametrize("marks", [{}, GERMAN], ids=["English", "German"])
def test_thousands_among_decimals_whose_last_zero_is_left_off(table, marks):
    cells = [f"{height:,.1f}".removesuffix(".0").translate(marks) for height in HEIGHTS]
    assert read_pulses(table(("event", "height"), range(400), cells)).tolist() == HEIGHTS.tolist()


def test_a_histogram_typed_with_points_for_thousands(table):
    path = table(("idler", "return", "count"), [0, 0, 1], [0, 1, 0], ["29.100", "1.115", 870])
    assert read_counts(path, Detection.BOTH).statistics.tolist() == [[29_100, 1115], [870, 0]]


def test_one_whole_number_of_thousands_among_small_decimals(table):
    cells = ["209.9", "1,646", "353.25", "88"]
    assert read_quadratures(table(("note", "quadrature"), "abcd", cells))[1] == pytest.approx(2297.15)


def test_a_sheet_whose_second_column_is_empty_is_not_one_column(tmp_path):
    book = openpyxl.Workbook()
    for row in [("raw", "quadrature"), *((height, "=A2*2") for height in HEIGHTS)]:
        book.active.append(row)
    book.save(tmp_path / "formulas.xlsx")
    with pytest.raises(InputError, match="missing"):
        read_quadratures(tmp_path / "formulas.xlsx")


def test_a_last_column_that_nobody_filled_keeps_the_header(table):
    path = table(("return", "idler", "sample"), [2, 0, 2, 1], [0, 0, 0, 1])
    assert read_counts(path, Detection.BOTH).statistics.tolist() == [[1, 0, 2], [0, 1, 0]]


@pytest.mark.parametrize(
    ("name", "read"),
    [("height", read_pulses), ("quadrature", read_quadratures)],
)
def test_no_other_column_stands_in_for_an_empty_one(table, name, read):
    """As when a script wrote formulas that no spreadsheet has yet worked out."""
    with pytest.raises(InputError, match="missing"):
        read(table(("event", "raw", name), range(400), HEIGHTS))


@pytest.mark.parametrize("row", [0, 7])
@pytest.mark.parametrize("cell", ["about 3355.5", "n/a"])
def test_a_bad_cell_beside_a_date_is_quoted(table, row, cell):
    cells = [cell if index == row else height for index, height in enumerate(HEIGHTS)]
    with pytest.raises(InputError, match=f"'{cell}'"):
        read_pulses(table(("date", "height", "note"), ["2026-03-01"] * 400, cells, ["run a"] * 400))
