"""What a run is expected to achieve, before it starts."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from labsense.errors import InputError
from labsense.estimation.estimate import Z_95
from labsense.estimation.expected import PROBES, Planned, evenly, expected_budget
from labsense.estimation.model import Model
from labsense.estimation.phase.tracker import LOST
from labsense.estimation.uncertainty import Uncertainty
from labsense.options.parameters import MAX_PROBES
from labsense.physics.fisher import information_matrix
from labsense.physics.setting import feels_the_phase
from labsense.strategy.dither import dither_for
from labsense.strategy.reference import Reference
from labsense.strategy.setup import TYPICAL_THETA, Setup

# An interval may be this many errors wide on one side before the error is taken to be too small.
LOPSIDED = 2.2

# The Fisher information about the phase's cosine at which a fringe shows: at the earliest, and beyond doubt.
FRINGE_GLIMPSED, FRINGE_SHOWN = 15.0, 120.0
# A run to a precision gives up once a middling θ would have this much. Its own θ is then under 0.005.
FRINGE_GIVEN_UP = 100 * FRINGE_SHOWN

# Of the pump phase, in rad rms in a million probes, where no calibration has measured it.
TYPICAL_WALK = 0.3
# The phase's mean variance over a run, over that at its end, where it stands still.
_SEARCHES = 2.0
_TRIED_THETAS = (0.01, 0.1, 0.5, 0.99)


@dataclass(frozen=True)
class Forecast:
    theta: float
    omega: float  # as commanded
    information: float  # about θ, a probe, after what is fitted with it
    systematic_by_cause: Mapping[str, float]

    @property
    def systematic(self) -> float:
        return math.hypot(*self.systematic_by_cause.values())

    def stderr(self, probes: float) -> float:
        return 1 / math.sqrt(self.information * probes)

    def probes_for(self, precision: float) -> int | None:
        """None where the systematic error alone is too large."""
        # Near θ = 0 a run goes on until the long side of its interval is short enough too.
        root = math.sqrt(self.theta)
        lopsided = 2 * root * (math.sqrt(self.theta + LOPSIDED * precision) - root) / Z_95
        room = min(precision, lopsided) ** 2 - self.systematic**2
        return math.ceil(1 / (self.information * room)) if room > 0 else None


def forecast(setup: Setup, theta: float = TYPICAL_THETA, uncertainty: Uncertainty | None = None) -> Forecast:
    """For a guess of θ in (0, 1], with the receiver tuned for it. `uncertainty` replaces the bench's."""
    model = replace(
        setup.model, optics=setup.optics.but(theta=theta), uncertainty=uncertainty or setup.uncertainty
    )
    omega = setup.tuner.at(theta) if setup.parameters.receiver.is_tuned else 0.0
    reference = setup.reference or Reference((), 0.0)
    paths = [evenly(setup.settings(omega)), evenly(reference.settings, reference.share * PROBES)]
    if setup.parameters.track_phase:
        measured = setup.calibration.phase_walk if setup.calibration else None
        walk = TYPICAL_WALK if measured is None else measured
        paths = [
            _dithered(model, each, walk, setup.typical_probes)
            if each and feels_the_phase(each[0].setting)
            else each
            for each in paths
        ]
    budget = expected_budget(model, [each for path in paths for each in path])
    return Forecast(theta, omega, 1 / (budget.stderr**2 * PROBES), budget.by_cause())


def _dithered(model: Model, design: Sequence[Planned], walk: float, probes: float) -> list[Planned]:
    """The settings at the mean fringe that a tracker holds, where its learning balances the walk."""
    settings = [each.setting for each in design]
    optics, variance = model.optics.but(phase=0.0, phase_scale=1.0), 0.03
    signs = [
        math.copysign(1, math.cos(model.optics.phase + model.optics.phase_scale * each.phase))
        for each in settings
    ]
    for _ in range(4):
        dither = dither_for(variance)
        beside = [
            replace(each, phase=math.acos(sign * math.cos(dither)))
            for each, sign in zip(settings, signs, strict=True)
        ]
        information = float(information_matrix(optics, beside, ["phase"])[0, 0]) + 1e-300
        wanted = math.sqrt(walk**2 / 1e6 / information) + _SEARCHES / (information * probes)
        variance = min(math.sqrt(variance * wanted), 2 * LOST)
    fringe = math.cos(dither_for(variance)) * math.exp(-variance / 2)
    return [each._replace(cosine=sign * fringe) for each, sign in zip(design, signs, strict=True)]


def must_end_in_an_alarm(setup: Setup, theta: float) -> bool:
    """Whether a run to a precision would, on a bench that is just as it is believed to be."""
    if setup.calibration and setup.calibration.alarms:
        return True
    if not setup.parameters.track_phase or setup.reference or not setup.tuner.at(theta):
        return False
    # With no reference, a fringe that never shows could as well mean that the beams miss each other.
    return theta / TYPICAL_THETA * FRINGE_GIVEN_UP < FRINGE_GLIMPSED


def expected_probes(setup: Setup) -> int:
    """How long a run should be at a middling θ, which sets the size of its first stage."""
    parameters = setup.parameters
    if parameters.precision is None:
        return min(parameters.window or MAX_PROBES, parameters.probe_limit)
    return min(math.ceil(1 / (forecast(setup).information * parameters.precision**2)), parameters.probe_limit)


def refuse_the_impossible(setup: Setup) -> None:
    """Raise InputError for a run that would pass the dose limit, or miss its precision whatever θ is."""
    parameters, dose = setup.parameters, setup.bench.limits.max_dose_photons
    if parameters.precision is None:
        counted = parameters.probes is not None or parameters.window is None
        if dose is not None and counted and parameters.probe_limit * setup.photons_a_probe > dose:
            raise InputError(
                f"probes: must be from 1 to {math.floor(dose / setup.photons_a_probe)} at this nS, "
                f"since limits.max_dose_photons is {dose:g}"
            )
        return
    forecasts = [forecast(setup, theta) for theta in _TRIED_THETAS]
    needs = [probes for each in forecasts if (probes := each.probes_for(parameters.precision))]
    best = min(forecasts, key=lambda each: each.systematic)
    if best.systematic >= parameters.precision:
        raise InputError(
            f"precision: must be above {best.systematic:.2g}, the least systematic error for θ from 0.01 up, "
            f"mostly from the {next(iter(best.systematic_by_cause))}; calibrate, or ask for less"
        )
    if parameters.probes is None and min(needs, default=0) > MAX_PROBES:
        raise InputError(f"precision: {parameters.precision:g} would take more than {MAX_PROBES:.0e} probes")
