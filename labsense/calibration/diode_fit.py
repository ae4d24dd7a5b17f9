"""What a calibration on photodiodes finds: each receiver's signal and noise on the empty beam.

The losses, the overlap and the pump's law act on a signal only as one product, and so cannot be told apart.
They keep the bench file's values, and one factor for each receiver takes up the rest.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from scipy.special import chdtri

from labsense.calibration.bursts import Burst, bursts_in, phase_scale, phase_walk
from labsense.calibration.fit import BenchFit
from labsense.common.arrays import Floats
from labsense.errors import LabsenseError
from labsense.estimation.misfit import Misfit
from labsense.estimation.uncertainty import Uncertainty
from labsense.physics.blocks import Block
from labsense.physics.optics import QUANTITIES, Optics
from labsense.physics.prediction import predict, values_of, with_slopes
from labsense.physics.readouts import PHOTODIODES
from labsense.physics.setting import Setting

# No source holds its power better than this from one setting to the next.
STEADINESS = 0.003
_CLEAR = 4.0  # errors by which a fringe must stand above the noise
_LEAST_NOISE_FACTOR = 0.01

# A light's setting, the logarithm of its signal's power over the model's, and the variance of that.
Ratio = tuple[Setting, float, float]


def with_noise(
    nominal: Optics, blocks: Sequence[Block], *, has_unit: bool
) -> tuple[Optics, dict[str, float]]:
    """The optics with the noise that these blocks show, and the errors of what was changed.

    The quietest receiver is taken to be at the shot noise. That gives nB if the readings have a known
    unit, and their unit if they have not.
    """
    found = {}
    for detection, readout in PHOTODIODES.items():
        own = [each for each in blocks if each.setting.detection is detection]
        if dimmest := [each for each in own if each.setting.signal_photons < 2 * _dimmest(own)]:
            squares, freedom = np.sum([each.statistics[2:] for each in dimmest], axis=0)
            if not squares:
                raise LabsenseError(
                    "the photodiode's signal has no noise at all; check that it is plugged in"
                )
            dark, lit = (
                readout.ideal(nominal.but(background_photons=n), dimmest[-1].setting)[1] for n in (0, 1)
            )
            variance = squares / freedom * nominal.demodulation
            found[readout.noise] = variance, math.sqrt(2 / freedom), float(dark), float(lit - dark)
    electronics, background, gain = nominal.diode_noise**2, float(nominal.background_photons), 1.0
    if has_unit:
        backgrounds = [
            ((variance - electronics - dark) / slope, variance * doubt / slope)
            for variance, doubt, dark, slope in found.values()
        ]
        background, error = min(backgrounds, key=lambda each: each[0] + 2 * each[1])
        values, errors = (
            {"background_photons": (background := max(background, 0.0))},
            {"background_photons": error},
        )
    else:
        gains = [
            (v / (electronics + dark + slope * background), doubt) for v, doubt, dark, slope in found.values()
        ]
        gain, doubt = min(gains)
        values, errors = {"diode_gain": math.sqrt(gain)}, {"diode_gain": math.sqrt(gain) * doubt / 2}
    for name, (variance, doubt, dark, slope) in found.items():
        shot = dark + slope * background
        values[name] = max((variance / gain - electronics) / shot, _LEAST_NOISE_FACTOR)
        errors[name] = variance / gain * doubt / shot
    return nominal.but(**{name: float(value) for name, value in values.items()}), errors


def _dimmest(blocks: Sequence[Block]) -> float:
    """The nS of the dimmest light but none."""
    return min((each.setting.signal_photons for each in blocks if each.setting.signal_photons), default=1.0)


def fit_diodes(
    nominal: Optics, stated: Mapping[str, float], blocks: Sequence[Block], *, has_unit: bool
) -> BenchFit:
    """`stated` holds the bench file's uncertainties."""
    optics, errors = with_noise(nominal, blocks, has_unit=has_unit)
    bursts = bursts_in(blocks)
    scale, errors["phase_scale"] = phase_scale(bursts)
    walk, ratios = phase_walk(bursts, scale), []
    lights: dict[tuple[str, int], list[Burst]] = {}
    for burst in bursts:
        light = burst.setting.detection, round(math.log(burst.setting.signal_photons))
        lights.setdefault(light, []).append(burst)
    for own in lights.values():
        power, error = mean_power(own, scale, walk or 0.0)
        if power > _CLEAR * error:
            setting = replace(own[0].setting, phase=0.0)
            modelled = (optics.diode_gain * predict(optics, setting)[0]) ** 2
            ratios.append((setting, math.log(power / modelled), (error / power) ** 2))
    if unseen := {each.setting.detection for each in bursts} - {
        setting.detection for setting, _, _ in ratios
    }:
        raise LabsenseError(
            f"the {min(unseen)} signal shows no fringe on the empty beam. Check that the sample is out, "
            "that the beams overlap, and that the generator drives the phase shifter"
        )
    phases = [each.phase(scale)[0] for each in bursts]
    fit = with_ratios(optics.but(phase_scale=scale), stated, errors, ratios)
    return replace(fit, offsets=tuple(phases), phase_walk=walk)


def mean_power(bursts: Sequence[Burst], scale: float, walk: float) -> tuple[float, float]:
    """With its error, which is widened if the sweeps scatter by more than chance allows."""
    powers, variances = np.transpose([each.power(scale, walk) for each in bursts])
    shares = np.array([each.probes for each in bursts]) / sum(each.probes for each in bursts)
    mean, freedom = float(shares @ powers), len(bursts) - 1
    chi_square = float(np.sum((powers - mean) ** 2 / variances))
    scatter = chi_square / freedom if freedom and chi_square > chdtri(freedom, 0.3) else 1.0
    return mean, math.sqrt(scatter * shares**2 @ variances + (STEADINESS * mean) ** 2)


def with_ratios(
    optics: Optics, stated: Mapping[str, float], measured: Mapping[str, float], ratios: Sequence[Ratio]
) -> BenchFit:
    """A Kalman update by the ratios, in which each receiver's factor and the source's law are all but free.

    Its covariance ties each factor to the bench file's figures, so that their errors cancel from θ.
    """
    factors = list(dict.fromkeys(PHOTODIODES[setting.detection].signal for setting, _, _ in ratios))
    priors = {name: QUANTITIES[name].fit_error(getattr(optics, name), size) for name, size in stated.items()}
    priors = {name: size for name, size in priors.items() if size and name not in ("phase", *measured)}
    priors |= {name: QUANTITIES[name].prior for name in (*factors, "source_exponent")}
    slopes = np.array([_log_slopes(optics, setting, [*priors]) for setting, _, _ in ratios])
    felt = np.abs(slopes).max(axis=0) * [*priors.values()] > 1e-5
    names, slopes = [name for name, is_felt in zip(priors, felt, strict=True) if is_felt], slopes[:, felt]
    logs, variances = np.transpose([each[1:] for each in ratios])
    prior = np.diag([priors[name] ** -2.0 for name in names])
    covariance = np.linalg.inv(prior + slopes.T / variances @ slopes)
    step = covariance @ slopes.T @ (logs / variances)
    chi_square = float(np.sum((logs - slopes @ step) ** 2 / variances))
    values = {name: math.exp(step[names.index(name)]) for name in factors}
    units = np.array([values.get(name, 1.0) for name in names])
    if "source_exponent" in names:
        values["source_exponent"] = float(optics.source_exponent + step[names.index("source_exponent")])
    uncertainty = Uncertainty(tuple(names), (covariance + covariance.T) / 2 * np.outer(units, units))
    misfit = Misfit(chi_square, len(ratios) - len(values))
    return BenchFit(optics.but(**values), uncertainty.joined(Uncertainty.independent(measured)), misfit, True)


def _log_slopes(optics: Optics, setting: Setting, names: Sequence[str]) -> Floats:
    """Those of the logarithm of the signal's power."""
    prediction, slopes = with_slopes(
        lambda each: predict(each, setting), optics, names, values_of(optics, names)
    )
    return 2 * slopes[:, 0] / prediction[0]
