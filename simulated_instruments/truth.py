"""What a simulated bench really does. No driver or procedure can read it."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

from labsense.bench import Bench
from labsense.bench.fields import nearest
from labsense.common.numbers import parse_number, require_range
from labsense.errors import InputError
from labsense.physics.optics import Optics
from simulated_instruments.faults import FAULTS

_FRACTION, _SCALE = (0.0, 1.0), (0.01, 10.0)
_OPTICS_RANGES = {
    "theta": _FRACTION,
    "background_photons": (0.0, 1e6),
    "reference_background": (0.0, 10.0),
    "eta_idler": _FRACTION,
    "eta_return": _FRACTION,
    "det_idler": _FRACTION,
    "det_return": _FRACTION,
    "dark_idler": (0.0, 10.0),
    "dark_return": (0.0, 10.0),
    "source_scale": (0.01, 3.0),
    "source_exponent": (0.5, 1.5),
    "omega_scale": (0.01, 3.0),
    "omega_exponent": (0.5, 1.5),
    "phase": (-7.0, 7.0),
    "phase_scale": _SCALE,
    "probe_scale": _SCALE,
    "fock_efficiency": _FRACTION,
    "homodyne_efficiency": _FRACTION,
    "homodyne_noise": (0.0, 100.0),
    "homodyne_offset": (-10.0, 10.0),
    "modes": (1.0, 100.0),
    "overlap": _FRACTION,
    "phase_jitter": (0.0, 10.0),
    "stray_gain": (0.0, 2.0),
    "stray_background": (0.0, 10.0),
}
_OTHER_RANGES = {
    "rate": (1.0, 1e12),
    "pump_scale": _SCALE,
    "theta_drift": (-1e3, 1e3),
    "theta_step": (-1.0, 1.0),
    "theta_step_at": (0.0, 1e15),
    "sample_phase": (-1e3, 1e3),
    "phase_walk": (0.0, 1e4),
    "phase_drift": (-1e5, 1e5),
    "phase_hops": (0.0, 1e4),
    "shifter_hysteresis": (0.0, 0.4),
    "shifter_creep": (0.0, 0.1),
    "bypass_loss": _FRACTION,
    "nb_drift": (-1e3, 1e3),
    "omega_drift": (-1.0, 1.0),
    "loss_drift": (-1e3, 1e3),
    "fault_at": (0.0, 1e15),
}
_SHORT_NAMES = {"nb": ("background_photons",), "dark": ("dark_idler", "dark_return")}
# What a built-in bench does that its bench file does not say.
_HIDDEN = {
    "rough": {
        "sample_phase": 0.7,
        "phase_walk": 0.3,
        "modes": 1.15,
        "overlap": 0.96,
        "phase_jitter": 0.14,
        "stray_gain": 0.26,
        "stray_background": 0.05,
    }
}


@dataclass(frozen=True)
class Truth:
    optics: Optics = field(default_factory=Optics)
    rate: float | None = None  # probes a second of real time; None is as fast as possible
    pump_scale: float = 1.0  # actual over commanded pump power: unlike omega_scale, a pump monitor sees it
    theta_drift: float = 0.0  # for every million probes
    theta_step: float = 0.0
    theta_step_at: float = 0.0
    sample_phase: float = 0.0  # radians that the sample adds to the pump phase
    phase_walk: float = 0.0  # radians rms in a million probes
    phase_drift: float = 0.0  # radians for every million probes
    phase_hops: float = 0.0  # jumps to a random phase in a million probes
    shifter_hysteresis: float = 0.0  # how far a loop over one turn is open, as a share of that turn
    shifter_creep: float = 0.0  # the share of a step that follows in each decade of time
    bypass_loss: float = 0.0  # the share of the signal that the bypass loses, and the empty holder does not
    nb_drift: float = 0.0  # these three are relative, for every million probes
    omega_drift: float = 0.0
    loss_drift: float = 0.0  # the share of the return path's light that is lost
    fault: str | None = None
    fault_at: float = 0.0

    @classmethod
    def from_options(cls, bench: Bench, options: Mapping[str, float | str]) -> Self:
        """The bench's nominal optics at θ = 0.5 and nB = 1, changed by `--sim` options."""
        optics: dict[str, float] = {}
        others: dict[str, Any] = {}
        ranges = _OPTICS_RANGES | _OTHER_RANGES
        # A short name comes first, so that dark_idler refines dark.
        asked = sorted(options.items(), key=lambda item: item[0].lower() not in _SHORT_NAMES)
        for key, given in (*_HIDDEN.get(bench.name, {}).items(), *asked):
            key = key.lower()
            if key == "fault":
                if given not in FAULTS:
                    raise InputError(
                        f"--sim fault: unknown fault {given!r}; {nearest(str(given), list(FAULTS))}"
                    )
                others[key] = given
                continue
            for name in _SHORT_NAMES.get(key, (key,)):
                if name not in ranges:
                    known = [*_SHORT_NAMES, *ranges, "fault"]
                    raise InputError(f"--sim: unknown key {key!r}; {nearest(key, known)}")
                value = parse_number(given, f"--sim {key}") if isinstance(given, str) else float(given)
                require_range(f"--sim {key}", value, *ranges[name])
                (optics if name in _OPTICS_RANGES else others)[name] = value
        return cls(replace(bench.optics(), **optics), **others)  # type: ignore[arg-type]

    def optics_at(self, probes: float) -> Optics:
        optics, millions = self.optics, probes / 1e6
        return optics.but(
            theta=self.theta_at(probes),
            background_photons=optics.background_photons * max(0.0, 1 + self.nb_drift * millions),
            eta_return=min(1.0, optics.eta_return * max(0.0, 1 - self.loss_drift * millions)),
        )

    def theta_at(self, probes: float) -> float:
        step = self.theta_step if probes >= self.theta_step_at else 0.0
        return float(min(1.0, max(0.0, self.optics.theta + self.theta_drift * probes / 1e6 + step)))


def parse_options(assignments: Iterable[str]) -> dict[str, str]:
    """From the command line's KEY=VALUE."""
    options = {}
    for assignment in assignments:
        key, equals, value = assignment.partition("=")
        if not equals:
            raise InputError(f"--sim: write KEY=VALUE, as in theta=0.3, not {assignment!r}")
        options[key.strip()] = value.strip()
    return options
