"""Workbooks, MATLAB and LabVIEW files, and the formats that are only named."""

import bz2
import datetime
import io
import pickle
import zipfile

import h5py
import numpy as np
import openpyxl
import pytest
import xlwt
from nptdms import ChannelObject, TdmsWriter
from scipy.io import savemat

from labsense.errors import InputError
from labsense.files.measurements import read_counts, read_quadratures
from labsense.physics.probes import Detection
from labsense.physics.readouts.homodyne import homodyne_statistics
from labsense.physics.readouts.photon_counts import count_statistics
from tests.files.writers import lvm

IDLER, RETURN = np.random.default_rng(5).poisson([[1.0], [2.5]], (2, 300))
EXPECTED = count_statistics(IDLER, RETURN, (6, 6))
ROWS = [["idler", "return"], *np.c_[IDLER, RETURN].tolist()]
SAMPLES = np.random.default_rng(6).normal(0.2, 2, 300).round(3)
NOTES = [["Settings"], ["gain", 1.5], ["temperature", 0.1]]


def statistics(path, select=None):
    return read_counts(path, Detection.BOTH, (5, 5), select=select).statistics


@pytest.fixture(params=["xlsx", "xls"])
def workbook(request, tmp_path):
    def save(**sheets):
        path = tmp_path / f"book.{request.param}"
        book = openpyxl.Workbook() if request.param == "xlsx" else xlwt.Workbook()
        for name, rows in sheets.items():
            sheet = book.create_sheet(name) if request.param == "xlsx" else book.add_sheet(name)
            for r, row in enumerate(rows):
                for c, value in enumerate(row):
                    if request.param == "xlsx":
                        sheet.cell(r + 1, c + 1, value)
                    elif value is not None:
                        sheet.write(r, c, value)
        book.save(path)
        return path

    return save


@pytest.mark.parametrize(
    "sheets",
    [
        {"Data": ROWS},
        {"Data": ROWS[1:]},
        {"Notes": NOTES, "Data": ROWS},
        {"Notes": NOTES, "Data": ROWS[1:]},
        {"Data": [["Run 3, cold"], [], *([None, *row] for row in ROWS), ["Total", 290, 750]]},
        {"Data": [[*row, None, "mean", 1.25] if n < 3 else row for n, row in enumerate(ROWS)]},
        {"Data": [[*map(str, row), 'a 5"\twafer,\nin 2 parts'] for row in ROWS]},
        {"Data": [["day", *ROWS[0]], *([datetime.date(2024, 5, 1), *row] for row in ROWS[1:])]},
        {"Data": [[f"{idler},{returned}"] for idler, returned in ROWS]},
        {"Data": [["idler\\return", *range(6)], *([n, *row] for n, row in enumerate(EXPECTED.tolist()))]},
    ],
    ids=["plain", "bare", "notes", "bare-notes", "margins", "side", "text", "dates", "one-column", "matrix"],
)
def test_counts_in_a_workbook(workbook, sheets):
    assert np.array_equal(statistics(workbook(**sheets)), EXPECTED)


def test_a_sheets_decimals_are_never_thousands(workbook):
    assert read_quadratures(workbook(Data=[["x"], [1.254], [2], [-3.125]]))[1] == pytest.approx(0.129)


def test_one_of_several_sheets(workbook):
    path = workbook(Monday=ROWS, Tuesday=[ROWS[0], *(row[::-1] for row in ROWS[1:])])
    with pytest.raises(InputError, match=r"several sheets .*'Monday', 'Tuesday'.* --select"):
        statistics(path)
    assert np.array_equal(statistics(path, "monday"), EXPECTED)
    assert np.array_equal(statistics(path / "Tuesday", "2,1"), EXPECTED)


@pytest.mark.parametrize(
    ("cell", "cause"),
    [("#DIV/0!", "the value is missing"), (1.5, "1.5 is not a whole"), ("2 or 3", "'2 or 3'")],
)
def test_a_bad_cell_is_named_by_its_address(workbook, cell, cause):
    with pytest.raises(InputError, match=f"Data, cell B6: {cause}"):
        statistics(workbook(Data=[*ROWS[:5], [0, cell], *ROWS[5:]]))


def test_a_sheet_that_understates_its_size_is_read_whole(tmp_path):
    book, packed = openpyxl.Workbook(), io.BytesIO()
    for row in ROWS:
        book.active.append(row)
    book.save(packed)
    with zipfile.ZipFile(packed) as old, zipfile.ZipFile(tmp_path / "book.xlsx", "w") as new:
        assert b'ref="A1:B301"' in old.read("xl/worksheets/sheet1.xml")
        for name in old.namelist():
            new.writestr(name, old.read(name).replace(b'ref="A1:B301"', b'ref="A1:B20"'))
    assert np.array_equal(statistics(tmp_path / "book.xlsx"), EXPECTED)


@pytest.mark.parametrize(
    ("variables", "options"),
    [
        ({"idler": IDLER, "signal": RETURN, "note": "cold", "gain": 1.5}, {"do_compression": True}),
        ({"idler": IDLER, "signal": RETURN}, {"format": "4"}),
        ({"run": {"idler": IDLER, "signal": RETURN, "who": "me"}}, {}),
        ({"shots": np.rec.fromarrays([IDLER, RETURN], names="idler,signal")}, {}),
        ({"anything": np.c_[IDLER, RETURN]}, {}),
        ({"joint": EXPECTED, "wavelengths": [775, 1550]}, {}),
    ],
    ids=["vectors", "version-4", "structure", "structures", "matrix", "histogram"],
)
def test_matlab(tmp_path, variables, options):
    savemat(tmp_path / "data.mat", variables, **options)
    assert np.array_equal(statistics(tmp_path / "data.mat"), EXPECTED)


def test_a_matrix_of_matlab_7_3_keeps_its_rows(tmp_path):
    with h5py.File(tmp_path / "data.mat", "w", userblock_size=512) as file:
        file.create_dataset("H", data=EXPECTED.T).attrs["MATLAB_class"] = np.bytes_("double")
        file.create_dataset("note", data=np.uint16([[99], [111]])).attrs["MATLAB_class"] = np.bytes_("char")
    assert np.array_equal(statistics(tmp_path / "data.mat"), EXPECTED)


def test_tdms(tmp_path):
    path = tmp_path / "data.tdms"
    with TdmsWriter(path) as writer:
        for part in np.split(np.arange(300), 3):
            channels = {"Dev1/ctr0": RETURN[part], "Dev1/ctr1": IDLER[part], "x": SAMPLES[part]}
            channels["note"] = np.array(["cold"] * len(part))
            writer.write_segment([ChannelObject("Run", name, values) for name, values in channels.items()])
    assert np.array_equal(statistics(path, "Dev1/ctr1,Dev1/ctr0"), EXPECTED)
    assert read_quadratures(path) == pytest.approx(homodyne_statistics(SAMPLES))


@pytest.mark.parametrize("x_columns", ["No", "One", "Multi"])
@pytest.mark.parametrize(("separator", "decimal"), [("\t", "."), ("\t", ","), (",", ".")])
def test_lvm(saved, x_columns, separator, decimal):
    style = {"segments": 3, "x_columns": x_columns, "separator": separator, "decimal": decimal}
    assert np.array_equal(statistics(saved(lvm({"Return": RETURN, "Idler": IDLER}, **style))), EXPECTED)
    found = read_quadratures(saved(lvm({"Untitled": SAMPLES}, **style)))
    assert found == pytest.approx(homodyne_statistics(SAMPLES))


def test_a_fault_in_an_lvm_file_keeps_its_line(saved):
    text = lvm({"Idler": IDLER, "Return": np.r_[RETURN[:-1], -7]}, segments=3)
    with pytest.raises(InputError, match=f"line {len(text.splitlines())}, column 3: '-7.000000' is negative"):
        statistics(saved(text))


@pytest.mark.parametrize("suffix", ["mat", "tdms", "xlsx"])
def test_cut_files(tmp_path, suffix):
    path = tmp_path / f"data.{suffix}"
    if suffix == "mat":
        savemat(path, {"idler": IDLER, "signal": RETURN})
    elif suffix == "tdms":
        with TdmsWriter(path) as writer:
            writer.write_segment([ChannelObject("a", "idler", IDLER), ChannelObject("a", "return", RETURN)])
    else:
        openpyxl.Workbook().save(path)
    path.write_bytes(path.read_bytes()[:-200])
    with pytest.raises(InputError, match="cut short"):
        statistics(path)


def zipped(name, content):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        archive.writestr(name, content)
    return packed.getvalue()


@pytest.mark.parametrize(
    ("content", "name"),
    [
        (zipped("mimetype", "application/vnd.oasis.opendocument.spreadsheet"), "OpenDocument"),
        (zipped("xl/workbook.bin", ""), r"\.xlsb"),
        (zipped("counts.csv", "0,1\n"), "zip archive"),
        (bz2.compress(b"0,1\n"), "bzip2"),
        (pickle.dumps(IDLER), "pickle"),
        (b"PAR1\x15\x04", "Parquet"),
        (b"root\0\0\xf3\x6e", "ROOT"),
        (b"\x0f\x0f:WFM#003", "Tektronix"),
        (b":WFMPRE:BYT_NR 2;", "Tektronix"),
        (b"AG10\x40\x1f\0\0", "Keysight"),
        (b"#LJH Memorial File Format\n", "LJH"),
        (b"TDSh\x0e\0\0\0", "index of a TDMS file"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_format_that_is_not_read_is_named(saved, content, name):
    with pytest.raises(InputError, match=name):
        statistics(saved(content))
