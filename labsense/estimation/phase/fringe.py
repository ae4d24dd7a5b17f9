"""The log-likelihood of counts as a polynomial in the cosine of the pump phase, for several √θ."""

from collections.abc import Hashable
from dataclasses import replace

import numpy as np
from numpy.polynomial.chebyshev import chebpts1
from numpy.polynomial.polynomial import polyvander

from labsense.common.arrays import Floats
from labsense.estimation.tally import pool_key
from labsense.physics.blocks import Block
from labsense.physics.optics import Optics
from labsense.physics.prediction import predict
from labsense.physics.setting import Setting

_COSINES = chebpts1(8)
_TO_COEFFICIENTS = np.linalg.inv(polyvander(_COSINES, _COSINES.size - 1))
# A count that the model all but forbids must not decide the phase.
_LEAST_CHANCE = 1e-9
_MOST_TABLES = 64


class Fringe:
    """The counts depend on the phase through its cosine alone, and smoothly."""

    def __init__(self, optics: Optics, amplitudes: Floats) -> None:
        self.optics, self.amplitudes = optics, amplitudes
        self._tables: dict[Hashable, Floats] = {}

    def coefficients(self, block: Block) -> Floats:
        """[power of the cosine, amplitude]."""
        return self._table(replace(block.setting, phase=0.0, sample_in=True)) @ block.statistics.ravel()

    def _table(self, setting: Setting) -> Floats:
        if (key := pool_key(setting)) not in self._tables:
            if len(self._tables) == _MOST_TABLES:
                self._tables.clear()
            optics = self.optics.but(theta=self.amplitudes**2, phase=np.arccos(_COSINES)[:, None])
            chances = predict(optics, setting)
            self._tables[key] = np.tensordot(_TO_COEFFICIENTS, np.log(chances + _LEAST_CHANCE), axes=1)
        return self._tables[key]


def evaluate(coefficients: Floats, cosines: Floats) -> Floats:
    """The polynomial whose coefficients lie on the first axis. The other axes broadcast."""
    total = coefficients[-1] * cosines
    for coefficient in coefficients[-2:0:-1]:
        total += coefficient
        total *= cosines
    total += coefficients[0]
    return total
