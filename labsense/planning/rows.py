"""What one receiver attains on a bench, and what each of the bench's flaws costs it."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from scipy.optimize import brentq

from labsense.common.arrays import Value
from labsense.estimation.expected import laser_variance
from labsense.options.parameters import MAX_RESOLUTION
from labsense.physics.bounds import amplifier_gain, squeezing_db, upper_bound
from labsense.physics.fisher import fisher_information
from labsense.physics.optics import QUANTITIES, Response
from labsense.planning.case import Case
from labsense.runs.pace import measured_rate_hz
from labsense.strategy.forecast import forecast
from labsense.strategy.setup import Setup
from labsense.strategy.tuning import tuned_omega

_ENOUGH_SHARE = 0.99
_FLAWS = (
    "eta_idler", "det_idler", "eta_return", "det_return", "dark_idler", "dark_return",
    "overlap", "phase_jitter", "stray_gain", "stray_background", "diode_noise", "demodulation",
)  # fmt: skip
_WORTH_LISTING = 0.005
_LEAST = 1e-3


@dataclass(frozen=True, kw_only=True)
class PlanRow:
    """What one receiver attains on a bench. A figure that does not apply is None.

    Attributes
    ----------
    unavailable : str or None
        Why the bench cannot run this receiver. All its figures are then None.
    photons_per_probe : float
        The mean signal photons in a probe.
    fisher, fisher_in_run : float
        Information a probe with nB and the phase known; and in a run, which must find them.
    advantage_in_run : float
        The gain: a laser's bound on this bench, for as many photons, over a run's statistical variance.
    advantage : float
        That ratio with nB, the phase and the losses known, which a run on a real bench does not reach.
    share_of_bound : float
        `fisher` over the most that any probe of as many photons gives.
    systematic : float
        The systematic standard error of θ.
    systematic_by_cause : dict of str to float
        Its parts, which add in quadrature.
    probes, photons, seconds : float
        What the wanted precision takes. None where the systematic error is too large.
    laser_photons : float
        What it takes a laser at its bound.
    reference_share : float
        The probes that bypass the sample, for each one on it. They are in `seconds`.
    measured_rate_hz : float
        The probe rate behind `seconds`, where `labsense check` has measured one.
    omega, squeezing_db, gain : float
        The best squeezing ω, in dB too, and the OPA's G.
    pump_settings : dict of str to float
        What the instruments are told for it.
    resolution_needed : int
        The photon-number resolution that keeps 99% of what an unlimited one gives.
    click_share : float
        The share of that information that click detectors keep.

    Examples
    --------
    >>> row = labsense.plan(0.5).receivers["squeezer"]
    >>> round(row.advantage_in_run, 2)
    1.99
    """

    unavailable: str | None = None
    photons_per_probe: float | None = None
    fisher: float | None = None
    fisher_in_run: float | None = None
    advantage: float | None = None
    advantage_in_run: float | None = None
    share_of_bound: float | None = None
    systematic: float | None = None
    systematic_by_cause: Mapping[str, float] = field(default_factory=dict)
    probes: int | None = None
    photons: float | None = None
    seconds: float | None = None
    laser_photons: float | None = None
    reference_share: float | None = None
    measured_rate_hz: float | None = None
    omega: float | None = None
    squeezing_db: float | None = None
    gain: float | None = None
    pump_settings: Mapping[str, float] = field(default_factory=dict)
    resolution_needed: int | None = None
    click_share: float | None = None


def run_row(case: Case, setup: Setup) -> PlanRow:
    """Only what a run takes and gives."""
    expected, precision = forecast(setup, case.theta), case.asked.precision
    assert precision
    probes, photons = expected.probes_for(precision), setup.calibrated_photons
    laser = replace(expected, information=1 / expected.laser_variance, systematic_by_cause={})
    measured_hz = None if case.probe_rate_hz else measured_rate_hz(setup.bench, setup.settings()[0].detection)
    rate = case.probe_rate_hz or measured_hz or setup.bench.probe_rate_hz
    return PlanRow(
        photons_per_probe=photons,
        fisher_in_run=expected.information,
        advantage_in_run=expected.advantage,
        systematic=expected.systematic,
        systematic_by_cause=expected.systematic_by_cause,
        probes=probes,
        photons=probes and probes * photons,
        seconds=probes and probes * (1 + expected.reference_share) / rate,
        laser_photons=(laser.probes_for(precision) or 0) * photons,
        reference_share=expected.reference_share,
        measured_rate_hz=measured_hz,
    )


def plan_row(case: Case, setup: Setup) -> PlanRow:
    theta, receiver, photons = case.theta, setup.parameters.receiver, setup.calibrated_photons
    optics, commanded = setup.optics.but(theta=theta), _planned_omega(setup, theta)
    settings = setup.settings(commanded)
    fisher = float(fisher_information(optics, settings, _beside_background(setup)))
    omega = float(optics.actual_omega(commanded)) if receiver.is_tuned else None
    is_counted = setup.detection.counts_idler or setup.detection.counts_return
    needed, click_share = _resolution(setup, theta, commanded) if is_counted else (None, None)
    return replace(
        run_row(case, setup),
        fisher=fisher,
        advantage=1.0 if receiver.is_classical else fisher * laser_variance(optics, photons),
        share_of_bound=float(fisher / photons / upper_bound(theta, 1.0, optics.background_photons)),
        omega=omega,
        squeezing_db=omega and float(squeezing_db(omega)),
        gain=float(amplifier_gain(omega)) if omega is not None and receiver.design.reports_gain else None,
        pump_settings=setup.bench.pump_settings(settings[0]),
        resolution_needed=needed,
        click_share=click_share,
    )


def _planned_omega(setup: Setup, theta: float, **changes: Value | Response) -> float:
    """The commanded ω for a known nB, on the bench with these changes to its optics."""
    if not setup.parameters.receiver.is_tuned:
        return 0.0
    optics = setup.optics.but(theta=theta, **changes)
    return tuned_omega(optics, setup.settings, setup.omega_range, _beside_background(setup))


def _beside_background(setup: Setup) -> list[str]:
    return [name for name in setup.fitted if name != "background_photons"]


def _resolution(setup: Setup, theta: float, omega: float) -> tuple[int | None, float]:
    def resolving(top: int) -> dict[str, Response]:
        return {"idler_response": Response(top), "return_response": Response(top)}

    def information(top: int, omega: float) -> float:
        optics = setup.optics.but(theta=theta, **resolving(top))
        return float(fisher_information(optics, setup.settings(omega), _beside_background(setup)))

    unlimited = information(2 * MAX_RESOLUTION, omega)
    clicks = information(1, _planned_omega(setup, theta, **resolving(1))) / unlimited
    tops = range(1, MAX_RESOLUTION + 1)
    enough = (top for top in tops if information(top, omega) >= _ENOUGH_SHARE * unlimited)
    return 1 if clicks >= _ENOUGH_SHARE else next(enough, None), min(clicks, 1.0)


def flaw_costs(setup: Setup, theta: float) -> dict[str, float]:
    """For each flaw, the share of the probes that mending it alone would save, largest first."""
    present = _information(setup, theta)
    flawed = [name for name in _FLAWS if getattr(setup.optics, name) != QUANTITIES[name].ideal]
    costs = {
        name: 1 - present / _information(setup, theta, **{name: QUANTITIES[name].ideal}) for name in flawed
    }
    return {name: cost for name, cost in sorted(costs.items(), key=lambda e: -e[1]) if cost > _WORTH_LISTING}


def safeguard_costs(case: Case, setup: Setup, row: PlanRow) -> dict[str, float]:
    """For each safeguard, the share of the probes that a run without it would save."""
    receiver = setup.parameters.receiver
    without: dict[str, dict[str, Any]] = {
        "track_phase": {"track_phase": False},
        "reference": {"reference_share": 0},
    }
    return {
        name: 1
        - (row.fisher_in_run or 0)
        / forecast(case.setup(receiver=receiver, **options), case.theta).information
        for name, options in without.items()
        if getattr(setup.parameters, name)
    }


def known_gain_reaches(setup: Setup, theta: float, name: str, start: float, factor: float) -> float | None:
    """The value at which the re-tuned receiver has `factor` times the information that it has at `start`."""
    wanted = factor * _information(setup, theta, **{name: start})

    def lead(value: float) -> float:
        return _information(setup, theta, **{name: value}) / wanted - 1

    if lead(1.0) <= 0:
        return None
    return 0.0 if lead(_LEAST) > 0 else float(brentq(lead, _LEAST, 1.0, xtol=1e-4))


def _information(setup: Setup, theta: float, **changes: float) -> float:
    settings = setup.settings(_planned_omega(setup, theta, **changes))
    optics = setup.optics.but(theta=theta, **changes)
    return float(fisher_information(optics, settings, _beside_background(setup)))
