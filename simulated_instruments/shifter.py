"""A piezo phase shifter with no position sensor, whose travel depends on the way that it came."""

import math

import numpy as np

from labsense.common.arrays import Floats

# The play operators' half widths, which cover reversals of up to one turn evenly.
_PLAYS = (np.arange(32) + 0.5) / 32 * math.pi
# One lag for each decade of time makes a creep that is logarithmic from the first to the last.
_CREEP_SECONDS = 10.0 ** np.arange(-1, 4)


class Shifter:
    """Hysteresis follows the Prandtl–Ishlinskii model, and creep a chain of Kelvin–Voigt elements.

    With evenly spaced operators the hysteresis is Rayleigh's law: a command that goes back by u from a
    turning point moves the phase by (1 − 2h) u + 2h u²/2π. A loop over one turn is then open by the share h
    of that turn. After a step, the phase creeps on by the share `creep` of it in each decade of time.
    """

    def __init__(self, hysteresis: float, creep: float) -> None:
        self._hysteresis, self._creep = hysteresis, creep
        self._plays, self._lags = np.zeros(_PLAYS.size), np.zeros(_CREEP_SECONDS.size)
        self._travel = self._moved_at = 0.0

    def move(self, command: float, now: float) -> None:
        """The command is in radians, and the time in seconds."""
        self._lags, self._moved_at = self._lags_at(np.array(now)), now
        self._plays = np.clip(self._plays, command - _PLAYS, command + _PLAYS)
        self._travel = (1 - 2 * self._hysteresis) * command + 4 * self._hysteresis * self._plays.mean()

    def phase(self, times: Floats) -> Floats:
        """At these times, which follow the last move."""
        return self._travel + self._creep * self._lags_at(times).sum(axis=-1)

    def _lags_at(self, times: Floats) -> Floats:
        waited = np.maximum(times - self._moved_at, 0)[..., None]
        return self._travel + (self._lags - self._travel) * np.exp(-waited / _CREEP_SECONDS)
