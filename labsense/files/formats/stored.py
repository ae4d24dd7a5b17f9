"""The arrays in .npy, .npz and HDF5 files. Nothing is unpickled, and no other file is opened."""

import math
import shutil
import tempfile
import zipfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field, replace
from functools import cache, partial
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from labsense.errors import InputError
from labsense.files.cells import quoted
from labsense.files.formats.tables import MAX_FILE_BYTES
from labsense.files.selection import LABEL_CHARACTERS
from labsense.files.sources import Timing

MAX_VALUES = 2 * 10**9
MAX_ARRAYS = 10_000
MAX_HELD_VALUES = 2 * 10**8
NPY, ZIP, HDF5 = b"\x93NUMPY", b"PK\x03\x04", b"\x89HDF\r\n\x1a\n"


@dataclass(frozen=True, eq=False)
class StoredArray:
    name: str
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    read: Callable[[tuple[int | slice, ...]], NDArray[Any]]
    labels: tuple[str, ...] = ()  # of its columns
    timing: Timing = field(default_factory=Timing)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def rank(self) -> int:
        """Axes of length 1 do not count, so N×1 and 1×N are vectors."""
        return sum(length != 1 for length in self.shape)

    @property
    def is_vector(self) -> bool:
        return self.rank == 1 and not self.dtype.names

    @property
    def group(self) -> str:
        return self.name.rpartition("/")[0]

    @property
    def short_name(self) -> str:
        return self.name.rpartition("/")[2]


def held_array(name: str, values: NDArray[Any], timing: Timing | None = None) -> StoredArray:
    """An array that is already in memory."""
    return StoredArray(name, values.shape, values.dtype, values.__getitem__, timing=timing or Timing())


def require_room(path: Path, values: float, advice: str = "analyse a part of it") -> None:
    """For values that must be in memory all at once."""
    if values > MAX_HELD_VALUES:
        raise InputError(f"{path}: holds more than the limit of {MAX_HELD_VALUES:,} values; {advice}")


def text_array(array: StoredArray) -> StoredArray:
    """Strings of any length, which NumPy holds as objects, as plain text."""

    def read(index: tuple[int | slice, ...]) -> NDArray[Any]:
        return np.array([_text(item)[:LABEL_CHARACTERS] for item in np.ravel(array.read(index))], dtype=str)

    return replace(array, dtype=np.dtype(f"U{LABEL_CHARACTERS}"), read=read)


def read_part(path: Path, array: StoredArray, index: tuple[int | slice, ...]) -> NDArray[Any]:
    if array.dtype.hasobject and not array.dtype.names:
        raise InputError(f"{path}: holds Python objects, which are never loaded; save a numeric array")
    if array.size > MAX_VALUES or array.size * array.dtype.itemsize > MAX_FILE_BYTES:
        raise InputError(f"{path}: is too large: {array.size:,} values, and the limit is {MAX_VALUES:,}")
    with reporting_damage(path):
        return array.read(index)


@contextmanager
def reporting_damage(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except Exception as error:  # each library has its own, and some raise the bare class
        cause = " ".join(str(error).split())[:200]
        raise InputError(f"{path}: is damaged, cut short or still being written ({cause})") from None


def npy_array(path: Path) -> StoredArray:
    with path.open("rb") as file:
        return StoredArray("", *_npy_header(file), partial(_read_npy, lambda: path))


def _npy_header(file: IO[bytes]) -> tuple[tuple[int, ...], np.dtype[Any]]:
    formats = np.lib.format
    read = (
        formats.read_array_header_1_0 if formats.read_magic(file)[0] == 1 else formats.read_array_header_2_0
    )
    shape, _, dtype = read(file)
    return shape, dtype


def _read_npy(locate: Callable[[], Path], index: tuple[int | slice, ...]) -> NDArray[Any]:
    # A new map for each part, because one that stays open keeps every page that it has read.
    return np.array(np.load(locate(), mmap_mode="r", allow_pickle=False)[index])


def npz_arrays(path: Path, stack: ExitStack) -> list[StoredArray]:
    archive = stack.enter_context(zipfile.ZipFile(path))
    members = [member for member in archive.infolist() if member.filename.endswith(".npy")]
    _limit_arrays(path, len(members))

    @cache
    def unpack(number: int) -> Path:
        if members[number].file_size > MAX_FILE_BYTES:
            raise InputError(f"{path}: is too large: it unpacks to more than {MAX_FILE_BYTES:,} bytes")
        copy = Path(stack.enter_context(tempfile.TemporaryDirectory(ignore_cleanup_errors=True))) / "array"
        with archive.open(members[number]) as packed, copy.open("wb") as file:
            shutil.copyfileobj(packed, file)
        return copy

    arrays = []
    for number, member in enumerate(members):
        with archive.open(member) as file:
            read = partial(_read_npy, partial(unpack, number))
            arrays.append(StoredArray(member.filename.removesuffix(".npy"), *_npy_header(file), read))
    return arrays


def hdf5_arrays(path: Path, stack: ExitStack) -> list[StoredArray]:
    import h5py

    file = stack.enter_context(h5py.File(path, "r"))
    arrays: list[StoredArray] = []

    def collect(name: str | bytes, item: Any) -> None:
        if isinstance(item, h5py.Dataset) and item.shape is not None:
            labels = next((item.attrs[key] for key in ("columns", "column_names") if key in item.attrs), ())
            texts = tuple(part for label in np.ravel(labels) for part in _text(label).split(","))
            array = StoredArray(_text(name), item.shape, item.dtype, _hdf5_reader(path, item), texts)
            if h5py.check_string_dtype(item.dtype) and item.dtype.hasobject:
                array = text_array(array)
            if "MATLAB_class" not in item.attrs:
                arrays.append(array)
            elif _is_matlab_matrix(array, item.attrs):
                arrays.append(_transposed(array))
            _limit_arrays(path, len(arrays))

    file.visititems(collect)  # follows neither soft nor external links
    return arrays


def _is_matlab_matrix(array: StoredArray, attributes: Any) -> bool:
    """MATLAB also stores text, objects and the members of cell arrays as numbers."""
    is_other = {"MATLAB_empty", "MATLAB_object_decode"} & set(attributes) or array.name.startswith("#")
    return not is_other and _text(attributes["MATLAB_class"]) not in ("char", "cell")


def _transposed(array: StoredArray) -> StoredArray:
    """MATLAB writes its axes in reverse order."""
    return replace(array, shape=array.shape[::-1], read=lambda index: np.transpose(array.read(index[::-1])))


def _hdf5_reader(path: Path, dataset: Any) -> Callable[[tuple[int | slice, ...]], NDArray[Any]]:
    @cache
    def checked() -> Any:
        name = quoted(_text(dataset.name))
        if dataset.is_virtual or dataset.external:
            raise InputError(f"{path}: {name} points to other files, which are not opened; copy the data in")
        if dataset.chunks:
            pieces = math.prod(
                -(-size // chunk) for size, chunk in zip(dataset.shape, dataset.chunks, strict=True)
            )
            written = dataset.id.get_num_chunks() >= pieces
        else:
            written = dataset.id.get_storage_size() > 0
        if not written:
            raise InputError(f"{path}: part of {name} was never written, and would read as zeros; trim it")
        return dataset

    return lambda index: checked()[index]


def _text(value: Any) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def _limit_arrays(path: Path, count: int) -> None:
    if count > MAX_ARRAYS:
        raise InputError(f"{path}: holds more than the limit of {MAX_ARRAYS:,} arrays")
