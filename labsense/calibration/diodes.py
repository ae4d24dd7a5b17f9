"""The steps and the session of a calibration on photodiodes."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from labsense.bench import Bench
from labsense.calibration.bursts import PHASES, bursts_in
from labsense.calibration.data import Reading
from labsense.calibration.diode_fit import STEADINESS, fit_diodes, mean_power, with_noise, with_ratios
from labsense.calibration.fit import BenchFit
from labsense.calibration.proof import with_ratio
from labsense.calibration.session import CalibrationSession
from labsense.calibration.steps import CHECK_SHARE, HOLDER_SHARE, HOLDER_TITLE, Planner, Requests, Step
from labsense.errors import InputError, LabsenseError
from labsense.options.parameters import Parameters
from labsense.physics.blocks import Block
from labsense.physics.fisher import fisher_information
from labsense.physics.optics import Optics
from labsense.physics.prediction import predict
from labsense.physics.probes import Probe
from labsense.physics.setting import Setting

_BRIGHTNESS = (100, 30, 10)  # The first that the bench allows is the brightest reference of a run.
_FIRST_LOOK_SHARE, _PASSES = 0.02, 4
# A sweep takes so many gates at most, in which a walk of 1 rad a million blurs the fringe by 0.1%.
_LONGEST_SWEEP = 6000
_DARK_PROBES = 200
_HOLDER_TURNS = 8
_SCALE_ERROR, _NOISE_ERROR = 0.005, 0.02  # that a calibration is expected to leave


def session_for(
    bench: Bench, parameters: Parameters, probes: int, empty_holder: bool = False
) -> CalibrationSession:
    return (DiodeSession if bench.photodiode else CalibrationSession)(bench, parameters, probes, empty_holder)


class DiodePlanner(Planner):
    def steps(self) -> list[Step]:
        if not self.lights:
            raise InputError(
                f"ns: bench {self.bench.name!r} has no receiver that allows {self.signal_photons:g}"
            )
        dark = {self._dark(each[0]): _FIRST_LOOK_SHARE / len(self.lights) for each in self.lights}
        return [Step("A first look at the noise", self._requests(dark), is_first_look=True)] + [
            Step(f"Signal, noise and fringe: pass {number + 1} of {_PASSES}", backwards=number % 2 == 1)
            for number in range(_PASSES)
        ]

    def one_pass(self, backwards: bool) -> Requests:
        lights = [light for own in self.lights for light in own]
        each = self.probes * (1 - CHECK_SHARE - _FIRST_LOOK_SHARE) / _PASSES / len(lights)
        turns = max(math.ceil(each / _LONGEST_SWEEP), 2)
        # Where a break cuts a sweep, the calibration goes on with the dark block, which parts the two halves.
        dark = (self._dark(lights[0]), _DARK_PROBES)
        lights = lights[::-1] if backwards else lights
        return [request for _ in range(turns) for request in (dark, *self._sweeps(lights, each / turns))]

    def holder_step(self) -> Step:
        self.require_holder()
        turn = [replace(self.lights[0][-1], sample_in=path) for path in (True, False)]
        probes = min(self.probes * HOLDER_SHARE / _HOLDER_TURNS / 2, _LONGEST_SWEEP)
        dark = (self._dark(turn[1]), _DARK_PROBES)
        sweeps = (self._sweeps(turn[::-1] if number % 2 else turn, probes) for number in range(_HOLDER_TURNS))
        return Step(HOLDER_TITLE, tuple(request for each in sweeps for request in (dark, *each)))

    @cached_property
    def lights(self) -> list[list[Setting]]:
        """For each receiver, the setting of a run with the sample out, and that of its bright reference."""
        found = []
        for receiver in self.bench.diode_receivers:
            probe, detection = receiver.design.probe, self.bench.detection_for(receiver)
            photons = self.signal_photons * (self.bench.gate_modes if probe is Probe.COHERENT else 1)
            dim = Setting(probe, detection, photons, sample_in=False)
            if receiver.is_tuned:
                omegas = np.geomspace(*self.bench.omega_range, 200)
                allowed = [each for each in omegas.tolist() if self._allows(replace(dim, omega=each))]
                trial = replace(dim, omega=np.array(allowed or omegas), sample_in=True)  # type: ignore[arg-type]
                best = fisher_information(self.optics.but(theta=0.5), [trial]).argmax()
                dim = replace(dim, omega=float((allowed or omegas)[best]))
            bright = (replace(dim, signal_photons=photons * more) for more in _BRIGHTNESS)
            found += [[dim, *[*filter(self._allows, bright)][:1]]] * self._allows(dim)
        return found

    def _dark(self, light: Setting) -> Setting:
        return replace(light, probe=Probe.NONE, signal_photons=0.0)

    def _sweeps(self, lights: Sequence[Setting], probes: float) -> Requests:
        size = math.ceil(probes / len(PHASES))
        return [(replace(light, phase=phase), size) for light in lights for phase in PHASES]


class DiodeSession(CalibrationSession):
    def planner(self, optics: Optics) -> DiodePlanner:
        return DiodePlanner(self.bench, optics, self.signal_photons, self.probes)

    def expected_fit(self, optics: Optics) -> BenchFit:
        lights = [light for own in self.planner(optics).lights for light in own]
        ratios = []
        for light in lights:
            mean, variance = predict(optics, light)
            gates = self.probes * (1 - CHECK_SHARE) / len(lights)
            ratios.append((light, 0.0, 8 * variance / mean**2 / gates + STEADINESS**2))
        measured = {
            "phase_scale": _SCALE_ERROR,
            "background_photons": _NOISE_ERROR * float(optics.background_photons),
        }
        return with_ratios(optics, self.bench.uncertainties(), measured, ratios)

    @cached_property
    def _informed(self) -> DiodePlanner:
        blocks = [each.block for each in self._look]
        return self.planner(with_noise(self._nominal, blocks, has_unit=self._has_unit)[0])

    @property
    def _has_unit(self) -> bool:
        return self.bench.photodiode is not None and self.bench.photodiode.transimpedance_ohm is not None

    def _fitted(self, blocks: list[Block]) -> tuple[BenchFit, list[Reading]]:
        fit = fit_diodes(self._nominal, self.bench.uncertainties(), blocks, has_unit=self._has_unit)
        scale, fitted = float(fit.optics.phase_scale), dict[Block, dict[str, object]]()
        for burst in bursts_in(blocks):
            (x, y, offset), _, _ = burst.fit(scale)
            for block in burst.blocks:
                phase = (start := math.atan2(y, x)) + scale * block.setting.phase
                means = math.hypot(x, y) * math.cos(phase) + float(offset), float(offset)
                fitted[block] = {"fitted_offset": start, "fitted_phase": phase, "fitted_means": means}
                electrons = block.readout.reduced(block.statistics[None], fit.optics, block.setting)
                noise = block.readout.noise_over_shot(fit.optics, block.setting, electrons)
                fitted[block]["noise_over_shot"] = noise
        beside = zip(self._readings, blocks, strict=True)
        return fit, [reading.model_copy(update=fitted.get(block)) for reading, block in beside]

    def _with_holder(self, fit: BenchFit, visits: list[Block]) -> BenchFit:
        bursts, scale = bursts_in(visits), float(fit.optics.phase_scale)
        (through, error), (around, its_error) = (
            mean_power([each for each in bursts if each.setting.sample_in == path], scale, 0.0)
            for path in (True, False)
        )
        if min(through - 3 * error, around - 3 * its_error) <= 0:
            raise LabsenseError("the empty holder shows no fringe; check that the sample is out of it")
        ratio = through / around
        return with_ratio(fit, ratio, ratio * math.hypot(error / through, its_error / around), "empty_holder")
