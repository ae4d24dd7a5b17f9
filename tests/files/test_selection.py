"""`--select`, and columns that split the rows by detector or setting."""

import numpy as np
import pytest

from labsense.errors import InputError
from labsense.files.measurements import read_counts, read_quadratures
from labsense.physics.probes import Detection
from labsense.physics.readouts.homodyne import homodyne_statistics
from labsense.physics.readouts.photon_counts import count_statistics

RNG = np.random.default_rng(4)
HALF = np.arange(400) // 200
IDLER, RETURN = RNG.poisson(1.0, 400), RNG.poisson(1.0 + 2 * HALF)
SAMPLES = RNG.normal(0.3, 0.8, 400).round(3)
PHASES = RNG.normal(0, 0.01, 400).round(4)


def table(header, *columns, delimiter=","):
    return header + "".join(delimiter.join(map(str, row)) + "\n" for row in zip(*columns, strict=True))


def expected(rows=slice(None)):
    return count_statistics(IDLER[rows], RETURN[rows], (10, 10))


def counts(path, select=None, layout=None, warn=pytest.fail):
    return read_counts(path, Detection.BOTH, (9, 9), layout, select, warn).statistics


@pytest.mark.parametrize(
    ("header", "select"),
    [
        ("", "3,1"),
        ("ch1,x,ch2\n", "CH2, ch1"),
        ("ch1,x,ch2\n", ["ch2", "1"]),
        ("idler,x,return\n", "return,idler"),
        ('"TES 1, cold",x,"TES 2, cold"\n', ["TES 2, cold", "TES 1, cold"]),
    ],
)
def test_the_detectors_columns_are_picked_in_order(saved, header, select):
    assert np.array_equal(counts(saved(table(header, RETURN, SAMPLES, IDLER)), select), expected())


def test_picked_columns_of_a_histogram(saved):
    columns = (*np.indices((10, 10)).reshape(2, -1), expected().ravel().astype(int))
    assert np.array_equal(counts(saved(table("a,b,count\n", *columns)), "a,b"), expected())
    bare = saved(table("", *columns))
    assert np.array_equal(counts(bare, "1,2,3"), expected())
    with pytest.raises(InputError, match="--layout"):
        counts(bare, "1,2")


def test_one_detectors_column(saved):
    path = saved(table("a,b\n", RETURN, IDLER))
    assert (
        read_counts(path, Detection.IDLER, select="b").statistics[:, 0].tolist()
        == np.bincount(IDLER).tolist()
    )


def test_homodyne_samples_beside_their_phases(cli, saved):
    def analyzed(content, *options):
        return cli("analyze", saved(content), "--receiver", "coherent", "--ns", 1, "--json", *options)

    both = table("", PHASES, SAMPLES, delimiter="\t")
    assert "--select NUMBER" in analyzed(both).err
    assert analyzed(both, "--select", 2).json == analyzed(table("quadrature\n", SAMPLES)).json
    scanned = analyzed(table("phase,x\n", np.arange(400) / 60, SAMPLES)).json
    assert any("signal's phase" in warning for warning in scanned["warnings"])


@pytest.mark.parametrize(
    ("name", "labels", "term"),
    [
        ("setting", HALF, "setting=1"),
        ("omega", np.take(["0,7", "0,9"], HALF), "omega=0,90"),
        ("Channel", np.take(["A", "B"], HALF), "channel=b"),
        ("sample", np.take(["slide 3", "slide 4"], HALF), "sample=slide 4"),
        ("pump (mW)", 10.5 * HALF, "1=10.5"),
    ],
)
def test_rows_of_several_settings_are_not_pooled_unasked(saved, name, labels, term):
    path = saved(table(f"{name};idler;return\n", labels, IDLER, RETURN, delimiter=";"))
    with pytest.raises(InputError, match=rf"column '{name[:4]}.* has the values .* --select"):
        counts(path)
    assert np.array_equal(counts(path, term), expected(HALF == 1))
    assert np.array_equal(counts(path, f"{name}=all"), expected())


def test_a_setting_that_changes_late_in_a_long_file(saved):
    with pytest.raises(InputError, match="several settings"):
        counts(saved("idler,return,gain\n" + "0,1,1.5\n2,0,1.5\n" * 40_000 + "1,1,1.6\n"))


def test_histograms_of_several_settings(saved):
    path = saved(
        "setting,idler,return,count\n" + "".join(f"{s},0,{r},5{s}\n" for s in (1, 2) for r in (0, 1))
    )
    with pytest.raises(InputError, match="column 'setting'"):
        counts(path)
    assert counts(path, "setting=2")[0, :3].tolist() == [52, 52, 0]


@pytest.mark.parametrize(
    ("name", "labels", "doubt"),
    [
        (
            "lamp",
            np.take(["off", "on"], HALF),
            "column 'lamp' has the values 'off', 'on', and the data differ",
        ),
        ("run", np.arange(400) % 2, "column 'run' has the values '0', '1':"),
        ("temperature", RNG.choice([99.9, 100.0, 100.1], 400), None),
        ("sample", np.arange(400), None),
    ],
)
def test_other_columns_give_a_warning_only_if_they_may_matter(saved, name, labels, doubt):
    doubts = []
    path = saved(table(f"{name},idler,return\n", labels, IDLER, RETURN))
    assert np.array_equal(counts(path, warn=doubts.append), expected())
    assert [doubt in text for text in doubts] == ([True] if doubt else [])


@pytest.mark.parametrize("form", ["vectors", "matrix"])
def test_an_array_beside_the_data_splits_them_too(tmp_path, form):
    data = {"idler": IDLER, "signal": RETURN} if form == "vectors" else {"counts": np.c_[IDLER, RETURN]}
    np.savez(tmp_path / "data.npz", **data, setting=np.take(["in", "out"], HALF))
    with pytest.raises(InputError, match="--select setting=in"):
        counts(tmp_path / "data.npz")
    assert np.array_equal(counts(tmp_path / "data.npz", "setting=out"), expected(HALF == 1))


def test_arrays_are_picked_by_name(tmp_path):
    path = tmp_path / "data.npz"
    np.savez(path, **{"mon/a": RETURN, "mon/b": IDLER, "tue/a": SAMPLES, "tue/b": PHASES})
    assert np.array_equal(counts(path, "mon,b,a"), expected())
    assert np.array_equal(counts(path, "mon/b,mon/a"), expected())
    assert read_quadratures(path, "tue/a") == pytest.approx(homodyne_statistics(SAMPLES))


@pytest.mark.parametrize(
    ("select", "cause"),
    [
        ("idler,nope", "has no column 'nope'; --select takes one of 'run', 'idler'"),
        ("4", "a number from 1 to 3"),
        ("idler", "give the idler's column, the return's"),
        ("2,idler", "names a column twice"),
        ("run=7", "no row has '7'; the values are '0', '1'"),
    ],
)
def test_a_wrong_selection_is_named(saved, select, cause):
    with pytest.raises(InputError, match=cause):
        counts(saved(table("run,idler,return\n", HALF, IDLER, RETURN)), select)


def test_a_label_typed_only_where_it_changes_selects_nothing(saved):
    with pytest.raises(InputError, match="line 3, column 1: is empty"):
        counts(saved("setting,idler,return\nA,0,1\n,1,1\n,0,0\nB,2,1\n,0,0\n"), "setting=A")
