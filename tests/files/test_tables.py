import numpy as np
import pytest

from labsense.errors import InputError
from labsense.files.formats.tables import read_table


def rows_of(table):
    return np.concatenate([chunk.values for chunk in table.chunks()])


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("0.5,-2\n3,4e-1\n", None),
        ("a;b\n0,5;-2\n3;0,4\n", ("a", "b")),
        ("0,5 -2\n3   0,4", None),
        ("0.5\t-2.000\n3 0.4\n", None),
        ('"a"   "b"\n0.5   -2\n3   0.4\n', ("a", "b")),
        ("Filter at 20 C\na\tb\n0.5\t-2\n3\t0.4\n", ("a", "b")),
        ("Run 3 of Monday\n\na\tb\t\n.5\t−2\t\n\n\t\t\n3.\t+0.4\t\n", ("a", "b")),
        ('"a","b"\n"0,5","-2"\n"3","0,4"\n', ("a", "b")),
        ("# made by hand\n# a, b\n0.5 -2\n# pause\n3 0.4\n", ("a", "b")),
        (",a,b\n,0.5,-2\n,3,0.4\n", ("a", "b")),
        ("sep=;\ngain;1,5\na;b\n0,5;-2\n3;0,4\n", ("a", "b")),
        ("a (V) b (V)\n-----\n0.5 -2\n3 0.4\n", ("a_(V)", "b_(V)")),
    ],
)
def test_spellings_of_one_table(saved, text, names):
    table = read_table(saved(text))
    assert next((heading.names for heading in table.headings if heading.names), None) == names
    assert rows_of(table).tolist() == [[0.5, -2], [3, 0.4]]


@pytest.mark.parametrize("header", ["", "height\n", "height, V\n"])
def test_one_column_with_decimal_commas(saved, header):
    assert rows_of(read_table(saved(header + "1,25\n2\n0,03\n"))).tolist() == [[1.25], [2], [0.03]]


def test_numbered_whole_values_are_two_columns(saved):
    assert rows_of(read_table(saved("1,512\n2,498\n3,730\n4,505\n")))[-1].tolist() == [4, 505]


def test_traces_below_a_header_of_numbers(tmp_path):
    traces = np.random.default_rng(0).normal(size=(500, 50))
    np.savetxt(tmp_path / "t.csv", traces, delimiter=",", header=",".join(map(str, range(50))), comments="")
    assert np.array_equal(rows_of(read_table(tmp_path / "t.csv")), traces)


def test_line_numbers_hold_across_chunks(saved):
    lines = ["" if n % 1000 == 0 else f"{n},0.5" for n in range(2, 70_000)]
    chunks = list(read_table(saved("\r\n".join(["line,x", *lines]))).chunks())
    assert len(chunks) > 2
    assert sum(len(chunk.lines) for chunk in chunks) == sum(map(bool, lines))
    assert all(np.array_equal(chunk.values[:, 0], chunk.lines) for chunk in chunks)


def test_notes_of_several_lines_across_chunks(saved):
    note = "word " * 100
    table = read_table(saved("x,note\n" + f'1.5,"{note}\n{note}"\n' * 600))
    assert sum(chunk.values.sum() for chunk in table.chunks([0])) == 900


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "is empty"),
        ("a,b\n", "no rows of numbers"),
        ("1,25\n7,5\n2,75\n", "line 1: '1,25' could be two columns"),
        ("1.2.3\n1.5\n2.5\n", "line 1, column 1: '1.2.3' is not a number"),
        ("nan\n1.5\n2.5\n", "line 1, column 1: the value is missing"),
        ("1.5\n1e999\n2.5\n", "line 2"),
        ("1.5\n#N/A\n2.5\n", "line 2, column 1: the value is missing"),
        ("1.5,2\n2.5,3\n1,5,2\n", "line 3: has more cells"),
        ("1.5,2\n2.5,3\npause\n3.5,1\n", "line 3: 'pause' is not data"),
        ("1.5\n2.5\n3.O\n", "line 3, column 1: '3.O' is not a number"),
        ('{"heights": [1.5, 2.5]}', "is JSON"),
        ("<?xml version='1.0'?>\n<a>\n1.5\n</a>", "is XML"),
        ("1.25e-03\n" * 6 + "1.25e-0", "line 7: '1.25e-0' is cut short"),
        pytest.param("1.5\n" + "1" * 2_000_000, "line 2: is longer than the limit", id="long line"),
        pytest.param("1," * 200_000, "limit of 100,000 columns", id="wide line"),
    ],
)
def test_faults_are_named(saved, text, cause):
    with pytest.raises(InputError, match=cause):
        rows_of(read_table(saved(text)))
