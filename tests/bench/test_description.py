import dataclasses
import math

import numpy as np
import pytest

from labsense.bench import load_bench
from labsense.bench.quantities import StatedUncertainties
from labsense.errors import InputError
from labsense.physics.optics import Optics
from labsense.physics.probes import Detection, Probe
from labsense.physics.setting import Setting

IDEAL, REALISTIC = load_bench("ideal"), load_bench("realistic")
TWIN = Setting(Probe.TWIN_BEAM, Detection.BOTH, 0.01, 0.14)


def twin(**changes):
    return dataclasses.replace(TWIN, **changes)


@pytest.mark.parametrize("name", ["ideal", "counter"])
def test_the_perfect_benches_are_the_papers(name):
    bench = load_bench(name)
    assert bench.optics() == Optics()
    assert not any(bench.uncertainties().values())
    assert 20 * bench.omega_range[1] / math.log(10) == pytest.approx(10, abs=1e-3)
    for photons in (3.2e-4, 10):
        bench.check_setting(Setting(Probe.COHERENT, Detection.HOMODYNE, photons))
        bench.check_setting(twin(signal_photons=photons, omega=bench.omega_range[1], phase=2 * math.pi))
    bench.check_setting(Setting(Probe.FOCK, Detection.RETURN, 1))


def test_a_bench_file_is_uncertain_unless_it_says_otherwise():
    defaults = StatedUncertainties().model_dump()
    assert all(defaults.values())
    assert set(defaults) <= {field.name for field in dataclasses.fields(Optics)}


@pytest.mark.parametrize(("exponent", "decibels"), [(1, 20), (2, 10)])
def test_a_tenth_of_the_squeezing_takes_a_hundredth_of_the_pump(exponent, decibels):
    bench = IDEAL.but(squeezer={"pump_exponent": exponent, "zero_phase_v": 1.0, "volts_per_pi": -3.0})
    told = bench.pump_settings(twin(omega=0.125, phase=math.pi))
    assert told["pump_attenuation_db"] == pytest.approx(decibels)
    assert (told["pump_power_w"], told["phase_v"]) == pytest.approx((0.004, -2.0))


def test_every_limit_narrows_the_range():
    assert IDEAL.but(limits={"max_omega": 0.3}).omega_range[1] == 0.3
    weak = IDEAL.but(limits={"max_pump_power_w": 0.1})
    assert weak.omega_range[1] == pytest.approx(1.25 / 2)
    assert weak.signal_range(Probe.TWIN_BEAM)[1] == pytest.approx(math.sinh(1.87 / 2) ** 2)
    assert IDEAL.but(squeezer=None).omega_range == IDEAL.signal_range(Probe.NONE) == (0, 0)


@pytest.mark.parametrize(
    ("changes", "setting", "message"),
    [
        ({"squeezer": None}, TWIN, r"no \[squeezer\]"),
        ({"twin_beam_source": None}, TWIN, r"no \[twin_beam_source\]"),
        ({"return_detector": None}, TWIN, r"no \[return_detector\]"),
        ({"homodyne": None}, Setting(Probe.NONE, Detection.HOMODYNE), r"no \[homodyne\]"),
        ({}, twin(omega=1.2), "omega: must be from"),
        ({}, twin(omega=-0.1), "omega: must be from"),
        ({}, twin(omega=math.nan), "omega: must be from"),
        ({}, twin(phase=math.nan), "phase: must be a finite"),
        ({}, twin(phase=9), "the generator gives"),
        ({}, twin(signal_photons=11), "nS: must be from"),
        ({}, Setting(Probe.FOCK, Detection.RETURN, 2), "nS: must be 1 "),
        ({"limits": {"max_tes_photons": 5}}, twin(signal_photons=2, omega=0.6), "max_tes_photons"),
    ],
)
def test_a_setting_beyond_the_bench_is_refused(changes, setting, message):
    with pytest.raises(InputError, match=message):
        IDEAL.but(**changes).check_setting(setting)


def test_bright_light_is_allowed_only_where_a_switch_keeps_it_from_the_tes():
    bright = Setting(Probe.COHERENT, Detection.HOMODYNE, 1e4)
    source = {"coherent_source": {"photons_at_0db": 1e5}}
    REALISTIC.but(**source).check_setting(bright)
    for bench, setting in (
        (IDEAL, bright),
        (REALISTIC, dataclasses.replace(bright, return_blocked=True)),
        (REALISTIC, dataclasses.replace(bright, detection=Detection.IDLER)),
    ):
        with pytest.raises(InputError, match="on a TES"):
            bench.but(**source).check_setting(setting)


def test_a_pulse_filter_sets_the_resolution_and_leaves_the_fingerprint():
    clicks = REALISTIC.with_pulse_filter("idler", np.ones(50), np.array([0.5]), np.eye(2))
    assert clicks.optics().idler_response.confusion == ((1, 0), (0, 1))
    assert (clicks.optics().idler_response.resolution, clicks.optics().return_response.resolution) == (1, 9)
    assert clicks.fingerprint == REALISTIC.fingerprint
    with pytest.raises(InputError, match="no idler detector on a digitiser"):
        load_bench("counter").with_pulse_filter("idler", np.ones(50), [0.5], None)


@pytest.mark.parametrize(
    ("changes", "same"),
    [
        ({"attenuator": {"address": "elsewhere", "timeout_s": 1}}, True),
        ({"limits": {"max_omega": 0.5}}, True),
        ({"paths": {"eta_idler": 0.5}, "idler_detector": {"efficiency": 0.5}}, True),
        ({"name": "other"}, False),
        ({"digitiser": {"model": "LeCroy"}}, False),
        ({"digitiser": {"delay_s": 1e-6}}, False),
        ({"squeezer": {"squeezing_at_0db": 1.0}}, False),
        ({"idler_detector": {"range_v": 2.0}}, False),
    ],
)
def test_the_fingerprint_follows_the_physical_set_up(changes, same):
    assert (IDEAL.but(**changes).fingerprint == IDEAL.fingerprint) == same
