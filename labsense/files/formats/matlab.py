"""MATLAB's files up to version 7. Those of version 7.3 are HDF5."""

import math
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from labsense.errors import InputError
from labsense.files.formats.stored import StoredArray, held_array, require_room

MATLAB = b"MATLAB 5.0"


def matlab_arrays(path: Path) -> list[StoredArray]:
    """The variables, with a structure's fields as `name/field`."""
    from scipy.io import loadmat, whosmat

    with path.open("rb") as file, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of variables that are not arrays
        try:
            values = sum(math.prod(shape) for _, shape, _ in whosmat(file))
        except TypeError:  # SciPy lists no file that holds an object
            values = 0
        require_room(path, max(values, path.stat().st_size // 16), "save it with -v7.3")
        file.seek(0)
        variables = loadmat(file, simplify_cells=True)
    arrays = [
        array for name, value in variables.items() if name[:2] != "__" for array in _leaves(name, value)
    ]
    if "__function_workspace__" in variables and not any(array.size > 1 for array in arrays):
        raise InputError(
            f"{path}: holds a MATLAB table or another object; save it with writetable, or as plain arrays"
        )
    return arrays


def _leaves(name: str, value: Any) -> Iterator[StoredArray]:
    if isinstance(value, dict):
        for field, member in value.items():
            yield from _leaves(f"{name}/{field}", member)
    elif isinstance(value, list) or (isinstance(value, np.ndarray) and value.dtype == object):
        yield from _members(name, list(value))
    elif (array := np.asarray(value)).dtype.kind in "biufcU":
        yield held_array(name, array)


def _members(name: str, members: list[Any]) -> Iterator[StoredArray]:
    """A cell array or an array of structures is one array, if its members are alike."""
    if members and all(isinstance(member, dict) and member.keys() == members[0].keys() for member in members):
        yield from _leaves(name, {field: [member[field] for member in members] for field in members[0]})
    elif len(members) > 2 and all(map(_is_plain, members)) and len(set(map(np.shape, members))) == 1:
        yield held_array(name, np.array(members))
    else:
        for number, member in enumerate(members, 1):
            yield from _leaves(f"{name}/{number}", member)


def _is_plain(value: Any) -> bool:
    return not isinstance(value, dict | list) and np.asarray(value).dtype.kind in "biufU"
