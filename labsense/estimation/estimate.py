"""The maximum-likelihood θ with its error budget and intervals."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from labsense.common.arrays import Floats
from labsense.estimation.likelihood import Likelihood
from labsense.estimation.profile import Profile
from labsense.estimation.uncertainty import Uncertainty, linearise
from labsense.physics.fisher import invert
from labsense.physics.optics import Optics
from labsense.physics.prediction import values_of, with_values

Z_95 = 1.959963984540054
# No quantity confined to [0, 1] scatters by more.
_LARGEST_ERROR = 0.5
# The share of the information that is left, at the least, once the phase's path is integrated out.
_LEAST_INFORMATION = 0.2


@dataclass(frozen=True)
class Estimate:
    theta: float
    stderr: float
    theta_for_errors: float  # θ itself, except near 0 or 1
    systematic_by_cause: Mapping[str, float]
    interval: tuple[float, float]
    anytime_interval: tuple[float, float]
    fitted: Mapping[str, tuple[float, float]]  # the value and standard error of what was fitted with θ
    profile: Profile
    uncertainty: Uncertainty  # of what was not fitted
    allowances: Mapping[str, float]  # the further errors that the budget was given, relative to θ

    @property
    def systematic(self) -> float:
        return math.hypot(*self.systematic_by_cause.values())

    @property
    def error(self) -> float:
        return math.hypot(self.stderr, self.systematic)

    @property
    def optics(self) -> Optics:
        return with_values(self.profile.likelihood.optics, self.profile.names, self.profile.best)


@dataclass(frozen=True)
class Budget:
    """Errors in √θ and the quantities fitted with it, at one point."""

    amplitude: float
    covariance: Floats
    shifts: Floats  # of √θ, by each independent error of the bench
    causes: Sequence[str]

    @property
    def sigma(self) -> float:
        return math.sqrt(self.covariance[0, 0])

    @property
    def stderr(self) -> float:
        return 2 * self.amplitude * self.sigma

    def by_cause(self) -> dict[str, float]:
        """The systematic errors in θ, largest first. They add in quadrature."""
        errors: dict[str, float] = {}
        for cause, shift in zip(self.causes, self.shifts, strict=True):
            errors[cause] = math.hypot(errors.get(cause, 0.0), 2 * self.amplitude * shift)
        return {cause: size for cause, size in sorted(errors.items(), key=lambda e: -e[1]) if size > 1e-9}


def error_budget(
    likelihood: Likelihood,
    names: Sequence[str],
    values: Floats,
    uncertainty: Uncertainty,
    allowances: Mapping[str, float] | None = None,
) -> Budget:
    """`allowances` are further errors by their cause, each relative to θ."""
    allowances = allowances or {}
    parts, causes = linearise(likelihood, names, values, uncertainty)
    information = np.sum([part.overlap(part.slopes) for part in parts], axis=0)
    pulls = np.sum([part.overlap(part.shifts) for part in parts], axis=0)
    covariance = invert(information)
    shifts = np.append(covariance[0] @ pulls, values[0] / 2 * np.array(list(allowances.values())))
    for correction in likelihood.corrections:
        _, _, (bend,), (direction,) = correction.at(likelihood.optics, names, values[None])
        most = (1 - _LEAST_INFORMATION) / (direction @ covariance @ direction + 1e-300)
        information -= min(bend, most) * np.outer(direction, direction)
        covariance = invert(information)
    return Budget(float(values[0]), covariance, shifts, [*causes, *allowances])


def estimate(
    likelihood: Likelihood,
    fitted: Sequence[str],
    uncertainty: Uncertainty,
    allowances: Mapping[str, float] | None = None,
    near: Floats | None = None,
) -> Estimate:
    """Fit θ and the named quantities. `uncertainty` is that of the quantities that are not fitted."""
    profile = Profile(likelihood, fitted, near)

    def budget_at(amplitude: float) -> Budget:
        values = np.array([amplitude, *profile.best[1:]])
        return error_budget(likelihood, profile.names, values, uncertainty, allowances)

    best = float(profile.best[0])
    budget = budget_at(min(max(best, 1e-3), 1 - 1e-6))
    # The likelihood ratio is widened as a normal error would be by the systematic one.
    widening = Z_95 * float(np.linalg.norm(budget.shifts)) / budget.sigma
    levels = [math.hypot(Z_95, widening), math.sqrt(2 * _anytime_depth(profile, budget)) + widening]
    ordinary, anytime = profile.intervals([level**2 / 2 for level in levels], budget.covariance)
    if likelihood.corrections:
        # Data that press against 0 or 1 give a steep likelihood there, but a wrong phase presses too.
        spread = math.hypot(budget.sigma, *budget.shifts)
        least = np.clip([best - spread, best + spread], 0, 1)
        ordinary, anytime = (
            np.array([min(low, least[0]), max(high, least[1])]) for low, high in (ordinary, anytime)
        )
    # At θ = 0, and at θ = 1 in the dark, the information diverges. Take it from inside the interval.
    reach = Z_95 / levels[0]
    low, high = best + reach * (ordinary - best)
    inner = float(min(max(best, high / 2, 1e-9), (1 + low) / 2, 1 - 1e-12))
    if inner != budget.amplitude:
        budget = budget_at(inner)
    # A systematic error in √θ would vanish from θ at θ = 0, so it too comes from inside its own interval.
    wide = budget_at(ordinary[1] / 2) if widening and ordinary[1] / 2 > inner else budget
    errors = np.sqrt(np.diag(budget.covariance))
    return Estimate(
        theta=best**2,
        stderr=min(budget.stderr, _LARGEST_ERROR),
        theta_for_errors=budget.amplitude**2,
        systematic_by_cause={cause: min(size, _LARGEST_ERROR) for cause, size in wide.by_cause().items()},
        interval=(float(ordinary[0] ** 2), float(ordinary[1] ** 2)),
        anytime_interval=(float(anytime[0] ** 2), float(anytime[1] ** 2)),
        fitted={name: (float(profile.best[i]), float(errors[i])) for i, name in enumerate(fitted, start=1)},
        profile=profile,
        uncertainty=uncertainty,
        allowances=allowances or {},
    )


def _anytime_depth(profile: Profile, budget: Budget) -> float:
    """How far below its maximum the likelihood may fall before the mixture ratio passes 20.

    By Ville's inequality that happens to the true θ, at any time in a run, with a chance under 5%.
    The mixture is over a uniform √θ and, for each other fitted quantity, a Cauchy law about its
    stated value. Its integral is taken by Laplace's method, with half the mass lost at each bound.
    """
    stated = values_of(profile.likelihood.optics, profile.names)
    width = np.maximum(stated / 2, 0.1)
    density = 1 / (np.pi * width * (1 + ((profile.best - stated) / width) ** 2))
    density[0] = 1.0
    # Conditional errors never exceed the Cholesky factors, so the interval errs on the wide side.
    conditional = 1 / np.sqrt(np.diag(invert(budget.covariance)))
    mass = 0.5 * np.minimum(math.sqrt(2 * math.pi) * conditional * density, 1.0)
    return math.log(20) - float(np.log(mass).sum())
