import h5py
import numpy as np
import pytest

from labsense.errors import InputError
from labsense.files.measurements import read_counts, read_quadratures
from labsense.physics.probes import Detection
from labsense.physics.readouts.homodyne import homodyne_statistics
from labsense.physics.readouts.photon_counts import count_statistics

IDLER, RETURN = np.random.default_rng(2).poisson([[1.0], [2.5]], (2, 140_000))  # more than one chunk
PAIRS = np.column_stack([IDLER, RETURN])
EXPECTED = count_statistics(IDLER, RETURN, (6, 6))


def statistics(path, layout=None):
    return read_counts(path, Detection.BOTH, (5, 5), layout).statistics


@pytest.fixture(params=["npz", "h5"])
def container(request, tmp_path):
    def save(arrays):
        path = tmp_path / f"data.{request.param}"
        if request.param == "npz":
            np.savez(path, **arrays)
        else:
            with h5py.File(path, "w") as file:
                file.update(arrays)
        return path

    return save


@pytest.mark.parametrize(
    "array",
    [
        PAIRS,
        PAIRS.T.astype(np.uint8),
        np.asfortranarray(PAIRS.astype(">f4")),
        PAIRS[np.newaxis],
        np.rec.fromarrays([RETURN, np.full(len(IDLER), b"ok"), IDLER], names="Return,note,n_idler"),
        EXPECTED,
    ],
    ids=["Nx2", "2xN", "fortran", "1xNx2", "records", "histogram"],
)
def test_one_array(tmp_path, container, array):
    np.save(tmp_path / "data.npy", array)
    assert np.array_equal(statistics(tmp_path / "data.npy"), EXPECTED)
    assert np.array_equal(statistics(container({"anything": array, "gain": 1.5})), EXPECTED)


def test_named_vectors(container):
    path = container({"a/signal": RETURN[:, np.newaxis], "a/idler": IDLER, "wavelengths": [1550, 775]})
    assert np.array_equal(statistics(path), EXPECTED)


def test_histogram_as_vectors(container):
    idler, returned = np.indices(EXPECTED.shape).reshape(2, -1)
    path = container({"count": EXPECTED.ravel(), "return": returned, "idler": idler})
    assert np.array_equal(statistics(path), EXPECTED)


def test_one_of_several_runs(container):
    path = container({"a/idler": IDLER, "a/return": RETURN, "b/idler": RETURN, "b/return": IDLER})
    with pytest.raises(InputError, match=f"as in '{path.name}/a'"):
        statistics(path)
    assert np.array_equal(statistics(path / "b"), EXPECTED.T)
    with pytest.raises(InputError, match="holds no 'c'"):
        statistics(path / "c")


def test_unequal_lengths(container):
    with pytest.raises(InputError, match="differ in length"):
        statistics(container({"idler": IDLER, "return": RETURN[1:]}))


def test_cut_files(tmp_path, container):
    np.save(tmp_path / "data.npy", PAIRS)
    for path in (tmp_path / "data.npy", container({"counts": PAIRS})):
        path.write_bytes(path.read_bytes()[:-1000])
        with pytest.raises(InputError, match="cut short"):
            statistics(path)


def test_quadratures(tmp_path, container):
    samples = np.random.default_rng(3).normal(0.2, 0.5, 1000).astype(np.float32)
    times = np.arange(1000) * 1e-6
    expected = pytest.approx(homodyne_statistics(samples))
    for array in (samples, samples[:, np.newaxis], np.array([times, samples])):
        np.save(tmp_path / "x.npy", array)
        assert read_quadratures(tmp_path / "x.npy") == expected
    assert read_quadratures(container({"time": times, "quadratures": samples})) == expected


@pytest.mark.parametrize(
    ("array", "cause"),
    [
        (np.array([[0, 1], [1, 0], [0, -2], [0, 0]]), r"element '\[2, 1\]': -2 is negative"),
        (np.array([[0, 1, 0, 0], [1, 0, np.nan, 0]]), r"element '\[1, 2\]': the value is missing"),
        (np.array([[0, 1], [1, None]], dtype=object), "Python objects"),
        (np.ones((5, 2), dtype=complex), "not columns of real numbers"),
        (np.ones((5, 2, 2)), "shape"),
        (np.ones((0, 2)), "holds no data"),
        (np.ones((3, 3)), "--layout"),
    ],
)
def test_faults_are_named(tmp_path, array, cause):
    np.save(tmp_path / "data.npy", array)
    with pytest.raises(InputError, match=cause):
        statistics(tmp_path / "data.npy")


@pytest.mark.parametrize("shape", [(3, 3), (2, 6), (6, 2), (3, 6), (6, 3)])
def test_small_matrices_keep_their_orientation(tmp_path, shape):
    matrix = EXPECTED[: shape[0], : shape[1]]
    np.save(tmp_path / "data.npy", matrix)
    with pytest.raises(InputError, match="--layout"):
        statistics(tmp_path / "data.npy")
    assert np.array_equal(
        read_counts(tmp_path / "data.npy", Detection.BOTH, None, "histogram").statistics, matrix
    )


def test_hdf5_column_names(tmp_path):
    with h5py.File(tmp_path / "data.h5", "w", userblock_size=512) as file:
        file.create_dataset("counts", data=PAIRS[:, ::-1], compression="lzf").attrs["columns"] = [
            "return",
            "idler",
        ]
    assert np.array_equal(statistics(tmp_path / "data.h5"), EXPECTED)


@pytest.mark.parametrize("kind", ["link", "virtual", "external"])
def test_hdf5_opens_no_other_file(tmp_path, kind):
    other = str(tmp_path / "other.h5")
    with h5py.File(other, "w") as file:
        file["counts"] = PAIRS[:50]
    with h5py.File(tmp_path / "data.h5", "w") as file:
        if kind == "link":
            file["counts"] = h5py.ExternalLink(other, "counts")
        elif kind == "virtual":
            layout = h5py.VirtualLayout((50, 2), "i8")
            layout[:] = h5py.VirtualSource(other, "counts", (50, 2))
            file.create_virtual_dataset("counts", layout)
        else:
            file.create_dataset("counts", (50, 2), "u1", external=[(other, 0, 100)])
    with pytest.raises(InputError, match="other files"):
        statistics(tmp_path / "data.h5")


@pytest.mark.parametrize(("rows", "cause"), [(5000, "never written"), (10**12, "too large")])
def test_hdf5_space_that_was_only_reserved(tmp_path, rows, cause):
    with h5py.File(tmp_path / "data.h5", "w") as file:
        file.create_dataset("counts", (rows, 2), "i4", chunks=(100, 2))[:300] = PAIRS[:300]
    with pytest.raises(InputError, match=cause):
        statistics(tmp_path / "data.h5")
