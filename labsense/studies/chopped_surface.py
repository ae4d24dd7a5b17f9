"""Log-likelihoods in √θ and the squeezer's scale, for many chopped trials at once.

Each is a Chebyshev series in both, so a block costs one matrix product and a fit needs no count table.
"""

import math

import numpy as np
from numpy.polynomial.chebyshev import chebder, chebpts1, chebvander
from numpy.typing import NDArray

from labsense.common.arrays import Floats
from labsense.physics.optics import QUANTITIES, Optics
from labsense.physics.prediction import predict
from labsense.physics.readouts import readout_of
from labsense.physics.setting import Setting
from labsense.studies.surface import AMPLITUDES, Peaks

SCALE = "omega_scale"
_TERMS = 14
_NODES = chebpts1(_TERMS)
_TO_COEFFICIENTS = np.linalg.inv(chebvander(_NODES, _TERMS - 1))
# Turns the polynomials' values into those values, their slopes and their second derivatives.
_DERIVATIVES = np.concatenate(
    [np.pad(chebder(np.eye(_TERMS), order), ((0, order), (0, 0))) for order in range(3)], axis=1
)
_AT_TRUE_SCALE = chebvander(0.0, _TERMS - 1)[0]
_ON_GRID = chebvander(2 * AMPLITUDES - 1, _TERMS - 1).T
# The last terms may move the peak by this many standard errors. Those left out move it a tenth as far.
_TOLERANCE = 0.1
_MOST_STEPS = 12
_LONGEST_STEP = 0.7
_SHORT_STEP = 0.1  # taken on trust as the last


class ChoppedSurfaces:
    """The series for runs of one length: x from −1 to 1 spans √θ, and y the logarithm of the scale."""

    def __init__(self, truth: Optics, halvings: int) -> None:
        scale, quantity = float(truth.omega_scale), QUANTITIES[SCALE]
        room = np.log([scale / quantity.low, quantity.high / scale])
        self._truth, self._reach = truth, room.min() / 2**halvings
        # The edges in y at which a live fit would go on.
        self._open_edges = np.array([-1.0, 1.0])[room > self._reach * (1 + 1e-9)]

    @staticmethod
    def halvings_for(probes: int) -> int:
        """A longer run needs a closer series, and pins the scale to a narrower range that allows one."""
        return sum(probes >= length for length in (30_000, 10**7, 10**9))

    def weights(self, setting: Setting) -> Floats:
        """Statistics times these give the coefficients of the log-likelihood, less that of the truth."""
        truth, readout = self._truth, readout_of(setting)
        nodes = truth.but(
            theta=((_NODES[:, None] + 1) / 2) ** 2 + np.zeros(_TERMS),
            omega_scale=truth.omega_scale * np.exp(self._reach * _NODES) + np.zeros((_TERMS, 1)),
        )
        logs = readout.log_weights(predict(nodes, setting)) - readout.log_weights(predict(truth, setting))
        return (_TO_COEFFICIENTS @ logs.transpose(2, 0, 1) @ _TO_COEFFICIENTS.T).reshape(-1, _TERMS**2)

    def on_grid(self, series: Floats) -> Floats:
        """At each of AMPLITUDES, with the true scale."""
        return (series.reshape(-1, _TERMS) @ _AT_TRUE_SCALE).reshape(-1, _TERMS) @ _ON_GRID

    def find_peaks(self, series: Floats, tolerance: float, *, profiled: bool) -> Peaks:
        """`profiled` measures the heights from the best scale at the true θ, not from the truth."""
        start = AMPLITUDES[self.on_grid(series).argmax(axis=1)]
        series = series.reshape(-1, _TERMS, _TERMS)
        (x, y), height, is_rough = _newton(series, 2 * start - 1, tolerance, is_held=False)
        is_rough |= np.isin(y, self._open_edges)
        if profiled:
            true_x = np.full(len(series), 2 * math.sqrt(self._truth.theta) - 1)
            (_, y), at_truth, is_rough_there = _newton(series, true_x, tolerance, is_held=True)
            height, is_rough = height - at_truth, is_rough | is_rough_there | np.isin(y, self._open_edges)
        return Peaks(np.where(is_rough, start, (x + 1) / 2), height, is_rough)


def _newton(
    series: Floats, start: Floats, tolerance: float, *, is_held: bool
) -> tuple[Floats, Floats, NDArray[np.bool_]]:
    """Each maximum's (x, y) and height, and whether it was not found or the series is too short for it."""
    trials = len(series)
    points, heights, is_rough = np.stack([start, np.zeros(trials)]), np.zeros(trials), np.ones(trials, bool)
    last_terms = np.abs([series[:, -1], series[:, :, -1]]).sum(axis=-1)
    active = np.arange(trials)
    for _ in range(_MOST_STEPS):
        point = points[:, active]
        polynomials = chebvander(point.ravel(), _TERMS - 1) @ _DERIVATIVES
        along_x, along_y = polynomials.reshape(2, -1, 3, _TERMS)
        # shape[i, j] is the ith derivative in x of the jth in y.
        shape = (along_x @ series @ along_y.transpose(0, 2, 1)).transpose(1, 2, 0)
        slope = shape[(1, 0), (0, 1)]
        is_free = (np.abs(point) < 1) | (point * slope < 0)
        is_free[0] &= not is_held
        slope, second = slope * is_free, np.where(is_free, -shape[(2, 0), (0, 2)], 1.0)
        mixed = -shape[1, 1] * is_free.all(axis=0)
        is_concave = (second[0] > 0) & (second[0] * second[1] > 1.001 * mixed**2)
        second, mixed = np.abs(second) + 1e-12, mixed * is_concave
        determinant = second[0] * second[1] - mixed**2
        step = (second[::-1] * slope - mixed * slope[::-1]) / determinant
        gain = (step * slope).sum(axis=0) / 2
        # A variable that would pass its edge stops there, and the other follows only as far.
        beyond = point + step - np.clip(point + step, -1, 1)
        step += beyond[::-1] * (beyond == 0) * mixed / second - beyond
        longest = np.abs(step).max(axis=0)
        moved = point + step * (_LONGEST_STEP / np.maximum(longest, _LONGEST_STEP))
        points[:, active] = np.where(np.abs(moved) > 1 - 1e-12, np.sign(moved), moved)
        heights[active] = shape[0, 0] + gain
        is_found = is_concave & (gain <= tolerance) & ~beyond.any(axis=0) & (longest < _SHORT_STEP)
        # A polynomial's slope is about its degree times its size.
        moves = _TERMS * is_free * last_terms[:, active] * np.sqrt(second[::-1] / determinant)
        is_rough[active] = ~is_found | (moves.sum(axis=0) > _TOLERANCE)
        if is_found.all():
            break
        active, series = active[~is_found], series[~is_found]
    return points, heights, is_rough
