"""Log-likelihoods on a grid of √θ, for many trials at once. A block costs one matrix product."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.polynomial.polynomial import polyvander
from numpy.typing import NDArray

from labsense.common.arrays import Floats
from labsense.estimation.terms import Data
from labsense.physics.optics import Optics
from labsense.physics.prediction import predict
from labsense.physics.readouts import readout_of
from labsense.physics.setting import Setting

_STEPS = 96
AMPLITUDES = np.linspace(0.0, 1.0, _STEPS + 1)

# A quintic through the six nodes around the highest one locates the peak between the nodes.
_NODES = np.arange(6)
_TO_COEFFICIENTS = np.linalg.inv(polyvander(_NODES - 2.0, 5))
# Its last term must move the peak by less than this many standard errors.
_TOLERANCE = 0.05


@dataclass(frozen=True)
class Peaks:
    amplitude: Floats
    height: Floats
    is_rough: NDArray[np.bool_]  # where the grid is too coarse, and the peak only a starting point


class GridSurfaces:
    """Every quantity but θ is held at its true value."""

    def __init__(self, truth: Optics) -> None:
        self._truth = truth

    def weights(self, setting: Setting) -> Floats:
        """Statistics times these give the log-likelihood at each node, less that at the true θ."""
        readout = readout_of(setting)
        on_grid = readout.log_weights(predict(self._truth.but(theta=AMPLITUDES**2), setting))
        return (on_grid - readout.log_weights(predict(self._truth, setting))).T

    def on_grid(self, surface: Floats) -> Floats:
        return surface

    def find_peaks(self, surface: Floats, tolerance: float, *, profiled: bool) -> Peaks:
        """The global maximum of each row."""
        highest = surface.argmax(axis=1)
        first = np.clip(highest - 2, 0, _STEPS - 5)
        rows = np.arange(0, surface.size, _STEPS + 1)
        curve = _TO_COEFFICIENTS @ surface.take(rows + first + _NODES[:, None])
        slope = curve[1:] * _NODES[1:, None]
        second = slope[1:] * _NODES[1:5, None]
        offset = start = highest - first - 2.0
        low, high = start - (highest > 0), start + (highest < _STEPS)
        for _ in range(4):
            curvature = np.maximum(-_polynomial(second, offset), 1e-12)
            offset = np.clip(offset + _polynomial(slope, offset) / curvature, low, high)
        # The slope of the last term reaches 4 at the middle of the nodes and 24 at their ends.
        is_rough = np.where(start == 0, 4, 24) * np.abs(curve[5]) > _TOLERANCE * np.sqrt(curvature + 1e-4)
        offset = np.where(is_rough, start, offset)
        return Peaks((first + 2 + offset) / _STEPS, _polynomial(curve, offset), is_rough)


def quadrature_peaks(truth: Optics, data: Data) -> Peaks:
    """Homodyne data needs no grid: its mean is linear in √θ, and its variance does not depend on θ."""
    setting = replace(data.setting, signal_photons=float(np.max(data.setting.signal_photons)))
    (dark, bright, true), (variance, *_) = predict(truth.but(theta=np.array([0, 1, truth.theta])), setting).T
    probes, total, _ = data.statistics[:, 0].T
    average = total / probes
    amplitude = np.clip((average - dark) / (bright - dark), 0, 1)
    gain = (average - true) ** 2 - (average - dark - amplitude * (bright - dark)) ** 2
    return Peaks(amplitude, probes * gain / (2 * variance), np.zeros(len(probes), bool))


def _polynomial(coefficients: Floats, x: Floats) -> Floats:
    """Horner's rule in place, which takes half the time of NumPy's polyval."""
    value = coefficients[-1].copy()
    for coefficient in coefficients[-2::-1]:
        value *= x
        value += coefficient
    return value


def last_within(surface: Floats, depth: float) -> Floats:
    """The largest √θ at which each row is within `depth` of its top, to half a step of the grid."""
    within = surface >= surface.max(axis=1, keepdims=True) - depth
    return np.minimum(AMPLITUDES[::-1][within[:, ::-1].argmax(axis=1)] + 0.5 / _STEPS, 1.0)
