"""The last minute of readings, for strip charts."""

from collections.abc import Mapping

import numpy as np

from labsense.alignment.reading import Reading
from labsense.common.arrays import Floats

STRIP_S, _PAUSE_S = 60.0, 1.5


class Recent:
    """One thread may add while another reads."""

    def __init__(self) -> None:
        self._rows: tuple[tuple[float, Mapping[str, float]], ...] = ()

    def add(self, reading: Reading) -> None:
        kept = (row for row in self._rows if row[0] >= reading.time - STRIP_S)
        times = [time for time, figures in self._rows[-3:] if figures][-2:]
        # A line across a pause would show readings that nobody took.
        paused = len(times) > 1 and reading.time - times[1] > max(_PAUSE_S, 4 * (times[1] - times[0]))
        gap: list[tuple[float, Mapping[str, float]]] = [(times[1], {})] if paused else []
        self._rows = (*kept, *gap, (reading.time, reading.figures))

    def of(self, figure: str) -> tuple[Floats, Floats]:
        """Seconds after the latest reading, and the figure then: NaN where it could not be measured."""
        rows = self._rows
        times = np.array([time - rows[-1][0] for time, _ in rows])
        return times, np.array([figures.get(figure, np.nan) for _, figures in rows])
