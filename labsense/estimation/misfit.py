"""Goodness of fit that holds with sparse bins, and the likely cause when it fails."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import chdtrc

from labsense.common.arrays import Floats
from labsense.estimation.likelihood import Likelihood
from labsense.estimation.maximise import bounds, maximise
from labsense.estimation.uncertainty import Linearised, Uncertainty, linearise
from labsense.physics.optics import QUANTITIES
from labsense.physics.prediction import values_of
from labsense.physics.readouts import readout_of

# A test allows for a fault of this many plausible ones. Larger ones only fit the rounding of the slopes.
_UNBOUNDED = 10.0

_SUSPECTS = {name: (each.fault, each.plausible_fault) for name, each in QUANTITIES.items() if each.fault}
_UNEXPLAINED = (
    "no single fault explains it: check the receiver, the pump phase, the TES thresholds, "
    "and that idler and return are not swapped"
)


@dataclass(frozen=True)
class Misfit:
    chi_square: float
    freedom: int

    @property
    def p_value(self) -> float | None:
        """None where the data leave nothing to test."""
        return float(chdtrc(self.freedom, self.chi_square)) if self.freedom > 0 else None


def misfit(likelihood: Likelihood, names: Sequence[str], values: Floats, uncertainty: Uncertainty) -> Misfit:
    """A deviance test that allows for what was fitted, and for what the calibration leaves open."""
    parts, _ = linearise(likelihood, names, values, uncertainty)
    residuals, slopes, shifts, constraints = _standardise(parts)
    free = slopes[_is_free(names, values)]
    used = np.count_nonzero(np.any(free != 0, axis=1))
    return Misfit(_least_squares(residuals, free, shifts), residuals.size - constraints - int(used))


def worst_direction(
    likelihood: Likelihood, names: Sequence[str], values: Floats, uncertainty: Uncertainty
) -> float:
    """The least p-value of the tests that one quantity alone is off, times the number of those tests."""
    _, _, gains = _gains(likelihood, names, values, uncertainty, _UNBOUNDED)
    tested = [gain for gain in gains.values() if gain > 1e-9]
    return min(len(tested) * float(chdtrc(1, max(tested))), 1.0) if tested else 1.0


def likely_cause(
    likelihood: Likelihood, names: Sequence[str], values: Floats, uncertainty: Uncertainty
) -> str:
    """The one or two faults that would each, alone, remove the misfit."""
    before, cells, gains = _gains(likelihood, names, values, uncertainty, 1.0)
    # What is left may exceed its mean by its own scatter.
    enough = max(0.6 * (before - cells - 2 * math.sqrt(2 * cells)), 6)
    ranked = sorted(gains, key=gains.__getitem__, reverse=True)
    if gains[ranked[0]] < enough:
        # A gross fault is not linear, and may have driven θ to its bound. So fit the likeliest in full.
        gains = {
            name: before - _refitted(likelihood, names, values, uncertainty, name) for name in ranked[:4]
        }
        ranked = sorted(gains, key=gains.__getitem__, reverse=True)
    if (removed := gains[ranked[0]]) < enough:
        return _UNEXPLAINED
    likely = [name for name in ranked[:2] if gains[name] > 0.9 * removed]
    return ", or ".join(dict.fromkeys(_SUSPECTS[name][0] for name in likely))


def _refitted(
    likelihood: Likelihood, names: Sequence[str], values: Floats, uncertainty: Uncertainty, suspect: str
) -> float:
    """The χ² with the suspect fitted too, and with the price of its distance from what was stated."""
    stated = values_of(likelihood.optics, [suspect])
    start = np.concatenate([[np.clip(values[0], 0.3, 0.9)], np.maximum(values[1:], 1e-3), stated])
    best = maximise(likelihood, (*names, suspect), start[None], tolerance=0.1, steps=30)[0][0]
    left = misfit(likelihood, (*names, suspect), best, uncertainty.without([suspect])).chi_square
    return left + float((best[-1] - stated[0]) / _SUSPECTS[suspect][1]) ** 2


def _gains(
    likelihood: Likelihood, names: Sequence[str], values: Floats, uncertainty: Uncertainty, leeway: float
) -> tuple[float, int, dict[str, float]]:
    """The χ², its cells, and how far it falls if a quantity may be off by `leeway` plausible faults."""
    suspects = [name for name in _SUSPECTS if name not in names]
    point = np.concatenate([values, values_of(likelihood.optics, suspects)])
    parts, _ = linearise(likelihood, (*names, *suspects), point, Uncertainty())
    residuals, slopes, _, _ = _standardise(parts)
    known = _standardise(linearise(likelihood, names, values, uncertainty)[0])[2]
    free = slopes[: len(names)][_is_free(names, values)]
    before = _least_squares(residuals, free, known)
    gains = {
        name: before
        - _least_squares(residuals, free, np.vstack([known, leeway * _SUSPECTS[name][1] * slope]))
        for name, slope in zip(suspects, slopes[len(names) :], strict=True)
    }
    return before, residuals.size, gains


def _is_free(names: Sequence[str], values: Floats) -> NDArray[np.bool_]:
    """A quantity that the data press against its bound absorbs no misfit."""
    low, high = bounds(names)
    return (values > low + 1e-9) & (values < high - 1e-9)


def _least_squares(residuals: Floats, free: Floats, shifts: Floats) -> float:
    """min |r − free·x − shifts·u|² + |u|² over x and u."""
    free = free / (np.linalg.norm(free, axis=1, keepdims=True) + 1e-300)
    design = np.block([[free.T, shifts.T], [np.zeros((len(shifts), len(free))), np.eye(len(shifts))]])
    target = np.concatenate([residuals, np.zeros(len(shifts))])
    if design.size:
        target = target - design @ np.linalg.lstsq(design, target, rcond=1e-9)[0]
    return float(target @ target)


def _standardise(parts: Sequence[Linearised]) -> tuple[Floats, Floats, Floats, int]:
    """Unit-variance residuals, how slopes and shifts move them, and how many totals are fixed."""
    size = len(parts[0].slopes)
    rows, constraints = [np.zeros((1 + size + len(parts[0].shifts), 0))], 0
    for part in parts:
        movers = np.concatenate([part.slopes, part.shifts])
        for index, statistics in enumerate(part.group.statistics[0]):
            readout = readout_of(part.group.setting)
            *columns, fixed = readout.residuals(statistics, part.prediction[index], movers[:, index])
            rows.append(np.vstack(columns))
            constraints += fixed
    table = np.concatenate(rows, axis=1)
    return table[0], table[1 : 1 + size], table[1 + size :], constraints
