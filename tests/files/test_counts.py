import numpy as np
import pytest

from labsense.errors import InputError
from labsense.files.measurements import read_counts
from labsense.physics.probes import Detection

BOTH, IDLER, RETURN = Detection.BOTH, Detection.IDLER, Detection.RETURN
SHOTS = [(2, 1), (0, 0), (0, 3), (1, 0), (0, 0), (2, 1)]
EXPECTED = [[2, 0, 0, 1], [1, 0, 0, 0], [0, 2, 0, 0]]
MATRIX = [[500, 120, 30, 4], [90, 70, 0, 2], [11, 9, 5, 1], [3, 0, 1, 0]]


def shots(header, row):
    return header + "".join(row.format(n=n, i=i, r=r) + "\n" for n, (i, r) in enumerate(SHOTS, 1))


def cells(header, row):
    return header + "".join(row.format(i=i, r=r, c=c) + "\n" for (i, r), c in np.ndenumerate(MATRIX))


def matrix(header, labels=("",) * 4, rows=MATRIX):
    return header + "".join(
        f"{label}{','.join(map(str, row))}\n" for label, row in zip(labels, rows, strict=True)
    )


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("", "{i},{r}"),
        ("", "{i}.0 {r}.000e+00"),
        ("", "{i},0;{r},0"),
        ("", "2024-05-01 12:00:0{n},{i},{r}"),
        ("My run\n", "{i},{r}"),
        ("My run,\n,\n", "{i},{r}"),
        ("# two detectors\n", "{i} {r}"),
        ("RETURN,Idler\n", "{r},{i}"),
        ("# return, idler\n", "{r} {i}"),
        ("Signal;Herald\n", "{r};{i}"),
        ("n_s\tn_i\n", "{r}\t{i}"),
        ("nReturn,nIdler\n", "{r},{i}"),
        ("Return counts Idler counts\n", "{r} {i}"),
        ("Counts (signal),Counts (reference)\n", "{r},{i}"),
        ("return,idler\nphotons,photons\n", "{r},{i}"),
        ("Nr.,idler time,idler,return\n", "{n},0.{n},{i},{r}"),
        (",idler,return\n", "{n},{i},{r}"),
        ("n,idler,return\n", "{n},{i},{r}"),
        ('"return" "idler"\n', '"{n}" {r} {i}'),
        ("idler,return,note\n", '{i},{r},"cold, sum of 5"" wafers"'),
        ("idler return note\n", "{i} {r} lamp on"),
        ("idler,return,note\n", "{i},{r}"),
        ("idler,return,sample\n", "{i},{r},slide 3 at 20 C"),
        ("idler,return,source\n", "{i},{r},laser 1550 nm"),
        ("", "{i},{r},laser 1550 nm"),
        ("return,idler\n", "{r},{i},laser 1550 nm"),
        ("idler,return,source\n", "{i},{r},lasers;1550;775;1064"),
        ("idler,return,source\n", "{i},{r},1550 775 1064"),
        ("idler;return;source\n", "{i};{r};lasers,1550,775,1064"),
        ("source\tidler\treturn\n", "lasers 1550 775\t{i}\t{r}"),
        ("idler return source\n", "{i} {r} lasers,1550,775"),
        ("Cold, dark\n", "12:00:0{n};{i},0;{r},0"),
        ("idler,return,,count,6\n", "{i},{r},,,"),
        ("label,idler,return\nA,0,1\n", "B,{i},{r}"),
    ],
)
def test_per_shot_files(saved, header, row):
    counts = read_counts(saved(shots(header, row)), BOTH)
    expected = np.array(EXPECTED)
    expected[0, 1] += "A,0,1" in header
    assert np.array_equal(counts.statistics, expected)
    assert not counts.is_histogram


@pytest.mark.parametrize("footer", ["Total,5,5\nMean,0.83,0.83\n", "end of run", "```\n", ",,,,mean,0.83\n"])
def test_totals_and_remarks_below_the_data_are_passed_over(saved, footer):
    path = saved(shots("shot,idler,return\n", "{n},{i},{r}") + footer)
    assert read_counts(path, BOTH).statistics.tolist() == EXPECTED


@pytest.mark.parametrize(
    "rows",
    [
        '0,0,"2,910"\n0,1,"1,204"\n1,0,"1,115,000"\n1,1,870\n',
        "0;0;2.910\n0;1;1.204\n1;0;1.115.000\n1;1;870\n",
        "0\t0\t2,910.00\n0\t1\t1,204.00\n1\t0\t1,115,000.00\n1\t1\t870.00\n",
        "0;0;2 910\n0;1;1'204\n1;0;1\u202f115\u202f000\n1;1;870\n",
        "0 0 2\xa0910\n0 1 1\xa0204\n1 0 1\xa0115\xa0000\n1 1 870\n",
    ],
)
def test_thousands_in_a_histogram(saved, rows):
    statistics = read_counts(saved(rows[1].join(["idler", "return", "count\n"]) + rows), BOTH).statistics
    assert statistics.tolist() == [[2910, 1204], [1_115_000, 870]]


def test_resolution_folds_and_pads(saved):
    statistics = read_counts(saved(shots("", "{i},{r}")), BOTH, (3, 1)).statistics
    assert statistics.tolist() == [[2, 1], [1, 0], [0, 2], [0, 0]]


@pytest.mark.parametrize(
    ("detection", "header", "row"),
    [
        (IDLER, "", "{i}"),
        (IDLER, "", "{i},{r}"),
        (IDLER, "Counts\n", "{i}"),
        (IDLER, "return,idler\n", "broken,{i}"),
        (RETURN, "", "{r}"),
        (RETURN, "", "{i},{r}"),
        (RETURN, "Nr,counts\n", "{n},{r}"),
        (RETURN, "shot,photons\n", "{n},{r}"),
    ],
)
def test_one_detector(saved, detection, header, row):
    expected = np.sum(EXPECTED, axis=int(detection is IDLER), keepdims=True)
    assert np.array_equal(read_counts(saved(shots(header, row)), detection).statistics, expected)


LABELS = ("0,", "1,", "2,", "3,")


@pytest.mark.parametrize(
    ("text", "layout"),
    [
        (cells("idler,return,count\n", "{i},{r},{c}"), None),
        (cells("Frequency;Signal;Idler\n", "{c};{r};{i}"), None),
        (cells("k m N\n", "{i} {r} {c}"), None),
        (cells("", "{i},{r},{c}"), "histogram"),
        (cells("idler,return,seen\n", "{i},{r},{c}"), "histogram"),
        (matrix(""), None),
        (matrix("0,1,2,3\n"), None),
        (matrix("", LABELS), None),
        (matrix(",0,1,2,3\n", LABELS), None),
        (matrix("0,1,2,3\n", LABELS), None),
        (matrix("0,0,1,2,3\n", LABELS), None),
        (matrix("idler\\return,0,1,2,3\n", LABELS), None),
        (matrix("idler,return=0,return=1,return=2,return=3\n", LABELS), None),
        (matrix("return\\idler,0,1,2,3\n", LABELS, np.transpose(MATRIX)), None),
        (
            matrix(",0,1,2,3,Total\n", LABELS, [[*row, sum(row)] for row in MATRIX])
            + "Total,604,199,36,7,846",
            None,
        ),
        (cells("idler,return,count\n", "{i},{r},{c}") + "Total,,846\n", None),
        (matrix("# rows: return, columns: idler\n", rows=np.transpose(MATRIX)), None),
    ],
)
def test_histograms(saved, text, layout):
    counts = read_counts(saved(text), BOTH, layout=layout)
    assert counts.statistics.tolist() == MATRIX
    assert counts.is_histogram
    assert counts.top_bins == (None, None)
    marginal = read_counts(saved(text), RETURN, layout=layout).statistics
    assert np.array_equal(marginal, np.sum(MATRIX, axis=0, keepdims=True))


@pytest.mark.parametrize(
    ("text", "layout"),
    [
        ("photons,count\n0,500\n1,90\n3,7\n", None),
        ("n,counts\n0,500\n1,90\n3,7\n", None),
        ("Shots,Photon number\n500,0\n90,1\n7,3\n", None),
        ("0,500\n1,90\n3,7\n", "histogram"),
        (",count\n1,90\n0,500\n3,7\n", "histogram"),
        ("idler\n500\n90\n0\n7\n", "histogram"),
        ("photons,return,idler\n0,400,500\n1,190,90\n2,7,0\n3,0,7\n", None),
        ("500\n90\n0\n7\n", "histogram"),
        ("500,90,0,7\n", "histogram"),
    ],
)
def test_one_detector_histograms(saved, text, layout):
    assert read_counts(saved(text), IDLER, layout=layout).statistics.tolist() == [[500], [90], [0], [7]]


@pytest.mark.parametrize("top", ["3+", ">=3", "≥ 3", ">2", "3 or more"])
def test_an_open_top_bin_ends_the_axis(saved, top):
    long = cells("idler,return,count\n", "{i},{r},{c}").replace("\n3,", f"\n{top},")
    counts = read_counts(saved(long), BOTH, (9, 9))
    assert (counts.top_bins, counts.statistics.shape) == ((3, None), (4, 10))
    counts = read_counts(saved(matrix(f",0,1,2,{top}\n", LABELS)), BOTH, (9, 9))
    assert (counts.top_bins, counts.statistics.shape) == ((None, 3), (10, 4))
    assert counts.statistics[:4].tolist() == MATRIX


@pytest.mark.parametrize("row", ["{n},{i},{r}", "{i},{r},0.{n}"])
def test_layout_settles_three_columns(saved, row):
    path = saved(shots("", row))
    with pytest.raises(InputError, match="--layout shots or --layout histogram"):
        read_counts(path, BOTH)
    assert read_counts(path, BOTH, layout="shots").statistics.tolist() == EXPECTED


def test_three_column_labels_are_not_counts(saved):
    path = saved("0,1,2\n500,120,30\n90,70,0\n")
    assert read_counts(path, BOTH, layout="histogram").statistics.tolist() == [[500, 120, 30], [90, 70, 0]]


def test_rows_saved_as_lines(saved):
    assert read_counts(saved("2 0 0 1 0 2\n1 0 3 0 0 1\n"), BOTH).statistics.tolist() == EXPECTED


BARE, NAMED = shots("", "{i},{r}"), shots("shot,idler,return\n", "{n},{i},{r}")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (BARE + "1,-1\n", "line 7, column 2: -1 is negative"),
        (BARE + "1.5,1\n", "line 7, column 1: 1.5 is not a whole number"),
        (BARE + "1,\n0,0\n", "line 7, column 2: the value is missing"),
        (BARE + "1", "line 7: '1' is cut short"),
        (shots("idler,return,note\n", "{i},{r},ok") + "1,1", "line 8: '1,1' is cut short"),
        ("photons,idler,return\n0,9,8\n1,4,3\n2,0,2\n", "needs the joint one"),
        (matrix("", ("1,", "2,", "3,", "4,")), "could be labels or counts"),
        (BARE * 200 + "65535,0\n", "line 1201, column 1: 65535 is above the limit"),
        ("1,x\n" + BARE, "line 1, column 2"),
        ("1\n" + BARE, "line 1: a value is missing"),
        ("NA,NA\n" + BARE, "line 1, column 1: the value is missing"),
        (BARE * 3 + "15,15\n", "line 19, column 1: the last row is the sum"),
        (NAMED + "Total,5,5\n7,0,1\n", "line 8: 'Total' marks a summary"),
        (NAMED + "avg,1,1\navg,0,1\n", "line 8: 'avg' marks a summary"),
        (NAMED + NAMED, "line 8: 'shot' is not data"),
        (shots("idler,return,note\n", '{i},{r},"'), "line 2: a quotation mark is never closed"),
        (shots("", "{i},0"), "decimal comma"),
        ("0,05\n1,25\n", "has one column"),
        (shots("ch1,ch2\n", "{i},{r}"), "no idler column among 'ch1', 'ch2'"),
        (shots("idler,return,return\n", "{i},{r},{r}"), "could each be the return"),
        (shots("time,return,idler\n", "{r},{i}"), "a value is missing"),
        (shots("", "{n},{r}"), "first column only rises"),
        ("500,120\n90,70\n", "--layout"),
        ("500,120,3\n90,70,1\n5,1,0\n", "--layout"),
        (cells("idler,return,seen\n", "{i},{r},{c}"), "--layout"),
        (cells("idler,return\n", "{i},{r}"), "--layout"),
        (shots(",0,1\n", "{n},{i},{r}"), "--layout"),
        (shots("idler,return,count\n", "{i},{r},7"), "line 6, column 1: repeats"),
        (cells("idler,return,count\n", "{i},{r},0.{c}"), "line 2, column 3: .* no probabilities"),
        (cells("idler,return,count\n", "{i},{r},0"), "holds no probes"),
        (cells("idler,return,count\n", "{i},{r},{c}") + ",,846\n", "line 18, column 1: the value is missing"),
        ("idler;return;count\n0;0;2.000\n0;1;31\n", "line 2, column 3: '2.000' could have a thousands"),
        ("idler,return,count\n0,0,50\n1+,0,9\n2,0,3\n", "only the last bin can be open"),
        (matrix("") + "604,199,36,7\n", "last row is the sum"),
        ('idler,return,count\n0,0,"2,910"\n0,1,"1,204"\n', "line 2, column 3: '2,910' is not a whole number"),
        ("idler,return,count\n0,0,2,910\n0,1,870\n1,0,115\n", "line 2: has more cells .* '0,0,2,910'"),
        ("idler,return,count\n0,0,2,910\n0,1,1,870\n1,0,1,115\n1,1,1,007\n", "one name for each"),
        ("idler;return\n0;1\n-1,0;2\n", "line 3, column 1: '-1,0' is negative"),
        (matrix("# return against idler\n"), "rows: idler"),
    ],
    ids=lambda value: value[-30:],
)
def test_faults_and_ambiguities_are_named(saved, text, cause):
    with pytest.raises(InputError, match=cause):
        read_counts(saved(text), BOTH, (9, 9))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("500\n90\n0\n7\n", "--layout"),
        ("0,500\n1,90\n2,7\n", "--layout"),
        ("0,05\n1,25\n", "'0,05' is not a whole number"),
        ("return\n1\n0\n", "no idler column"),
        ("idler\n1,5\n2,5\n0,3\n", "one name for each"),
    ],
)
def test_one_detector_faults(saved, text, cause):
    with pytest.raises(InputError, match=cause):
        read_counts(saved(text), IDLER)


def test_many_chunks(saved):
    path = saved(BARE * 30_000)
    assert np.array_equal(read_counts(path, BOTH).statistics, np.multiply(EXPECTED, 30_000))


def test_borealis_counts(real_data):
    path = real_data / "borealis_counts.csv"
    expected = np.zeros((11, 8))
    np.add.at(expected, tuple(np.loadtxt(path, delimiter=",", dtype=int).T), 1)
    assert expected.sum() == 20_000
    assert np.array_equal(read_counts(path, BOTH).statistics, expected)
