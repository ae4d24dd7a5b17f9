"""One fit of every calibration step's data, by the likelihood that runs use."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from labsense.calibration.fringe import WALKS, Visits, feels_the_phase
from labsense.calibration.goodness import goodness_of_fit
from labsense.calibration.leaks import without_leaks
from labsense.common.arrays import Floats, Integers, Value
from labsense.estimation.likelihood import Likelihood
from labsense.estimation.maximise import Prior, best_step, bounds, maximise
from labsense.estimation.misfit import Misfit
from labsense.estimation.tally import Tally
from labsense.estimation.uncertainty import Uncertainty
from labsense.physics.blocks import Block
from labsense.physics.fisher import invert
from labsense.physics.optics import QUANTITIES, Optics, Response
from labsense.physics.prediction import values_of, with_values
from labsense.physics.probes import Probe

POOR_FIT = 1e-3
# Each visit to the fringe has its own phase, and only the last check sees the ratio to the empty beam.
FITTED = tuple(name for name in QUANTITIES if name not in ("phase", "empty_beam"))
_OF_THE_FRINGE = ("phase_scale", "phase_jitter")
_START_ABOVE_ZERO = ("dark_idler", "dark_return", "background_photons")
_MODES = np.geomspace(1, 20, 9)
_BACKGROUNDS = np.geomspace(0.003, 30, 17)
# The log-likelihood that a fit may leave ungained: a step of one standard error.
_MOST_GAIN_LEFT = 0.5
_FIRST_WALK = 3.0
_ANY_PHASE = 30.0


@dataclass(frozen=True)
class BenchFit:
    optics: Optics
    uncertainty: Uncertainty
    misfit: Misfit
    converged: bool
    offsets: tuple[float, ...] = ()  # the pump phase at a setting of 0, at each visit to the fringe
    phase_walk: float | None = None

    @property
    def is_poor(self) -> bool:
        return self.misfit.p_value is not None and self.misfit.p_value < POOR_FIT

    def derived(self, quantity: Callable[[Optics], Value]) -> tuple[float, float]:
        """The value and standard uncertainty of a function of the fitted quantities."""
        names, steps = self.uncertainty.names, 1e-4 * self.uncertainty.sigmas
        values, value = values_of(self.optics, names), float(quantity(self.optics))
        moved = np.array([quantity(with_values(self.optics, names, row)) for row in values + np.diag(steps)])
        slopes = (moved - value) / steps
        return value, float(np.sqrt(slopes @ self.uncertainty.covariance @ slopes))


@dataclass(frozen=True)
class _WithVisits(Likelihood):
    """The steady settings and the fringe together. One value named "phase" follows for each visit."""

    visits: Visits
    walk: float

    def rows(self, trials: Integers) -> "_WithVisits":
        return self

    def of_counts(self, names: Sequence[str], values: Floats) -> tuple[float, Floats, Floats]:
        size = len(names) - self.visits.phases.size
        names, point, offsets = names[:size], values[:size], values[size:]
        log, gradient, curvature = self.visits.local_shape(self.optics, names, point, offsets, self.walk)
        # The steady settings do not feel the fringe's quantities, and go faster without their slopes.
        felt = [index for index, name in enumerate(names) if name not in _OF_THE_FRINGE]
        steady = super().local_shape([names[index] for index in felt], point[None, felt], 0)
        gradient[felt] += steady[1][0]
        curvature[np.ix_(felt, felt)] += steady[2][0]
        return log + steady[0][0], gradient, curvature

    def local_shape(self, names: Sequence[str], values: Floats, held: int) -> tuple[Floats, Floats, Floats]:
        log, gradient, curvature = self.of_counts(names, values[0])
        steps = self.visits.increments / self.walk
        size = steps.shape[1]
        strides = steps @ values[0, -size:]
        gradient[-size:] -= steps.T @ strides
        curvature[-size:, -size:] += steps.T @ steps
        return np.array([log - strides @ strides / 2]), gradient[None], curvature[None]


def fit_bench(
    nominal: Optics,
    blocks: Sequence[Block],
    start: Optics | None = None,
    taken: Mapping[str, float] | None = None,
    tolerance: float = 0.01,
) -> BenchFit:
    """Fits every quantity that these blocks depend on.

    Those in `taken` keep their nominal values, and the uncertainty given there spreads to the rest.
    """
    taken = taken or {}
    blocks, repeated = without_leaks(blocks)
    steady = Tally(_with_half_counts([each for each in blocks if not feels_the_phase(each.setting)]))
    likelihood, visits = steady.likelihood(nominal), Visits.among(blocks)
    start = start or _scanned(likelihood, nominal, "modes" in taken)
    start = start.but(**{name: max(getattr(start, name), 1e-4) for name in _START_ABOVE_ZERO})
    seen = np.diag(likelihood.local_shape(FITTED, values_of(start, FITTED)[None], 0)[2][0])
    shared = tuple(
        name
        for name, size in zip(FITTED, seen, strict=True)
        if size * QUANTITIES[name].prior ** 2 > 1e-2 or (visits and name in _OF_THE_FRINGE)
    )
    offsets = np.zeros(0)
    if visits:
        scale, offsets = visits.first_guess(start)
        start = start.but(phase_scale=scale)
        likelihood = _WithVisits(nominal, likelihood.groups, visits, _FIRST_WALK)
    names = (*shared, *["phase"] * offsets.size)
    prior = _prior(nominal, shared, offsets, sum(block.probes for block in blocks))
    pinned = replace(prior, sigma=np.where(np.isin(names, list(taken)), 1e-6, prior.sigma))
    best = np.clip(np.concatenate([values_of(start, shared), offsets]), *bounds(names))

    def maximised(point: Floats, tolerance: float) -> Floats:
        return maximise(likelihood, names, point[None], prior=pinned, tolerance=tolerance, steps=150)[0][0]

    def with_prior(gradient: Floats, curvature: Floats, prior: Prior) -> tuple[Floats, Floats]:
        return gradient - (best - prior.mean) / prior.sigma**2, curvature + np.diag(prior.sigma**-2.0)

    walk = None
    if isinstance(likelihood, _WithVisits):
        best = maximised(best, 1.0)
        shape = with_prior(*likelihood.of_counts(names, best)[1:], pinned)
        walk = likelihood.visits.likeliest_walk(best[len(shared) :], *shape)
        likelihood = replace(likelihood, walk=walk)
    best = maximised(best, tolerance)
    gradient, curvature = (each[0] for each in likelihood.local_shape(names, best[None], 0)[1:])
    slope, bend = with_prior(gradient, curvature, pinned)
    converged = best_step(names, best[None], slope[None], bend[None], prior.lowest)[1][0] < _MOST_GAIN_LEFT

    free = [index for index, name in enumerate(names) if name not in taken]
    covariance = np.zeros_like(bend)
    covariance[np.ix_(free, free)] = invert(bend[np.ix_(free, free)])
    for name in taken.keys() & set(names):
        index = names.index(name)
        following = np.eye(len(names))[index] - covariance @ curvature[index]
        covariance += np.outer(following, following) * max(taken[name], 1e-4) ** 2
    if repeated and "homodyne_offset" in names:
        following = covariance[index := names.index("homodyne_offset")]
        covariance = covariance + np.outer(following, following) * repeated / following[index]
    fitted, offsets = with_values(nominal, shared, best[: len(shared)]), best[len(shared) :]
    fitted = fitted.but(**{name: float(getattr(fitted, name)) for name in shared})
    low, high = bounds(shared)
    inside = np.count_nonzero((best[: len(shared)] > low + 1e-9) & (best[: len(shared)] < high - 1e-9))
    fringe = (visits, offsets, walk) if visits and walk else None
    test = goodness_of_fit(steady.likelihood(fitted), fringe, int(inside))
    if test.p_value is not None and test.p_value < POOR_FIT:
        # The Birge ratio: errors grow until they would explain the scatter.
        covariance *= test.chi_square / test.freedom
    # The phase that is kept is the last visit's, and is no surer than the visits agree.
    kept = [*range(len(shared)), *([-1] if visits else [])]
    covariance = covariance[np.ix_(kept, kept)]
    if visits:
        fitted = fitted.but(phase=float(_wrapped(offsets[-1])))
        covariance[-1, -1] += np.mean(_wrapped(offsets - offsets[-1]) ** 2)
    uncertainty = Uncertainty(tuple(names[index] for index in kept), (covariance + covariance.T) / 2)
    steady_phase = walk == WALKS[0]
    return BenchFit(
        fitted, uncertainty, test, bool(converged), tuple(offsets.tolist()), 0.0 if steady_phase else walk
    )


def _wrapped(phase: Floats) -> Floats:
    return (phase + np.pi) % (2 * np.pi) - np.pi


def _scanned(likelihood: Likelihood, nominal: Optics, keep_modes: bool) -> Optics:
    """Modes and background both brighten the return beam, and a climb from far off confuses them."""
    names = ("modes", "background_photons")
    grid = np.meshgrid([nominal.modes] if keep_modes else _MODES, _BACKGROUNDS)
    points = np.vstack([values_of(nominal, names), np.column_stack([each.ravel() for each in grid])])
    lit = nominal.but(dark_idler=max(nominal.dark_idler, 1e-4), dark_return=max(nominal.dark_return, 1e-4))
    return with_values(nominal, names, points[np.argmax(replace(likelihood, optics=lit).log(names, points))])


def _prior(nominal: Optics, names: Sequence[str], offsets: Floats, probes: int) -> Prior:
    # Below half a count in all the probes nothing is measured, and a climb could not find its way back.
    faintest = 0.25 / probes
    lowest = {
        "background_photons": faintest,
        "dark_idler": faintest - _misread_zeros(nominal.idler_response),
        "dark_return": faintest - _misread_zeros(nominal.return_response),
    }
    return Prior(
        np.concatenate([values_of(nominal, names), offsets]),
        np.array([*(QUANTITIES[name].prior for name in names), *[_ANY_PHASE] * offsets.size]),
        np.array([*(lowest.get(name, -np.inf) for name in names), *[-np.inf] * offsets.size]),
    )


def _misread_zeros(response: Response) -> float:
    """Dark counts may cancel most misread zeros of the confusion matrix, but no chance may go negative."""
    return 0.0 if response.confusion is None else 0.9 * response.confusion[0][1]


def _with_half_counts(blocks: Sequence[Block]) -> list[Block]:
    """Adds Jeffreys' half count in the dark, so that seeing none gives a small rate and not a sure zero."""
    for index, block in enumerate(blocks):
        setting = block.setting
        if setting.return_blocked and setting.probe is Probe.NONE and block.histogram is not None:
            table = block.statistics.copy()
            table[1:2, 0] += 0.5
            table[0, 1:2] += 0.5
            return [*blocks[:index], replace(block, statistics=table), *blocks[index + 1 :]]
    return list(blocks)
