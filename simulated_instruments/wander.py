"""The motion of the pump phase, against the number of probes."""

from collections.abc import Callable

import numpy as np

from labsense.common.arrays import Floats

_STEP = 16  # probes between the knots of a random walk
_STEPS_A_PIECE = 4096


class RandomWalk:
    """Each piece has random numbers of its own, so the path is the same however it is asked for."""

    def __init__(
        self, rms_a_million: float, rng_for: Callable[[int], np.random.Generator], start: int
    ) -> None:
        self._step_rms = rms_a_million * np.sqrt(_STEP / 1e6)
        self._rng_for, self._start = rng_for, start
        # A resumed run finds that the phase went on moving without it.
        self._levels = [float(rng_for(0).uniform(-np.pi, np.pi)) if start else 0.0]
        self._latest = -1, np.zeros(0)

    def over(self, first: int, probes: int) -> Floats:
        """The phase of each of these probes."""
        times = (first - self._start + np.arange(probes)) / _STEP
        low, high = int(times[0]) // _STEPS_A_PIECE, int(times[-1]) // _STEPS_A_PIECE
        while len(self._levels) <= low:
            self._piece(len(self._levels) - 1)
        knots = np.concatenate([[self._levels[low]], *(self._piece(each) for each in range(low, high + 1))])
        return np.interp(times, low * _STEPS_A_PIECE + np.arange(knots.size), knots)

    def _piece(self, number: int) -> Floats:
        if self._latest[0] != number:
            steps = self._rng_for(number + 1).normal(0, self._step_rms, _STEPS_A_PIECE)
            self._latest = number, self._levels[number] + np.cumsum(steps)
        if len(self._levels) == number + 1:
            self._levels.append(float(self._latest[1][-1]))
        return self._latest[1]


class Hops:
    """Jumps to a random phase at random times, as a laser's mode hop or a knock on the table gives."""

    def __init__(self, hops_a_million: float, rng: np.random.Generator, start: int) -> None:
        self._spacing, self._rng = 1e6 / hops_a_million, rng
        self._times, self._phases = [float(start)], [0.0]

    def over(self, first: int, probes: int) -> Floats:
        """The phase of each of these probes."""
        while self._times[-1] < first + probes:
            self._times.append(self._times[-1] + self._rng.exponential(self._spacing))
            self._phases.append(self._rng.uniform(-np.pi, np.pi))
        return np.take(self._phases, np.searchsorted(self._times, first + np.arange(probes), "right") - 1)
