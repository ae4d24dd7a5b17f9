"""The choice among the arrays of one file."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TypeAlias

from labsense.errors import InputError
from labsense.files.formats.array_tables import ArrayTable
from labsense.files.formats.stored import StoredArray
from labsense.files.names import Role, columns_for_any, listed
from labsense.files.selection import Select, take

# Gives the arrays that hold the data, or none if it cannot tell.
Chooser: TypeAlias = Callable[[list[StoredArray]], list[StoredArray]]
_TABLE_NAMES = ("counts", "data", "shots", "histogram", "hist", "joint", "statistics", "photons")


def array_table(
    path: Path, arrays: list[StoredArray], inside: str, select: Select, choose: Chooser
) -> tuple[ArrayTable, list[str]]:
    """The table among the arrays at or below the name `inside`, and what is left of `select`."""
    pool = _below(arrays, inside) if inside else arrays
    if not pool and inside:
        raise InputError(f"{path}: holds no {inside!r}, but {listed([array.name for array in arrays])}")
    groups, rest = take(select, lambda term: not _called(pool, term) and _below(pool, term))
    for group in groups:
        pool = _below(pool, group)
    terms, rest = take(rest, lambda term: _called(pool, term))
    picked = [_only(path, _called(pool, term)) for term in terms]
    data = [array for array in pool if array.size > 1 and array.dtype.kind not in "SUO"] or pool
    if not any(array.size for array in data):
        raise InputError(f"{path}: holds no data; links to other files are not followed")
    if picked and all(array.is_vector for array in picked):
        chosen = picked + [array for array in siblings(data, picked[0]) if array not in picked]
        rest += [str(number + 1) for number in range(len(picked))]
    else:
        chosen = [_only(path, picked)] if picked else data if len(data) == 1 else choose(data)
        if not chosen or len({array.group for array in chosen}) > 1:
            if rest and not any("=" in term for term in rest):
                raise InputError(
                    f"{path}: holds no {rest[0]!r}, but {listed([array.name for array in data])}"
                )
            _only(path, chosen or sorted(data, key=lambda array: -array.size))
    if len({array.size for array in chosen}) > 1:
        lengths = ", ".join(f"{array.name!r} has {array.size:,}" for array in chosen[:8])
        raise InputError(f"{path}: the arrays differ in length: {lengths}")
    if chosen[0].rank > (1 if chosen[0].dtype.names else 2):
        raise InputError(f"{path}: the array's shape is {chosen[0].shape}; save one row for each probe")
    others = [array for array in arrays if array.is_vector and array.group == chosen[0].group]
    return ArrayTable(path, tuple(chosen), tuple(array for array in others if array not in chosen)), rest


def siblings(arrays: list[StoredArray], vector: StoredArray) -> list[StoredArray]:
    """The vectors that could be columns of one table with this one, itself included."""
    return [a for a in arrays if a.is_vector and (a.group, a.size) == (vector.group, vector.size)]


def named_arrays(roles: Sequence[Role], arrays: list[StoredArray]) -> list[StoredArray]:
    """The vectors that are named for some of the roles, or else the one table with a usual name."""
    vectors = [array for array in arrays if array.is_vector]
    tables = [array for array in arrays if not array.is_vector]
    known = [array for array in tables if array.dtype.names or array.short_name.casefold() in _TABLE_NAMES]
    names = [array.short_name for array in vectors]
    named = sorted(columns_for_any(roles, names))
    if named:
        # Vectors beside a histogram may be its axes, and not probes.
        return [] if known else [vectors[column] for column in named]
    return known if len(known) == 1 else []


def _below(arrays: list[StoredArray], name: str) -> list[StoredArray]:
    return [array for array in arrays if f"{array.name}/".startswith(f"{name.strip('/')}/")] if name else []


def _called(arrays: list[StoredArray], term: str) -> list[StoredArray]:
    """By its whole name, or by the name within its group. A slash in that is stored as an underscore."""
    short = term.replace("/", "_").casefold()
    whole = [array for array in arrays if array.name == term.strip("/")]
    return (whole or [array for array in arrays if array.short_name.casefold() == short]) if term else []


def _only(path: Path, arrays: list[StoredArray]) -> StoredArray:
    if len(arrays) > 1:
        is_one_group = len({array.group for array in arrays}) == 1
        example = arrays[0].name if is_one_group else arrays[0].group or arrays[0].name
        raise InputError(
            f"{path}: holds several arrays ({listed([array.name for array in arrays])}); choose with "
            f"--select NAME, or name it after the file, as in {f'{path.name}/{example}'!r}"
        )
    return arrays[0]
