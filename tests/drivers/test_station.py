"""Sound benches, through VISA. The simulator and the forward model share no formula."""

import math
import socket
from dataclasses import replace

import numpy as np
import pytest

from drivers.io import ports
from drivers.station import Station
from labsense.errors import InputError, InstrumentError
from labsense.physics.prediction import predict
from labsense.physics.probes import Detection, Probe
from labsense.physics.readouts.count_table import count_table
from labsense.physics.setting import Setting
from simulated_instruments import waveforms
from tests.drivers.helpers import HOMODYNE, TWIN, assert_drawn_from, bench_named, running, simulated

BRIGHT = Setting(Probe.TWIN_BEAM, Detection.BOTH, 0.4, 0.35, 1.0)
HIDDEN = {
    "theta": 0.3, "nb": 0.6, "omega_scale": 1.1, "omega_exponent": 1.05, "phase": 0.3, "phase_scale": 0.9,
    "source_scale": 0.95, "probe_scale": 1.2, "eta_idler": 0.8, "eta_return": 0.7, "det_idler": 0.85,
    "det_return": 0.75, "dark": 0.01, "fock_efficiency": 0.7, "homodyne_efficiency": 0.8,
    "homodyne_noise": 0.05, "homodyne_offset": 0.03, "reference_background": 0.8, "source_exponent": 0.95,
}  # fmt: skip


def assert_follows_the_model(sim, block):
    if block.setting.detection is not Detection.HOMODYNE:
        return assert_drawn_from(block.statistics, count_table(sim.truth.optics, block.setting))
    (n, total, squares), (mean, variance) = block.statistics, predict(sim.truth.optics, block.setting)
    assert total / n == pytest.approx(mean, abs=4.5 * math.sqrt(variance / n))
    assert squares / n - (total / n) ** 2 == pytest.approx(variance, rel=4.5 * math.sqrt(2 / n))
    return None


@pytest.mark.parametrize("name", ["ideal", "realistic", "counter", "lecroy"])
def test_every_receiver_gives_its_distribution(name):
    settings = [
        HOMODYNE,
        TWIN,
        BRIGHT,
        replace(BRIGHT, phase=-math.pi / 2),
        replace(BRIGHT, phase=math.pi, detection=Detection.IDLER),
        replace(BRIGHT, omega=0.0),
        Setting(Probe.FOCK, Detection.RETURN, 1),
        Setting(Probe.NONE, Detection.BOTH, omega=0.3),
        Setting(Probe.NONE, Detection.HOMODYNE),
    ]
    with running(name, **HIDDEN) as (sim, station, events):
        for setting in settings:
            assert_follows_the_model(sim, station.measure(setting, 50_000))
    assert not events and not sim.open_shutters and not sim.switched_while_lit
    assert not any("*RST" in instrument.log for instrument in sim.instruments.values())


@pytest.mark.parametrize("name", ["ideal", "realistic"])
@pytest.mark.parametrize("setting", [HOMODYNE, BRIGHT])
def test_the_sample_moves_and_the_return_is_blocked_by_switch_or_by_hand(name, setting):
    with running(name, **HIDDEN) as (sim, station, _):
        for sample_in, blocked in ((False, False), (True, True), (True, False)):
            if not sim.bench.switch:
                sim.move_sample(sample_in)
                sim.block_return(blocked)
            block = station.measure(replace(setting, sample_in=sample_in, return_blocked=blocked), 20_000)
            assert_follows_the_model(sim, block)
    assert not sim.switched_while_lit


@pytest.mark.parametrize("trap", ["no_bulk_read", "repeated_segment"])
def test_firmware_traps_change_no_count(trap):
    with running("ideal") as (_, station, _):
        sound = [station.measure(BRIGHT, 3000, "shots").raw["return_counts"] for _ in range(2)]
    with running("ideal", fault=trap) as (sim, station, events):
        trapped = [station.measure(BRIGHT, 3000, "shots").raw["return_counts"] for _ in range(2)]
        sim.inject("dropped_connection")
        assert_follows_the_model(sim, station.measure(BRIGHT, 10_000))
    np.testing.assert_array_equal(trapped, sound)
    assert [kind for kind, _ in events] == ["firmware", "retry"]


def test_ideal_pulses_are_never_misread_by_either_digitiser():
    counts = []
    for name in ("ideal", "lecroy", "counter"):
        with running(name, nb=3) as (_, station, _):
            counts.append(station.measure(BRIGHT, 20_000, "shots").raw["return_counts"])
    assert counts[0].max() == 9
    np.testing.assert_array_equal(counts[0], counts[2])
    np.testing.assert_array_equal(counts[1], counts[2])


def test_the_realistic_confusion_matrix_is_that_of_its_pulses():
    """The same seed through a counter tells each pulse's true photon number."""
    perfect = {"weights": None, "thresholds": None, "confusion": None, "resolution": 12}
    counting = bench_named(
        "realistic", counter={"address": "x"}, idler_detector=perfect, return_detector=perfect
    )
    numbers = []
    for bench in (counting, "realistic"):
        with running(bench, nb=4) as (sim, station, _):
            numbers.append(
                np.concatenate(
                    [station.measure(TWIN, 40_000, "shots").raw["return_counts"] for _ in range(12)]
                )
            )
    table = np.zeros((13, 10))
    np.add.at(table, tuple(numbers), 1)
    assert np.trace(table[:9, :9], 1) > 100
    for row, chances in zip(table, sim.bench.return_detector.confusion, strict=True):
        assert_drawn_from(row, chances)


@pytest.mark.parametrize("name", ["ideal", "lecroy"])
def test_the_converter_adds_no_bias(name):
    with running(name, nb=0) as (sim, station, _):
        assert_follows_the_model(sim, station.measure(HOMODYNE, 1_500_000))


def test_clipped_pulses_stay_in_the_top_bin():
    with running("ideal", nb=100) as (sim, station, _):
        block = station.measure(replace(TWIN, omega=0.0), 20_000)
    assert block.flagged["clipped"] > 10_000
    assert_follows_the_model(sim, block)


def test_sound_pulses_and_darkness_are_not_flagged():
    with running("realistic") as (_, station, _):
        for setting in (TWIN, Setting(Probe.NONE, Detection.BOTH, return_blocked=True)):
            assert [station.measure(setting, 100_000).flagged for _ in range(3)] == [{}] * 3


def test_stray_pulses_are_flagged_and_counted_all_the_same(monkeypatch):
    def with_strays(rng, photons, model, sampling):
        quarters = sound(rng, photons, model, sampling)
        quarters[::20] += sampling.quarters(np.roll(model.shape(sampling.times_s), 20))
        return quarters

    sound = waveforms._pulses
    monkeypatch.setattr(waveforms, "_pulses", with_strays)
    with running("ideal") as (_, station, _):
        block = station.measure(TWIN, 5000)
    assert block.probes == 5000
    assert 200 <= block.flagged["piled_up"] + block.flagged["mistimed"] <= 300


@pytest.mark.parametrize("name", ["ideal", "lecroy", "counter"])
def test_a_block_has_exactly_the_probes_asked_for(name):
    small = {"counter": {"max_probes": 1000}} if name == "counter" else {"digitiser": {"max_points": 50_000}}
    with running(bench_named(name).but(**small)) as (_, station, _):
        for probes in (1, 2, 199, 1000, 2501):
            assert station.measure(TWIN, probes).probes == station.measure(HOMODYNE, probes).probes == probes
        with pytest.raises(InputError, match="probes"):
            station.measure(TWIN, 0)


def test_what_is_kept():
    with running(bench_named("ideal", digitiser={"max_points": 50_000})) as (sim, station, _):
        kept = {keep: station.measure(TWIN, 2500, keep) for keep in ("none", "preview", "shots", "traces")}
    shapes = {
        keep: {n: a.shape for n, a in block.raw.items() if "idler" in n} for keep, block in kept.items()
    }
    assert shapes == {
        "none": {},
        "preview": {"idler_counts": (2000,), "idler_traces": (2000, 50), "idler_heights": (2000,)},
        "shots": {"idler_counts": (2500,)},
        "traces": {"idler_counts": (2500,), "idler_traces": (2500, 50)},
    }
    raw, detector = kept["traces"].raw, sim.bench.return_detector
    heights = raw["return_traces"] @ detector.weights
    np.testing.assert_array_equal(np.searchsorted(detector.thresholds, heights), raw["return_counts"])
    np.testing.assert_array_equal(np.bincount(raw["return_counts"]), kept["traces"].statistics.sum(axis=0))


def test_without_a_filter_there_are_traces_but_no_counts():
    with running(bench_named("ideal", idler_detector={"weights": None, "thresholds": None})) as (
        sim,
        station,
        _,
    ):
        with pytest.raises(InputError, match="run labsense calibrate"):
            station.measure(TWIN, 10)
        assert not sim.open_shutters
        traces = station.traces(TWIN, 123)
    assert {name: (t.shape, t.dtype) for name, t in traces.items()} == dict.fromkeys(
        ("idler", "return"), ((123, 50), np.float32)
    )


@pytest.mark.parametrize("name", ["ideal", "lecroy"])
def test_a_delayed_and_shorter_trace(name):
    bench = bench_named(name).but(
        digitiser={"delay_s": 3e-6, "samples_per_probe": 20, "probes_per_segment": 30},
        **{f"{n}_detector": {"weights": None, "thresholds": None} for n in ("idler", "return")},
    )
    pulses = bench.simulated_pulses
    for detector in bench.detectors:
        weights = pulses.weights(3e-6 + 1e-6 * np.arange(20))
        bench = bench.with_pulse_filter(detector, weights, pulses.thresholds(4), None)
    with running(bench) as (sim, station, _):
        assert_follows_the_model(sim, station.measure(BRIGHT, 20_000))


def test_a_counter_with_its_own_commands_and_click_detectors():
    commands = {"identify": "WHO", "start": "ARM {probes},1", "done": "READY", "fetch": "CH{channel}.DUMP"}
    bench = bench_named(
        "counter",
        counter={"commands": commands},
        idler_detector={"resolution": 1, "confusion": [[0.99, 0.01], [0.2, 0.8], [0.05, 0.95]]},
        return_detector={"resolution": 1},
    )
    with running(bench) as (sim, station, _):
        assert_follows_the_model(sim, station.measure(BRIGHT, 50_000))
    assert "ARM 50000,1" in sim.instruments["counter"].log


def test_omega_follows_the_pump_monitor():
    with running("realistic", pump_scale=1.21) as (sim, station, _):
        block = station.measure(BRIGHT, 50_000)
    assert block.setting.omega == pytest.approx(1.1 * BRIGHT.omega, rel=1e-4)
    assert block.monitors["pump_power_w"] == pytest.approx(
        1.21 * sim.bench.pump_settings(BRIGHT)["pump_power_w"]
    )
    assert_follows_the_model(sim, block)


def test_the_block_holds_what_was_read_back():
    with running("counter") as (sim, station, _):
        station.measure(TWIN, 10)
        sim.instruments["attenuator"].execute(
            f":INP5:ATT {sim.bench.squeezer.attenuation_for_squeezing(0.1401)}"
        )
        sim.instruments["generator"].execute("SOUR2:VOLT:OFFS 0.002")
        actual = station.measure(TWIN, 10).setting
    assert (actual.omega, actual.phase) == pytest.approx((0.1401, math.pi / 1000), rel=1e-6)


def test_chopping_sends_only_the_phase():
    with running("realistic") as (sim, station, _):
        station.measure(TWIN, 10)
        for instrument in sim.instruments.values():
            instrument.log.clear()
        station.measure(TWIN, 10)
        station.measure(replace(TWIN, phase=math.pi), 10)
        logs = [instrument.log for name, instrument in sim.instruments.items() if name != "digitiser"]
        assert [line for log in logs for line in log if "?" not in line] == ["SOUR2:VOLT:OFFS 2.000000"]


def test_one_beam_dims_before_the_other_brightens():
    with running("counter") as (sim, station, _):
        station.measure(replace(TWIN, omega=1.0), 10)
        sim.instruments["attenuator"].log.clear()
        station.measure(replace(TWIN, signal_photons=5.0), 10)
        assert [line[:5] for line in sim.instruments["attenuator"].log if "ATT " in line] == [
            ":INP5",
            ":INP3",
        ]


@pytest.mark.parametrize("name", ["ideal", "counter", "lecroy"])
def test_a_seed_repeats_whatever_the_pace(name):
    def shots(seed, **options):
        with running(name, seed=seed, **options) as (_, station, _):
            first = station.measure(HOMODYNE, 300, "shots").raw["quadratures"]
            station.make_safe()
            return np.append(first, station.measure(TWIN, 700, "shots").raw["return_counts"])

    np.testing.assert_array_equal(shots(1), shots(1, rate=20_000))
    assert not np.array_equal(shots(1), shots(2))


@pytest.mark.parametrize("name", ["ideal", "counter", "lecroy"])
def test_a_slow_acquisition_that_makes_progress_is_not_a_fault(name):
    with running(bench_named(name, 0.3), rate=2500) as (_, station, events):
        assert station.measure(TWIN, 1500).probes == 1500
    assert not events


@pytest.mark.slow
def test_plain_visa_reads_give_the_same_block(monkeypatch):
    """As on USB, GPIB and other back ends, where there is no socket to take over."""
    with running("realistic") as (_, station, _):
        direct = station.measure(TWIN, 600).statistics
    monkeypatch.setattr(ports, "_socket_of", lambda resource: None)
    with running("realistic") as (_, station, _):
        np.testing.assert_array_equal(station.measure(TWIN, 600).statistics, direct)


def test_a_refused_port_is_not_taken_for_a_connection():
    with simulated(bench_named("ideal", 0.2)) as sim, socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        bench = sim.bench.but(generator={"address": f"TCPIP::127.0.0.1::{deaf.getsockname()[1]}::SOCKET"})
        with pytest.raises(InstrumentError, match=r"generator at .*connect"), Station(bench):
            pass


def test_swapped_addresses_are_named():
    with simulated(bench_named("realistic", 0.2)) as sim:
        swapped = sim.bench.but(switch={"address": sim.bench.generator.address})
        with pytest.raises(InstrumentError, match=r"switch at .*33522B"), Station(swapped):
            pass
