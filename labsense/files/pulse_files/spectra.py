"""Binned pulse heights, as a multichannel analyser gives them."""

from dataclasses import dataclass

import numpy as np

from labsense.common.arrays import Floats, Integers

_MOST_BINS = 2**16
SMOOTH = 0.5


@dataclass(frozen=True, eq=False)
class Spectrum:
    heights: Floats  # of the bins
    counts: Integers


def roughness(values: Floats) -> float:
    """How much neighbours differ, as a share of how much values a little further apart do.

    It is near 1 for the heights of separate pulses, even if the light drifts, and smaller for a curve.
    """
    values = values[:_MOST_BINS] / (np.abs(values[:_MOST_BINS]).max() or 1)
    lags = [lag for lag in (3, 10, 30, min(len(values) // 50, 300)) if 1 < lag <= len(values) // 8]
    further = max((np.mean((values[lag:] - values[:-lag]) ** 2) for lag in lags), default=0)
    return float(np.mean(np.diff(values) ** 2) / further) if further else 1.0


def is_monotone(values: Floats) -> bool:
    steps = np.diff(values)
    return bool((steps >= 0).all() or (steps <= 0).all())


def looks_binned(values: Floats) -> bool:
    """Whether the values are counts that form a curve, with peaks and nearly empty bins."""
    are_counts = len(values) <= _MOST_BINS and values.min() >= 0 and not (values % 1).any()
    has_peaks = values.min() < 0.05 * values.max() and not is_monotone(values)
    return bool(are_counts and has_peaks and roughness(values) < SMOOTH)
