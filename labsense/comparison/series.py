"""What a comparison measures, in which order, and with how much light."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from labsense.bench import Bench
from labsense.calibration.file import Calibration
from labsense.errors import InputError
from labsense.options.parameters import OPTIONS, Parameters, require_count
from labsense.physics.probes import Probe
from labsense.physics.receivers import Receiver
from labsense.strategy.safeguards import has_phase
from labsense.strategy.schedule import stage_at
from labsense.strategy.setup import Setup

_MOST_REPEATS = 100_000
# A checkpoint this near the end of a repeat would only say the same again.
_LAST_SHARE = 0.7
# With fewer photons on the sample, an estimate is all but always 0 or 1.
_LEAST_PHOTONS = 3


@dataclass(frozen=True)
class ComparisonPlan:
    """Each receiver makes one whole measurement in each repeat."""

    repeats: int
    parameters: tuple[Parameters, ...]  # of one measurement by each receiver

    def __post_init__(self) -> None:
        require_count("repeats", self.repeats, 2, _MOST_REPEATS)
        _require_several(self.receivers)

    @property
    def receivers(self) -> list[Receiver]:
        return [each.receiver for each in self.parameters]

    @property
    def probes(self) -> int:
        return self.repeats * sum(each.probe_limit for each in self.parameters)

    def turn(self, done: int) -> int:
        """Which receiver follows `done` measurements. Every other repeat runs backwards, to cancel drift."""
        repeat, place = divmod(done, len(self.parameters))
        return len(self.parameters) - 1 - place if repeat % 2 else place

    def checkpoints(self, index: int, modes: float = 1.0) -> list[int]:
        """The probes after which a receiver's θ is noted: where an adaptive run stops to tune in any case."""
        longest = max(self.parameters, key=lambda each: each.probe_limit)
        tuned = Parameters(probes=longest.probe_limit, first_stage_exponent=longest.first_stage_exponent)
        limit, own, ends = tuned.probe_limit, self.parameters[index].probe_limit, [0]
        while (end := stage_at(tuned, limit, ends[-1]).end) < _LAST_SHARE * limit:
            ends.append(end)
        telling = [end for end in ends if end * longest.signal_photons * modes >= _LEAST_PHOTONS]
        return sorted({round(end * own / limit) for end in (*telling, limit)} - {0})


def receivers_in(text: str) -> list[Receiver]:
    receivers = [Receiver(name) for name in re.split(r"[\s,;]+", text) if name]
    _require_several(receivers)
    return receivers


def series_of(
    bench: Bench,
    calibration: Calibration | None,
    receivers: Sequence[Receiver],
    repeats: int,
    options: Mapping[str, Any],
) -> ComparisonPlan:
    """`options` are a run's. Their nS and probes are the twin beams', and the others get as many photons."""
    for name, value in options.items():
        option = OPTIONS[name]
        if value is True and not option.default and not any(map(option.about.applies, receivers)):
            raise InputError(f"{name}: applies to {option.only_for} only")
    setups = [Setup(bench, _own(options, receiver, bench), calibration) for receiver in receivers]
    leader = min(setups, key=lambda setup: setup.parameters.receiver.design.probe is not Probe.TWIN_BEAM)
    twins = leader.parameters.receiver.design.probe is Probe.TWIN_BEAM
    photons = leader.calibrated_photons if twins else leader.parameters.signal_photons
    return ComparisonPlan(repeats, tuple(_with_photons(setup, photons) for setup in setups))


def _require_several(receivers: Sequence[Receiver]) -> None:
    if len(receivers) < 2 or len(set(receivers)) < len(receivers):
        raise InputError("receiver: name two or more, each once, as in squeezer,coherent")


def _own(options: Mapping[str, Any], receiver: Receiver, bench: Bench) -> Parameters:
    """Without the switches that are meant for other receivers."""
    kept = {
        name: value
        for name, value in options.items()
        if not isinstance(value, bool) or OPTIONS[name].about.applies(receiver)
    }
    if not has_phase(receiver, bench):
        kept.pop("track_phase", None)
    return Parameters(**kept, receiver=receiver)


def _with_photons(setup: Setup, photons: float) -> Parameters:
    parameters, more = setup.parameters, photons / setup.calibrated_photons
    if parameters.receiver.sends_fock_states:
        return replace(parameters, probes=max(round(parameters.probe_limit * more), 1))
    signal = float(f"{parameters.signal_photons * more:.6g}")
    return replace(parameters, probes=parameters.probe_limit, signal_photons=signal)
