"""What each of a bench's flaws costs a receiver, and how bad one may get before a laser does as well."""

from collections.abc import Mapping

from scipy.optimize import brentq

from labsense.estimation.expected import laser_variance
from labsense.physics.fisher import fisher_information
from labsense.physics.optics import QUANTITIES
from labsense.planning.rows import beside_background, planned_omega
from labsense.strategy.forecast import forecast
from labsense.strategy.setup import Setup

_FLAWS = (
    "eta_idler", "det_idler", "eta_return", "det_return", "dark_idler", "dark_return",
    "overlap", "phase_jitter", "stray_gain", "stray_background",
)  # fmt: skip
_WORTH_LISTING = 0.005
_LEAST = 1e-3


def flaw_costs(setup: Setup, theta: float) -> dict[str, float]:
    """For each flaw, the share of the probes that mending it alone would save, largest first."""
    present = _information(setup, theta)
    flawed = [name for name in _FLAWS if getattr(setup.optics, name) != QUANTITIES[name].ideal]
    costs = {
        name: 1 - present / _information(setup, theta, **{name: QUANTITIES[name].ideal}) for name in flawed
    }
    return {name: cost for name, cost in sorted(costs.items(), key=lambda e: -e[1]) if cost > _WORTH_LISTING}


def safeguard_costs(setup: Setup, without: Mapping[str, Setup], theta: float) -> dict[str, float]:
    """For each safeguard, the share of the probes that the setup without it would save."""
    present = forecast(setup, theta).information
    return {name: 1 - present / forecast(other, theta).information for name, other in without.items()}


def break_even(setup: Setup, theta: float, name: str) -> float | None:
    """The value of a transmission or the overlap at which the re-tuned receiver only matches a laser."""
    laser = laser_variance(setup.optics.but(theta=theta), setup.photons_a_probe)

    def lead(value: float) -> float:
        return _information(setup, theta, **{name: value}) * laser - 1

    if lead(1.0) <= 0:
        return None
    return 0.0 if lead(_LEAST) > 0 else float(brentq(lead, _LEAST, 1.0, xtol=1e-4))


def _information(setup: Setup, theta: float, **changes: float) -> float:
    settings = setup.settings(planned_omega(setup, theta, **changes))
    optics = setup.optics.but(theta=theta, **changes)
    return float(fisher_information(optics, settings, beside_background(setup)))
