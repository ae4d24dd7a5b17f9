"""Tells a TES's pulses from its noise with no calibration, also where they are clipped or badly timed.

Noise is symmetric and photon numbers are skewed, so the filter is the one whose heights are the most skewed.
It gives rates to align by. Photon numbers for a result need the filter that a calibration learns.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import gaussian_filter1d
from scipy.signal import find_peaks

from labsense.common.arrays import Floats

_MOST_POINTS, _FEWEST_TRACES, _ROUNDS, _BINS = 64, 400, 6, 240
_SIGMAS = 5.0
_NOISE_CUT = 4.0  # times the noise, where no one-photon peak shows


@dataclass(frozen=True)
class Discriminator:
    weights: Floats
    zero_v: float
    threshold_v: float

    def heights(self, points: Floats) -> Floats:
        """Each pulse's peak in volts, whichever way it points."""
        return np.asarray(points @ self.weights - self.zero_v)


def condensed(traces: NDArray[Any]) -> Floats:
    """Long traces as the means of neighbouring samples."""
    group = math.ceil(traces.shape[1] / _MOST_POINTS)
    whole = traces[:, : traces.shape[1] // group * group]
    return np.asarray(whole.reshape(len(traces), -1, group).mean(axis=2, dtype=np.float64))


def learn(points: Floats) -> Discriminator | None:
    """From condensed traces in which no photon number is commoner than zero. None if they show no pulse."""
    # The filter is judged on traces that did not shape it, since noise alone can be made to look skewed.
    first, second = points[::2], points[1::2]
    if len(points) < _FEWEST_TRACES or (trial := _most_skewed(first)) is None:
        return None
    judged = second @ trial - np.mean(second @ trial)
    if np.mean(judged**3) <= _SIGMAS * math.sqrt(6 / len(judged)) * np.mean(judged**2) ** 1.5:
        return None
    weights = _most_skewed(points)
    return None if weights is None else Discriminator(weights, *_zero_and_threshold(points @ weights))


def _most_skewed(points: Floats) -> Floats | None:
    # Without each trace's own mean, a baseline that drifts has no effect.
    shapes = points - points.mean(axis=1, keepdims=True) * (points.shape[1] > 2)
    shapes = shapes - shapes.mean(axis=0)
    if not shapes.any():
        return None
    inverse = np.linalg.pinv(shapes.T @ shapes / len(shapes), 1e-7, hermitian=True)
    heights = shapes[:, np.abs(np.mean(shapes**3, axis=0)).argmax()]
    for _ in range(_ROUNDS):
        weights = inverse @ (heights**2 @ shapes)
        heights = shapes @ weights
        if not heights.any():
            return None
        heights /= heights.std()
    pulse = heights @ (points - points.mean(axis=0))
    return np.asarray(weights * np.abs(pulse).max() / (weights @ pulse))


def _zero_and_threshold(heights: Floats) -> tuple[float, float]:
    """The lowest peak is zero photons, and the threshold lies halfway to the next."""
    low, high = np.quantile(heights, (0.0, 0.999))
    counts, edges = np.histogram(heights, _BINS, (low - 0.03 * (high - low), high + 0.03 * (high - low)))
    smooth = gaussian_filter1d(counts.astype(float), 2.0, mode="constant")
    peaks, found = find_peaks(np.pad(smooth, 1), prominence=0)
    clear = found["prominences"] > 2.5 * np.sqrt(smooth[peaks - 1])
    centres = (edges[:-1] + edges[1:])[peaks[clear] - 1] / 2
    zero = float(centres[0] if len(centres) else np.median(heights))
    if len(centres) > 1:
        return zero, float(centres[1] - zero) / 2
    return zero, _NOISE_CUT * math.sqrt(np.mean(np.square(heights[heights <= zero] - zero)))
