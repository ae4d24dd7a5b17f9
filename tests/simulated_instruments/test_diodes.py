"""The simulator's photodiodes, against the readout's formulas and against figures worked out by hand."""

import math
from dataclasses import replace

import numpy as np
import pytest

from labsense.bench import load_bench
from labsense.errors import InputError
from labsense.physics.probes import Detection, Probe
from labsense.physics.readouts import READOUTS
from labsense.physics.setting import Setting
from simulated_instruments.table import Acquisition
from tests.drawn import SIGMAS
from tests.lit import LitBench

BENCH = load_bench("broadband")
FLAWLESS = dict.fromkeys(
    ("sample_phase", "phase_walk", "flip_error", "signal_offset", "flicker", "source_drift"), 0.0
)
OPA = Setting(Probe.TWIN_BEAM, Detection.DIODE, 1e-4, math.asinh(0.01))
CONJUGATE = Setting(Probe.TWIN_BEAM, Detection.BALANCED, 1e-4, math.asinh(0.1))
LASER = Setting(Probe.COHERENT, Detection.FLIPPED_HOMODYNE, 1e4)
EACH = pytest.mark.parametrize("setting", [OPA, CONJUGATE, LASER], ids=lambda each: each.detection)


def acquired(setting, gates=1, bench=BENCH, **truth):
    lit = LitBench(bench, FLAWLESS | truth, 0)
    lit._set(setting)
    return Acquisition(lit.table, gates, True)


def level(setting, **truth):
    return acquired(setting, **truth).gates[0][0]


@pytest.mark.parametrize(
    ("setting", "mean", "spread"), [(OPA, -10_998, 3004.3), (CONJUGATE, 109_975, 28_483)]
)
def test_the_built_in_bench_has_its_worked_figures(setting, mean, spread):
    (signal,), (variance,) = acquired(setting).gates
    assert (signal, math.sqrt(variance + 500**2)) == pytest.approx((mean, spread), rel=1e-4)


@EACH
def test_covariance_matrices_and_the_readout_agree_at_random_points(setting):
    rng = np.random.default_rng()
    for _ in range(20):
        truth = {"theta": rng.random(), "background_photons": 10 ** rng.uniform(-2, 5)}
        truth |= {name: rng.uniform(0.3, 1) for name in ("eta_idler", "eta_return", "det_idler", "overlap")}
        asked = replace(
            setting,
            signal_photons=setting.signal_photons * 10 ** rng.uniform(-1, 2),
            omega=setting.omega * rng.uniform(0.1, 1),
            phase=rng.uniform(-3, 3),
        )
        expected = READOUTS[asked.detection].ideal(BENCH.optics().but(**truth), asked)
        assert np.ravel(acquired(asked, **truth).gates) == pytest.approx(expected, rel=1e-6, abs=1e-3)


@EACH
def test_the_offset_is_as_large_as_the_signal_and_keeps_its_sign(setting):
    here, opposite = (level(replace(setting, phase=at), signal_offset=1) for at in (0, math.pi))
    assert (here - opposite) / 2 == pytest.approx(level(setting))
    assert (here + opposite) / 2 == pytest.approx(abs(level(setting)), rel=0.01)


def test_a_flip_that_misses_shrinks_and_shifts_the_fringe():
    miss = 0.2 * math.pi
    peak = level(replace(CONJUGATE, phase=-miss / 2), flip_error=0.2)
    assert peak == pytest.approx(level(CONJUGATE) * math.cos(miss / 2))


@pytest.mark.parametrize(("setting", "share"), [(OPA, 0.5), (CONJUGATE, 0.0)])
def test_only_a_single_diode_flickers(setting, share):
    gates = 100_000
    shots = acquired(setting, gates, flicker=0.5, diode_noise=0)
    noise = (shots.signals() - level(setting)) / np.sqrt(shots.gates[1])
    error = SIGMAS * (1 + share) * math.sqrt(2.2 / gates)  # the correlation adds under a tenth to 2
    assert np.mean(noise**2) == pytest.approx(1 + share, abs=error)
    assert np.mean(noise[1:] * noise[:-1]) == pytest.approx(share / 2, abs=error)


@EACH
def test_a_drifting_source_changes_the_power(setting):
    signals = acquired(setting, 100_000, source_drift=1).gates[0]
    assert (signals[-1] / signals[0]) ** 2 == pytest.approx(1.1, abs=2e-3)


@pytest.mark.parametrize("steered", [False, True])
def test_only_a_steered_laser_feels_the_shifter_and_the_sample(steered):
    bench, shots = load_bench("ideal").but(homodyne={"steered": steered}), 20_000
    detection = Detection.STEERED_HOMODYNE if steered else Detection.HOMODYNE
    lit = LitBench(bench, {"sample_phase": 0.7, "nb": 0}, 0)
    mean = lit.measure(Setting(Probe.COHERENT, detection, 8.0, phase=1.5), shots).statistics[1] / shots
    assert mean == pytest.approx(2 * math.cos(2.2 * steered), abs=SIGMAS * 0.5 / math.sqrt(shots))


def test_two_receivers_need_a_switch_and_one_does_not():
    with pytest.raises(InputError, match=r"two need a .switch. with a path_slot"):
        BENCH.but(switch=None)
    alone = BENCH.but(switch=None, photodiode={"receivers": ["opa"]})
    assert [level(each, bench=alone) for each in (OPA, LASER)] == [level(OPA), level(LASER)]
