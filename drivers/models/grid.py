"""Segments of many probe periods, cut into one trace a probe on the bench's time grid."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike, NDArray

from drivers.models.resampling import MARGIN, phase_count, resampler
from labsense.common.arrays import Floats
from labsense.pulses.counting import pulse_heights

# From this share of the grid's interval down, traces hardly depend on the interval that the scope chose.
FINE = 0.52
Rows = slice | NDArray[np.intp]
_DENSE_ENOUGH = 8  # samples in a stretch for each that is wanted
_CHUNK_SAMPLES = 1 << 18  # that stay in the processor's cache between conversion and product


@dataclass(frozen=True)
class Grid:
    """The times of a trace: `length` points from `start_s` after each clock edge."""

    start_s: float
    interval_s: float
    length: int
    period_s: float


@dataclass(frozen=True)
class Segments:
    """One channel as the scope gives it: a row of ADC codes for each trigger."""

    codes: NDArray[Any]
    gain: float  # volts = gain · code + offset
    offset: float
    interval_s: float
    origin_s: float | Floats  # from the trigger to the first sample: of all segments, or of each
    limits: tuple[float, float]  # a code at or beyond either is clipped


class Samples:
    """One trace a probe, in the order of time. Each segment gives `per_segment` probes that follow on."""

    is_interpolated = False  # from samples too coarse to leave no mark on the traces

    def __init__(self, codes: NDArray[Any], source: Segments, per_segment: int) -> None:
        self._codes, self.per_segment = codes, per_segment
        self.gain, self.offset, self.limits = source.gain, source.offset, source.limits
        self.scope_interval_s = source.interval_s

    def __len__(self) -> int:
        return len(self._codes)

    def codes_of(self, rows: Rows) -> NDArray[Any]:
        return self._codes[rows]

    def weighted_codes(self, weights: Floats) -> Floats:
        return pulse_heights(self._codes, weights)

    def weighted(self, weights: ArrayLike) -> Floats:
        """`volts @ weights`, for one filter or for a column each."""
        weights = np.asarray(weights, dtype=np.float64)
        sums = self.weighted_codes(weights * self.gain)
        sums += self.offset * weights.sum(axis=0)
        return sums

    def volts(self, rows: int | None = None) -> NDArray[np.float32]:
        return (self.codes_of(slice(rows)) * self.gain + self.offset).astype(np.float32)

    def clipped(self) -> NDArray[np.bool_]:
        low, high = self.limits
        if self._codes.min() > low and self._codes.max() < high:
            return np.zeros(len(self), bool)
        return self._any_within_traces((self._codes <= low) | (self._codes >= high))

    def _any_within_traces(self, marks: NDArray[np.bool_]) -> NDArray[np.bool_]:
        return np.asarray(marks.any(axis=1))


class _Resampled(Samples):
    """Keeps the scope's samples, and folds the resampling into whatever weights it is given."""

    def __init__(self, segments: Segments, grid: Grid, places: Floats, probes: int) -> None:
        self._resampler = resampler(_step(segments, grid), grid.length)
        self.is_interpolated = segments.interval_s > FINE * grid.interval_s
        codes = np.ascontiguousarray(segments.codes)
        super().__init__(codes, segments, places.shape[1])
        columns, phases = np.divmod(
            np.rint(places * self._resampler.phases).astype(np.int32), self._resampler.phases
        )
        columns -= self._resampler.lead
        reaches_out = (columns < 0) | (columns > codes.shape[1] - self._resampler.width)

        def of_each_probe(values: NDArray[Any]) -> NDArray[Any]:
            return np.broadcast_to(values, (len(codes), places.shape[1])).reshape(-1)[:probes]

        # Where each probe's window begins among the samples of all segments.
        self._starts = of_each_probe(columns + codes.shape[1] * np.arange(len(codes))[:, None])
        self._phases, self._reaches_out = of_each_probe(phases.astype(np.uint8)), of_each_probe(reaches_out)

    def __len__(self) -> int:
        return len(self._starts)

    def codes_of(self, rows: Rows) -> NDArray[Any]:
        probes = np.arange(*rows.indices(len(self))) if isinstance(rows, slice) else rows
        matrices = self._resampler.by_phase
        return self._fill(np.empty((len(probes), matrices[0].shape[1]), np.float32), probes, matrices)

    def weighted_codes(self, weights: Floats) -> Floats:
        matrices = self._resampler.folded(weights.reshape(len(weights), -1)).astype(np.float32)
        sums = self._fill(np.empty((len(self), matrices.shape[2]), order="F"), np.arange(len(self)), matrices)
        return sums.reshape(len(self), *weights.shape[1:])

    def _fill(self, products: NDArray[Any], probes: NDArray[np.intp], matrices: Any) -> NDArray[Any]:
        """With each probe's window times the matrix of its phase, a stretch that fits the cache at a time."""
        most, matrices = max(1, _CHUNK_SAMPLES // self._resampler.width), list(matrices)
        for done in range(0, len(probes), most):
            phases = self._phases[some := probes[done : done + most]]
            order = np.argsort(phases, kind="stable")
            windows = self._windows(some[order])
            by_phase = np.empty((len(some), products.shape[1]), np.float32)
            edges = [0, *np.cumsum(np.bincount(phases)).tolist()]
            for matrix, (first, last) in zip(matrices, pairwise(edges), strict=False):
                if last > first:
                    by_phase[first:last] = windows[first:last] @ matrix
            places = np.empty_like(order)
            places[order] = np.arange(len(order))
            products[done : done + most] = by_phase.take(places, axis=0)
        return products

    def _windows(self, probes: NDArray[np.intp]) -> NDArray[np.float32]:
        codes, width = self._codes.reshape(-1), self._resampler.width
        starts = np.clip(self._starts[probes], 0, len(codes) - width)
        first, last = starts.min(), starts.max() + width
        if first < 0 or last - first > _DENSE_ENOUGH * len(probes) * width:
            return codes[self._within_segments(probes, width)].astype(np.float32)
        # Memory is quick only when read in order, and NumPy copies one opaque item far faster than a row.
        stretch = codes[first:last].astype(np.float32)
        items: NDArray[Any] = np.ndarray(len(stretch) - width + 1, f"V{4 * width}", stretch.data, 0, (4,))
        windows = items[starts - first].view(np.float32).reshape(-1, width)
        at_edges = np.flatnonzero(self._reaches_out[probes])
        windows[at_edges] = codes[self._within_segments(probes[at_edges], width)]
        return windows

    def _within_segments(self, probes: NDArray[np.intp], width: int) -> NDArray[np.intp]:
        """The places of their windows' samples. Past a segment's edge, its last sample stands in."""
        first = (probes // self.per_segment * self._codes.shape[1])[:, None]
        return np.clip(self._starts[probes, None] + np.arange(width), first, first + self._codes.shape[1] - 1)

    def _any_within_traces(self, marks: NDArray[np.bool_]) -> NDArray[np.bool_]:
        width, points = max(1, self._resampler.width - 2 * MARGIN - 1), marks.shape[1]
        first, marked = np.arange(len(self)) // self.per_segment * points, np.flatnonzero(marks)
        low, high = (np.clip(self._starts + MARGIN + each, first, first + points) for each in (0, width))
        return np.asarray(np.searchsorted(marked, high) > np.searchsorted(marked, low))


def cut(captured: Mapping[int, Segments], grid: Grid, probes: int) -> dict[int, Samples]:
    """Up to `probes` of the traces that are whole in every channel and segment; empty if there is none.

    The clock is periodic, so the probes before the trigger count too.
    """
    first, last = -math.inf, math.inf
    for segments in captured.values():
        # Each sample stands for the half interval to either side of it.
        start_s = np.max(segments.origin_s) - 0.51 * segments.interval_s
        end_s = np.min(segments.origin_s) + (segments.codes.shape[1] - 0.49) * segments.interval_s
        first = max(first, math.ceil((start_s - grid.start_s) / grid.period_s))
        trace_end_s = grid.start_s + (grid.length - 1) * grid.interval_s
        last = min(last, math.floor((end_s - trace_end_s) / grid.period_s))
    if last < first:
        return {}
    starts_s = grid.start_s + np.arange(first, last + 1) * grid.period_s
    return {channel: _traces(segments, grid, starts_s, probes) for channel, segments in captured.items()}


def _step(segments: Segments, grid: Grid) -> float:
    """Scope samples from one point of the grid to the next. Scopes give their interval in 32 bits."""
    return float(f"{grid.interval_s / segments.interval_s:.6g}")


def _traces(segments: Segments, grid: Grid, starts_s: Floats, probes: int) -> Samples:
    places = (starts_s - np.reshape(segments.origin_s, (-1, 1))) / segments.interval_s
    starts = np.rint(places[0]).astype(np.intp)
    if _step(segments, grid) != 1 or np.abs(places - starts).max() > 0.5 / phase_count(1):
        return _Resampled(segments, grid, places, probes)
    if (np.diff(starts) == grid.length).all():
        codes = segments.codes[:, starts[0] : starts[-1] + grid.length]
    else:
        codes = sliding_window_view(segments.codes, grid.length, axis=1)[:, starts]
    traces = codes.reshape(-1, grid.length)[:probes]
    return Samples(traces, segments, len(starts))
