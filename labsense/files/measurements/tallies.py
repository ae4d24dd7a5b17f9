"""Adds up photon counts from one row a probe, from one row a result, or from a matrix."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from labsense.common.arrays import Floats, Integers
from labsense.errors import InputError
from labsense.files.sources import (
    MAX_PHOTONS,
    Chunk,
    ColumnSource,
    chunks_without_totals,
    require_counts,
)

# A last row that sums the others is taken for a total from this size up. Below it, chance makes such rows.
SMALLEST_TOTAL = 10


@dataclass
class FileCounts:
    """Probes by idler and return photon number. A detector that the file lacks has an axis of length 1."""

    is_histogram: bool
    probes: Floats = field(default_factory=lambda: np.zeros((1, 1)))
    top_bins: list[int | None] = field(default_factory=lambda: [None, None])

    def add(self, idler: Integers, returned: Integers, weights: Integers | None = None) -> None:
        rows = max(self.probes.shape[0], int(idler.max()) + 1)
        columns = max(self.probes.shape[1], int(returned.max()) + 1)
        added = np.bincount(idler * columns + returned, weights, rows * columns).reshape(rows, columns)
        self.probes = np.pad(self.probes, [(0, rows - len(self.probes)), (0, columns - self.probes.shape[1])])
        self.probes += added

    def note_top_bin(self, source: ColumnSource, axis: int, tops: Sequence[int]) -> None:
        """Records labels such as "9+", which must agree and lie above every other."""
        declared = {*tops, self.top_bins[axis]} - {None}
        if len(declared) > 1 or (declared and self.probes.shape[axis] - 1 not in declared):
            lowest = min(top for top in declared if top is not None)
            raise InputError(
                f"{source.path}: has a bin for {lowest} or more photons, and also larger photon numbers; "
                "only the last bin can be open"
            )
        self.top_bins[axis] = next(iter(declared), None)


def tally_rows(
    source: ColumnSource,
    detectors: tuple[int | None, int | None],
    weight: int | None,
    *,
    repeats: bool = True,
) -> FileCounts:
    """Each row is one probe, or with a `weight` column that many. Without `repeats`, results are unique."""
    axes = [axis for axis, column in enumerate(detectors) if column is not None]
    labels = [column for column in detectors if column is not None]
    tally = FileCounts(is_histogram=weight is not None)
    seen = np.zeros((MAX_PHOTONS + 1) ** 2, dtype=bool)
    if weight is None:
        chunks = chunks_without_totals(source, labels, SMALLEST_TOTAL)
    else:
        chunks = source.chunks([*labels, weight])
    for chunk in chunks:
        numbers = require_counts(
            source, Chunk(chunk.values[:, : len(labels)], chunk.lines), labels, photons=True
        )
        photons = np.zeros((2, len(numbers)), dtype=np.int64)
        photons[axes] = numbers.T
        weights = (
            None if weight is None else require_probes(source, chunk, [*labels, weight], len(labels))[:, 0]
        )
        if not repeats:
            cells = photons[0] * (MAX_PHOTONS + 1) + photons[1]
            fresh = np.zeros(len(cells), dtype=bool)
            fresh[np.unique(cells, return_index=True)[1]] = True
            if (again := seen[cells] | ~fresh).any():
                raise InputError(
                    f"{source.place(chunk.lines[again.argmax()], labels[0])}: repeats an earlier row's "
                    "photon numbers; give --layout histogram to add such rows, or --layout shots if a row is "
                    "one probe"
                )
            seen[cells] = True
        tally.add(photons[0], photons[1], weights)
        for index, axis in enumerate(axes):
            tops = (
                [] if chunk.or_more is None else np.unique(numbers[chunk.or_more[:, index], index]).tolist()
            )
            tally.note_top_bin(source, axis, tops)
    return tally


def require_probes(source: ColumnSource, chunk: Chunk, columns: Sequence[int], first: int) -> Integers:
    """The chunk's columns from `first` on, which must be numbers of probes."""
    if chunk.or_more is not None and chunk.or_more[:, first:].any():
        row, index = np.argwhere(chunk.or_more[:, first:])[0]
        place = source.place(chunk.lines[row], columns[first + index])
        raise InputError(f'{place}: a number of probes must be exact, not "or more"')
    return require_counts(source, Chunk(chunk.values[:, first:], chunk.lines), columns[first:], photons=False)
