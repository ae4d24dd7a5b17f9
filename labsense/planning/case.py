"""What a plan is made for: a bench, a calibration and a run's options, with what the user assumes of them."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

from labsense.bench import Bench
from labsense.bench.fields import nearest
from labsense.bench.instruments import SIMULATED_ADDRESS
from labsense.calibration.file import Calibration
from labsense.calibration.session import STEADY_PHASE_ERROR
from labsense.calibration.steps import DEFAULT_PROBES, LEAST_PROBES
from labsense.common.numbers import parse_number, require_range
from labsense.errors import InputError
from labsense.options.parameters import MAX_PROBES, OPTIONS, Parameters, require_count
from labsense.physics.optics import QUANTITIES, Optics
from labsense.physics.receivers import Receiver
from labsense.planning.standard import standard_calibration
from labsense.strategy.forecast import forecast
from labsense.strategy.safeguards import has_phase
from labsense.strategy.setup import Setup, believed_optics
from labsense.strategy.stated import with_modes

_LEAST_THETA = 1e-6
_SHORT_NAMES = {"ns": "signal_photons", "nb": "background_photons"}
_OPTIONS = ("signal_photons", "background_photons", "precision", "reference_share")
_ANSWERS = {"yes": 1.0, "true": 1.0, "on": 1.0, "no": 0.0, "false": 0.0, "off": 0.0}
# What can be assumed, each with its name for people.
WORDS = {
    "theta": "transmittance θ",
    **{name: quantity.words for name, quantity in QUANTITIES.items()},
    "signal_photons": "signal nS",
    "precision": "wanted error of θ",
    "reference_share": "reference probes for each one on the sample",
    "phase_lock": "phase lock",
    "switch": "sample switch",
    "probe_rate_hz": "probe rate, Hz",
    "calibration_probes": "probes of the calibration",
}


def assumption(key: str, value: float | str, flag: str = "assume") -> tuple[str, float]:
    """The key's full name and its value as a number, from what was typed."""
    name = key.strip().lower().replace("-", "_")
    if (name := _SHORT_NAMES.get(name, name)) not in WORDS:
        raise InputError(f"{flag}: unknown key {key!r}; {nearest(name, [*WORDS, *_SHORT_NAMES])}")
    text, is_yes_or_no = str(value).strip().lower(), name in ("phase_lock", "switch")
    number = _ANSWERS[text] if is_yes_or_no and text in _ANSWERS else parse_number(text, f"{flag} {key}")
    if is_yes_or_no and number not in (0, 1):
        raise InputError(f"{flag} {key}: must be yes or no, not {value}")
    return name, number


@dataclass(frozen=True)
class Case:
    theta: float
    bench: Bench
    measured: Calibration | None
    asked: Parameters  # with its safeguards undecided
    assumed: Mapping[str, float] = field(default_factory=dict)  # quantities of the optics
    probe_rate_hz: float | None = None
    calibration_probes: int = DEFAULT_PROBES

    def __post_init__(self) -> None:
        require_range("theta", self.theta, _LEAST_THETA, 1)

    def assuming(self, changes: Mapping[str, float]) -> Self:
        case = self
        for name, value in changes.items():
            case = replace(case, **case._change(name, value))
        return case

    @cached_property
    def optics(self) -> Optics:
        bench = self.measured.applied_to(self.bench) if self.measured else self.bench
        optics = believed_optics(bench, self.asked, self.measured).but(**self.assumed)
        if self.theta == 1 and optics.background_photons == 0:
            raise InputError("theta: must be below 1 when nb is 0, since the information diverges at 1")
        return optics

    @cached_property
    def calibration(self) -> Calibration | None:
        """The measured one, or else a standard one wherever that would lower a run's systematic error."""
        stated = self._systematic(None) if self.calibration_probes and not self.measured else 0.0
        if not stated:
            return self.measured
        # A calibration reads the detectors in full.
        responses = {f"{name}_response": each.response for name, each in self.bench.detectors.items()}
        optics = self.optics.but(**responses)
        standard = standard_calibration(
            self.bench, optics, self.asked.signal_photons, self.calibration_probes
        )
        return standard if self._systematic(standard) < stated else None

    def setup(self, **options: Any) -> Setup:
        return self._setup(self.calibration, **options)

    def _setup(self, calibration: Calibration | None, **options: Any) -> Setup:
        receiver = options.get("receiver", self.asked.receiver)
        own: dict[str, Any] = {"idler_only": self.asked.idler_only and receiver.design.can_count_idler_alone}
        if self.asked.track_phase:
            own["track_phase"] = has_phase(receiver, self.bench)
        parameters = replace(self.asked, **own | options)
        return Setup(self.bench, parameters, calibration, assumed=self.assumed)

    def _systematic(self, calibration: Calibration | None) -> float:
        """Of the first receiver that the bench can run, with no reference."""
        for receiver in Receiver:
            with suppress(InputError):
                setup = self._setup(calibration, receiver=receiver, reference_share=0)
                return forecast(setup, self.theta).systematic
        return 0.0

    def _change(self, name: str, value: float) -> dict[str, Any]:
        label = f"assume {name}"
        if name in _OPTIONS:
            return {"asked": replace(self.asked, **{name: OPTIONS[name].check(value, label)})}
        if name == "modes" and self.bench.photodiode:
            require_range(label, value, 1, 1e15 / self.bench.probe_rate_hz)
            return {"bench": self.bench.but(photodiode={"bandwidth_hz": value * self.bench.probe_rate_hz})}
        if name == "modes":
            return dict(zip(("bench", "measured"), with_modes(self.bench, self.measured, value), strict=True))
        if name in QUANTITIES:
            require_range(label, value, QUANTITIES[name].low, QUANTITIES[name].high)
            walks = name == "phase_walk" and value and not self._is_locked
            asked = replace(self.asked, track_phase=True) if walks else self.asked
            return {"assumed": {**self.assumed, name: value}, "asked": asked}
        if name == "phase_lock":
            return self._with_lock(bool(value))
        if name == "switch":
            return {"bench": _with_switch(self.bench, bool(value))}
        if name == "calibration_probes":
            probes = require_count(label, value, LEAST_PROBES, MAX_PROBES) if value else 0
            if self.measured:
                raise InputError(f"{label}: applies only where no calibration file is given")
            return {name: probes}
        if name == "probe_rate_hz":
            require_range(label, value, 0, 1e12, above=True)
        return {name: value}

    @property
    def _is_locked(self) -> bool:
        return self.bench.squeezer is not None and self.bench.squeezer.lock_through_sample

    def _with_lock(self, is_locked: bool) -> dict[str, Any]:
        if self.bench.squeezer is None:
            raise InputError(f"assume phase_lock: bench {self.bench.name!r} has no [squeezer]")
        measured = self.measured
        if is_locked and measured and "phase" in measured.quantities:
            measured = measured.overruled("phase", measured.values["phase"], STEADY_PHASE_ERROR)
        return {
            "bench": self.bench.but(squeezer={"lock_through_sample": is_locked}),
            "asked": replace(self.asked, track_phase=None if is_locked else True),
            "measured": measured,
        }


def _with_switch(bench: Bench, has_one: bool) -> Bench:
    if has_one == bench.can_move_sample:
        return bench
    path_slot = bench.switch.path_slot if bench.switch else None
    if not has_one:
        return bench.but(switch={"sample_slot": None} if path_slot else None)
    address = {} if bench.switch else {"address": SIMULATED_ADDRESS}
    return bench.but(switch={**address, "sample_slot": 2 if path_slot == 1 else 1})
