"""Flipped signals through VISA: from either scope, the lock-in, and a lab's own classes."""

import math
from dataclasses import replace

import numpy as np
import pytest
from pymeasure.test import expected_protocol
from scipy import stats

from drivers.models.sr830 import LockIn
from drivers.station import Station
from labsense.errors import InputError, InstrumentError
from labsense.physics.probes import Detection, Probe
from labsense.physics.readouts import READOUTS
from labsense.physics.setting import Setting
from tests.drawn import FALSE_FAILURE, SIGMAS, assert_standard_normal
from tests.drivers.helpers import bench_named, running, simulated
from tests.simulated_instruments.test_diodes import BENCH, CONJUGATE, EACH, FLAWLESS, LASER, OPA

LOCKIN = BENCH.but(digitiser=None, lockin={"address": "simulated"})
SETTLING = BENCH.but(photodiode={"settling_s": 1e-4})
LIFELIKE = {"simulator": {"lifelike": True, "scope_interval_s": 5e-6, "shutter_leak_db": 200}}
BENCHES = {
    "InfiniiVision": BENCH,
    "LeCroy": BENCH.but(digitiser={"model": "LeCroy"}),
    "settling": SETTLING,
    "lifelike InfiniiVision": SETTLING.but(**LIFELIKE),
    "lock-in": LOCKIN,
    "lifelike lock-in": LOCKIN.but(**LIFELIKE),
}


def law(bench, setting, **truth):
    return READOUTS[setting.detection].predict(bench.optics().but(**truth), setting)


@pytest.mark.parametrize("bench", BENCHES.values(), ids=BENCHES)
def test_each_receiver_reads_its_signal_and_its_noise_in_photoelectrons(bench):
    with running(bench, **FLAWLESS) as (sim, station, events):
        for setting in (OPA, replace(CONJUGATE, phase=2.5), LASER, replace(LASER, phase=-2.0)):
            block = station.measure(setting, 20_000, "preview")
            (gates, total, squares, freedom), (mean, variance) = block.statistics, law(bench, setting)
            assert (gates, block.flagged, len(block.raw["signals"])) == (20_000, {}, 2000)
            assert block.setting.phase == pytest.approx(setting.phase, abs=1e-5)
            assert total / gates == pytest.approx(mean, abs=SIGMAS * math.sqrt(variance / gates))
            # Prewhitening adds up to half as much scatter again.
            assert squares / freedom / variance == pytest.approx(1, abs=SIGMAS * math.sqrt(3 / freedom))
    assert not (events or sim.open_shutters or sim.switched_while_lit)


def test_what_demodulation_keeps():
    straddling = BENCH.but(digitiser={"delay_s": 0.0})
    kept = [bench.optics().demodulation for bench in (BENCH, straddling, SETTLING, LOCKIN)]
    assert kept == pytest.approx([1, 0.9, 0.8, 8 / math.pi**2])


@pytest.mark.slow
def test_short_lock_in_blocks_have_honest_errors_right_after_a_change_of_phase():
    bright, pulls = replace(CONJUGATE, signal_photons=1e-2), []
    with running(LOCKIN, **FLAWLESS) as (_, station, _):
        for phase in (0.0, math.pi) * 100:
            block = station.measure(replace(bright, phase=phase), 400)
            gates, total, squares, freedom = block.statistics
            student = (total / gates - law(LOCKIN, block.setting)[0]) / math.sqrt(squares / freedom / gates)
            pulls.append(stats.norm.ppf(stats.t.cdf(student, freedom)) * math.cos(phase))
    assert_standard_normal(pulls)


@pytest.mark.parametrize("bench", [BENCH, LOCKIN], ids=["scope", "lock-in"])
def test_an_overload_is_flagged(bench):
    with running(bench, diode_gain=100) as (_, station, _):
        assert station.measure(CONJUGATE, 200).flagged == {"clipped": 200}


@pytest.mark.parametrize("bench", [BENCH, LOCKIN], ids=["scope", "lock-in"])
@pytest.mark.parametrize("background", [1, 1e5])
def test_the_range_holds_a_bright_reference(bench, background):
    with running(bench, nb=background) as (_, station, _):
        for detection in bench.diode_detections:
            usual = bench.usual_setting(detection, background)
            block = station.measure(
                replace(usual, signal_photons=100 * usual.signal_photons, sample_in=False), 2000
            )
            assert block.flagged.get("clipped", 0) <= stats.binom.isf(FALSE_FAILURE, 2000, 1e-5)


@EACH
def test_settings_that_would_overload_or_pass_the_limit_are_refused(setting):
    photons, signal = BENCH.diode_light(setting)
    assert signal == pytest.approx(abs(law(BENCH, setting, theta=1.0)[0]))
    volts = 2 * signal * BENCH.volts_per_electron
    bench = BENCH.but(photodiode={"transimpedance_ohm": 1e9 * 2 / volts * 0.99})
    bench.check_setting(setting)
    with pytest.raises(InputError, match="range_v leaves room for 2 V"):
        bench.check_setting(replace(setting, signal_photons=1.03 * setting.signal_photons))
    with pytest.raises(InputError, match="sensitivity_v leaves room"):
        LOCKIN.but(lockin={"sensitivity_v": 2e-3}).check_setting(setting)
    with pytest.raises(InputError, match="max_diode_photons allows"):
        BENCH.but(limits={"max_diode_photons": 0.99 * photons}).check_setting(setting)


def test_both_levels_of_the_flip_stay_within_the_generator():
    with running(BENCH) as (sim, station, _):
        generator, levels = sim.instruments["generator"], []
        for phase in BENCH.phase_range:
            station.measure(replace(LASER, phase=phase), 20)
            levels += [
                generator.value("offset", 2) + side * generator.value("amplitude", 2) / 2 for side in (-1, 1)
            ]
        assert (min(levels), max(levels)) == pytest.approx((-4.994, 4.994), abs=1e-4)
        with pytest.raises(InputError, match="beside the flip"):
            station.measure(replace(LASER, phase=BENCH.phase_range[0] - 0.01), 20)


def test_the_dose_counts_every_mode():
    with (
        running(BENCH.but(limits={"max_dose_photons": 1e7})) as (_, station, _),
        pytest.raises(InstrumentError, match="max_dose_photons"),
    ):
        station.measure(CONJUGATE, 1001)


@pytest.mark.parametrize(
    ("bench", "instrument", "command", "said"),
    [
        (BENCH, "generator", "SOUR2:VOLT 1.5", "flip's amplitude"),
        (BENCH, "generator", "SOUR2:VOLT:OFFS 1.5", "the phase reads"),
        (LOCKIN, "lockin", "OFLT 6", "time constant reads 0.01"),
    ],
)
def test_a_change_by_hand_between_blocks_is_undone(bench, instrument, command, said):
    with running(bench, **FLAWLESS) as (sim, station, events):
        station.measure(LASER, 100)
        sim.instruments[instrument].execute(command)
        total, (mean, variance) = station.measure(LASER, 1000).statistics[1], law(bench, LASER)
    assert said in events[0][1] and total == pytest.approx(
        1000 * mean, abs=SIGMAS * math.sqrt(1000 * variance)
    )


@pytest.mark.parametrize("fault", ["dropped_connection", "truncated_block", "malformed_block", "queue_error"])
def test_the_lock_in_survives_a_fault(fault):
    with running(LOCKIN.but(lockin={"timeout_s": 0.3})) as (sim, station, events):
        sim.inject(fault, command="TRCB")
        assert station.measure(LASER, 100).probes == 100
    assert [kind for kind, _ in events] == ["retry"]


def test_a_serial_lock_in_is_read_as_text():
    pairs = [
        ("REST", None), ("LIAS?", "4"), ("STRT", None), ("SPTS?", "10"), ("PAUS", None),
        ("TRCA? 1,8,2", "-1.234567e-009,+7.654321e-009,"), ("LIAS?", "1"), ("OFLT?", "4"),
    ]  # fmt: skip
    with expected_protocol(LockIn, pairs, bench=LOCKIN) as lockin:
        lockin._is_serial = True
        ((volts, is_overloaded),) = lockin.readings(2)
    assert is_overloaded and volts.tolist() == [-1.234567e-9, 7.654321e-9]


class Own:
    """Gate k has the signal k, on a steady level of 0.3 V."""

    def __init__(self, link, flaw=0.0):
        self.flaw = flaw

    def signals(self, probes):
        return np.arange(probes) + (math.nan if self.flaw else 0)

    def traces(self, probes, channels):
        return {1: 0.3 + 1.602176634e-3 * np.outer(np.arange(probes), np.repeat([1.0, -1.0], 10))}


def own_block(role, **options):
    changes = {"drivers": {role: {"use": f"{__name__}:Own", "options": options, "timeout_s": 1.0}}}
    if role == "photodiode":
        changes |= {"digitiser": None, "photodiode": {"transimpedance_ohm": None}}
    else:
        changes |= {"digitiser": {"address": None, "model": "own"}}
    quick = {name: {"timeout_s": 1.0} for name in ("attenuator", "generator", "switch")}
    with simulated(BENCH) as sim, Station(sim.bench.but(**changes).but(**quick)) as station:
        return station.measure(CONJUGATE, 100, "shots")


@pytest.mark.parametrize(("role", "unit"), [("photodiode", 1), ("digitiser", 1e4)])
def test_a_labs_own_class_gives_the_signals(role, unit):
    assert own_block(role).raw["signals"] / unit == pytest.approx(np.arange(100), abs=1e-3)


def test_a_signal_that_is_no_number_is_a_fault():
    with pytest.raises(InstrumentError, match="not finite"):
        own_block("photodiode", flaw=1)


def test_a_steered_laser_goes_to_its_phase_and_plain_homodyne_goes_back():
    shots, steered = 10_000, Setting(Probe.COHERENT, Detection.STEERED_HOMODYNE, 8.0, phase=2.0)
    with running(bench_named("ideal", homodyne={"steered": True}), nb=0) as (_, station, _):
        for setting, phase in ((steered, 2.0), (replace(steered, detection=Detection.HOMODYNE), 0.0)):
            mean = station.measure(setting, shots).statistics[1] / shots
            assert mean == pytest.approx(2 * math.cos(phase), abs=SIGMAS * 0.5 / math.sqrt(shots))
    with pytest.raises(InputError, match=r"homodyne\.steered"):
        bench_named("ideal").check_setting(steered)


@pytest.mark.parametrize(
    ("bench", "changes", "said"),
    [
        (LOCKIN, {"lockin": {"sensitivity_v": 0.3}}, "1, 2 or 5 times"),
        (LOCKIN, {"probe_rate_hz": 100.0}, "at least one gate"),
        (LOCKIN, {"photodiode": {"settling_s": 1e-5}}, "only to a digitiser"),
        (BENCH, {"digitiser": {"samples_per_probe": 10}}, "each half of a gate"),
        (BENCH, {"squeezer": {"zero_phase_v": -4.0}}, "flip goes a further"),
        (BENCH, {"switch": {"conjugate_route": "A,2"}}, "must differ"),
    ],
)
def test_a_file_that_cannot_work_is_refused(bench, changes, said):
    with pytest.raises(InputError, match=said):
        bench.but(**changes)
