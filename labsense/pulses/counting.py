"""The live path: a block of digitised traces to photon numbers, at the speed of memory."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from labsense.common.arrays import Floats
from labsense.errors import InputError

# A chunk of this many samples stays in the processor's cache between conversion and product.
_CHUNK_SAMPLES = 1 << 16


def pulse_heights(
    samples: NDArray[Any], weights: ArrayLike, gain: float = 1.0, offset: float = 0.0
) -> Floats:
    """`weights · volts` for each row of `samples`, where volts = gain · sample + offset.

    Several filters, as the columns of `weights`, give a column each in one pass over the samples.
    """
    weights = np.asarray(weights, dtype=np.float64)
    if samples.ndim != 2 or weights.shape[:1] != samples.shape[1:]:
        raise InputError(
            f"the pulse filter has {len(weights)} weights, but the traces have shape {samples.shape}"
        )
    if samples.dtype.kind == "f" or samples.dtype.itemsize > 2:
        sums = samples @ weights
    else:
        sums = _weighted_codes(samples, weights)
    if (gain, offset) != (1, 0):
        sums *= gain
        sums += offset * weights.sum(axis=0)
    return sums


def _weighted_codes(codes: NDArray[Any], weights: Floats) -> Floats:
    """`codes @ weights` in single precision, which holds any 16-bit code exactly.

    Rounding grows with the size of the terms, so a typical code is taken off first and put back
    in double precision: a small pulse on a large offset keeps its digits.
    """
    count, length = codes.shape
    scale = np.abs(weights).max(initial=0.0)
    if not count or not scale:
        return np.zeros((count, *weights.shape[1:]))
    pedestal = np.float32(codes[0, 0])
    unit_weights = (weights / scale).astype(np.float32)
    rows = max(1, _CHUNK_SAMPLES // length)
    buffer = np.empty((min(rows, count), length), np.float32)
    sums = np.empty((count, *weights.shape[1:]), np.float32)
    for start in range(0, count, rows):
        chunk = buffer[: count - start]
        chunk[...] = codes[start : start + rows]
        chunk -= pedestal
        np.matmul(chunk, unit_weights, out=sums[start : start + rows])
    # With each filter's sums side by side in memory, all later arithmetic runs along long rows.
    heights = np.multiply(sums, np.float64(scale), order="F")
    heights += float(pedestal) * weights.sum(axis=0)
    return heights


def photon_numbers(heights: Floats, thresholds: ArrayLike) -> NDArray[np.uint8]:
    """How many of the ascending `thresholds` lie below each height."""
    # One pass a threshold beats a binary search, whose branches are unpredictable.
    numbers = np.zeros(len(heights), np.uint8)
    for threshold in np.asarray(thresholds, dtype=np.float64):
        numbers += (heights > threshold).view(np.uint8)
    return numbers


def count_photons(
    samples: NDArray[Any], weights: ArrayLike, thresholds: ArrayLike, gain: float = 1.0, offset: float = 0.0
) -> NDArray[np.uint8]:
    """The photon number of each row of `samples`: ADC codes, or volts with the default gain and offset."""
    return photon_numbers(pulse_heights(samples, weights, gain, offset), thresholds)
