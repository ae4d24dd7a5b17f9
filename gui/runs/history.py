"""A run's points, thinned so that memory and drawing time do not grow with its length."""

import threading
from collections.abc import Mapping
from dataclasses import astuple

import numpy as np

from labsense.common.arrays import Floats
from labsense.records.schema import POINT_COLUMNS
from labsense.runs.result import Point

CAPACITY = 360
_STRETCHES = 120
_PROBES, _THETA = POINT_COLUMNS.index("total_probes"), POINT_COLUMNS.index("theta")


class History:
    """One thread may add while another reads. The record keeps every point."""

    def __init__(self, columns: Mapping[str, Floats] | None = None) -> None:
        self._lock = threading.Lock()
        self._rows = np.empty((CAPACITY, len(POINT_COLUMNS)))
        self._size = 0
        if columns:
            self.extend(columns)

    def __len__(self) -> int:
        return self._size

    def add(self, point: Point) -> None:
        with self._lock:
            if self._size == CAPACITY:
                self._keep(_thinned(self._rows))
            self._rows[self._size] = astuple(point)
            self._size += 1

    def extend(self, columns: Mapping[str, Floats]) -> None:
        with self._lock:
            rows = np.vstack(
                [self._rows[: self._size], np.column_stack([columns[name] for name in POINT_COLUMNS])]
            )
            self._keep(_thinned(rows) if len(rows) > CAPACITY else rows)

    def columns(self) -> dict[str, Floats]:
        """By the names of `Point`."""
        with self._lock:
            return dict(zip(POINT_COLUMNS, self._rows[: self._size].T.copy(), strict=True))

    def _keep(self, rows: Floats) -> None:
        self._size = len(rows)
        self._rows[: self._size] = rows


def _thinned(rows: Floats) -> Floats:
    """The ends, and the lowest and highest θ of each stretch, so that a brief excursion stays in sight.

    The stretches are short on both a linear and a logarithmic axis.
    """
    probes = rows[:, _PROBES]
    along = (probes / probes[-1] + np.log(probes / probes[0]) / np.log(probes[-1] / probes[0])) / 2
    stretch = (along * _STRETCHES).astype(int)
    order = np.lexsort((rows[:, _THETA], stretch))
    firsts = np.flatnonzero(np.diff(stretch[order], prepend=-1))
    return rows[np.unique([0, *order[firsts], *order[firsts - 1], len(rows) - 1])]
