"""Chopping, phase tracking and the reference: on wherever the bench is not declared exact."""

from dataclasses import dataclass, replace
from typing import Any

from labsense.bench import Bench
from labsense.calibration.file import Calibration
from labsense.errors import InputError
from labsense.options.parameters import OPTIONS, Parameters
from labsense.physics.receivers import Receiver


@dataclass(frozen=True)
class _Safeguard:
    guards: tuple[str, ...]  # the quantities whose error it removes
    trusted: str  # the warning of a run without it


_SAFEGUARDS = {
    "chop": _Safeguard(
        ("omega_scale", "omega_exponent"),
        "Chopping is off, so θ trusts that the receiver's squeezing ω is as calibrated or stated. "
        "An error of 1% in ω can move θ by several per cent.",
    ),
    "track_phase": _Safeguard(
        ("phase",),
        "Phase tracking is off, so θ trusts that neither the sample nor time has shifted the pump phase. "
        "A shift φ reads as θ cos² φ, and no alarm can see it.",
    ),
    "reference": _Safeguard(
        ("eta_return",),
        "The reference is off, so θ trusts that the return path loses as much as calibrated or stated.",
    ),
}
_TRUSTS_THE_BYPASS = (
    "The empty holder was not measured, so θ trusts that the switch's bypass loses just as much as the path "
    "through the holder. Run labsense calibrate --empty-holder."
)


def with_safeguards(
    parameters: Parameters, bench: Bench, calibration: Calibration | None = None
) -> Parameters:
    """The parameters with each of these options decided."""
    name = "reference"
    if parameters.reference_share is not None:
        name, parameters = "reference_share", replace(parameters, reference=parameters.reference_share > 0)
    if parameters.reference and not bench.can_move_sample:
        raise InputError(f"{name}: bench {bench.name!r} has no [switch] with a sample_slot")
    if parameters.track_phase and not has_phase(parameters.receiver, bench):
        raise InputError(
            "track_phase: applies to a laser only where the phase shifter steers it; see homodyne.steered"
        )
    undecided = [name for name in _SAFEGUARDS if getattr(parameters, name) is None]
    decided: dict[str, Any] = {name: _is_needed(name, parameters, bench, calibration) for name in undecided}
    return replace(parameters, **decided)


def has_phase(receiver: Receiver, bench: Bench) -> bool:
    """Whether a run could follow it."""
    return receiver.depends_on_phase or (receiver.is_classical and bench.detection_for(receiver).steers_laser)


def what_is_trusted(parameters: Parameters, bench: Bench, calibration: Calibration | None) -> list[str]:
    """A warning for each safeguard that the bench needs and the run goes without."""
    uses_bypass = bench.can_move_sample and not bench.simulated and bool(calibration or parameters.reference)
    is_measured = calibration is not None and "empty_holder" in calibration.quantities
    return [_TRUSTS_THE_BYPASS] * (uses_bypass and not is_measured) + [
        safeguard.trusted
        for name, safeguard in _SAFEGUARDS.items()
        if not getattr(parameters, name) and _is_needed(name, parameters, bench, calibration)
    ]


def departures(parameters: Parameters, bench: Bench, calibration: Calibration | None) -> dict[str, bool]:
    """The safeguards that are decided otherwise than the bench needs, and how."""
    decided = {name: bool(getattr(parameters, name)) for name in _SAFEGUARDS}
    return {
        name: is_on
        for name, is_on in decided.items()
        if is_on != _is_needed(name, parameters, bench, calibration)
    }


def _is_needed(name: str, parameters: Parameters, bench: Bench, calibration: Calibration | None) -> bool:
    locked = bench.squeezer is not None and bench.squeezer.lock_through_sample
    if name == "track_phase" and (locked or not has_phase(parameters.receiver, bench)):
        return False
    if name == "reference" and not bench.can_move_sample:
        return False
    uncertain = any(bench.uncertainties()[quantity] for quantity in _SAFEGUARDS[name].guards)
    # A calibration puts its own ω, with an error, in place of one that the bench file calls exact.
    uncertain |= name == "chop" and calibration is not None and "omega_scale" in calibration.quantities
    return uncertain and OPTIONS[name].about.applies(parameters.receiver)
