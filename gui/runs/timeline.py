"""Readings against clock time, thinned so that memory and drawing time do not grow with a run."""

import math
import threading
from collections import deque
from collections.abc import Mapping

import numpy as np

from labsense.common.arrays import Floats

CAPACITY = 800
_MOST_BREAKS = 200


class Timeline:
    """One thread may add while another reads. Thinning keeps the highs and lows of the `watched` names."""

    def __init__(self, watched: tuple[str, ...], others: tuple[str, ...] = ()) -> None:
        self._names, self._watched = ("time", *watched, *others), len(watched)
        self._lock = threading.Lock()
        self._rows = np.empty((CAPACITY, len(self._names)))
        self._size = 0
        self._breaks: deque[float] = deque(maxlen=_MOST_BREAKS)

    def __len__(self) -> int:
        return self._size

    def add(self, time: float, readings: Mapping[str, float | None]) -> None:
        row = [math.nan if (value := readings.get(name)) is None else value for name in self._names[1:]]
        with self._lock:
            if self._size == CAPACITY:
                kept = self._rows[self._worth_keeping()]
                self._size = len(kept)
                self._rows[: self._size] = kept
            self._rows[self._size] = time, *row
            self._size += 1

    def interrupt(self, time: float) -> None:
        """Nothing was measured then, so no line is drawn across it."""
        with self._lock:
            self._breaks.append(time)

    def has(self, name: str) -> bool:
        with self._lock:
            return bool(np.isfinite(self._rows[: self._size, self._names.index(name)]).any())

    def stretches(self, name: str) -> list[dict[str, Floats]]:
        """The unbroken stretches in which `name` was read, by name and with "time" in seconds since 1970."""
        with self._lock:
            rows, breaks = self._rows[: self._size], sorted(self._breaks)
            rows = rows[np.isfinite(rows[:, self._names.index(name)])]
        parts = np.split(rows, np.flatnonzero(np.diff(np.searchsorted(breaks, rows[:, 0]))) + 1)
        return [dict(zip(self._names, part.T, strict=True)) for part in parts if len(part)]

    def _worth_keeping(self) -> list[int]:
        times, spans = self._rows[:, 0], CAPACITY // (4 * self._watched)
        span = ((times - times.min()) / (np.ptp(times) or 1) * spans).astype(int)
        kept = {0, CAPACITY - 1}
        for values in self._rows.T[1 : 1 + self._watched]:
            read = np.flatnonzero(np.isfinite(values))
            order = read[np.lexsort((values[read], span[read]))]
            firsts = np.flatnonzero(np.diff(span[order], prepend=-1))
            kept.update(order[firsts], order[firsts - 1])
        return sorted(kept)
