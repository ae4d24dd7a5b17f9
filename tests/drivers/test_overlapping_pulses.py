"""A simulated bench at 800 kHz, whose pulses last some thirty periods."""

import numpy as np
import pytest

from labsense.calibration.session import CalibrationSession
from labsense.calibration.tails import tail_alarms
from labsense.errors import InputError
from labsense.options.parameters import Parameters
from labsense.physics.probes import Detection, Probe
from labsense.physics.readouts.count_table import count_table
from labsense.physics.readouts.photon_counts import pulse_alarm
from labsense.physics.setting import Setting
from labsense.pulses.analysis import analyse_traces
from tests.drawn import SIGMAS
from tests.drivers.helpers import assert_drawn_from, bench_named, running
from tests.procedures.helpers import save_bench
from tests.pulses.synthetic import overlapping

BRIGHT = Setting(Probe.NONE, Detection.BOTH, 0, 0.7)
DIM = Setting(Probe.TWIN_BEAM, Detection.BOTH, 0.3, 0.2)


def fast_bench(name="ideal", **changes):
    detector = {"weights": None, "thresholds": None, "confusion": None, "range_v": 4.0, "centre_v": 1.5}
    bench = bench_named(
        name,
        probe_rate_hz=8e5,
        generator={"clock_width_s": 2e-7},
        digitiser={"sample_interval_s": 1.25e-7, "samples_per_probe": 10, "delay_s": 4e-6},
        idler_detector=detector,
        return_detector=detector,
    )
    return bench.but(**changes)


def session_with_filters(bench, probes=15_000):
    session = CalibrationSession(bench, Parameters())
    with running(bench) as (_, station, _):
        session.tell_traces(station.traces(BRIGHT, probes))
    return session


@pytest.fixture(scope="module")
def calibrated():
    return session_with_filters(fast_bench()).bench


def shares(block):
    return {flag: count / block.probes for flag, count in block.flagged.items()}


@pytest.mark.parametrize("per_segment", [100, 25])
def test_live_counts_are_those_of_the_light_across_the_edges_of_segments(calibrated, per_segment):
    bench = calibrated.but(digitiser={"probes_per_segment": per_segment})
    with running(bench) as (sim, station, _):
        block = station.measure(DIM, 30_001)
        kept = station.measure(DIM, 333, "traces")
    assert block.probes == 30_001 and pulse_alarm(shares(block)) is None
    responses = {f"{name}_response": each.response for name, each in bench.detectors.items()}
    assert_drawn_from(block.statistics, count_table(sim.truth.optics.but(**responses), block.setting))
    assert (
        kept.raw["return_traces"].shape == (333, 10) and len(kept.raw["return_counts"]) == kept.probes == 333
    )


@pytest.mark.parametrize(("per_segment", "flag"), [(1000, "tailed"), (1, "blurred")])
def test_a_filter_that_leaves_the_tails_raises_an_alarm(calibrated, per_segment, flag):
    without = {"tail_weights": None, "baseline_weights": None}
    bench = calibrated.but(
        idler_detector=without, return_detector=without, digitiser={"probes_per_segment": per_segment}
    )
    with running(bench) as (_, station, _):
        for _ in range(8 if per_segment > 1 else 1):
            block = station.measure(DIM, 4000 if per_segment > 1 else 500)
    assert "biases θ" in pulse_alarm({flag: shares(block)[flag]})


def test_pulses_that_stack_up_past_the_range_raise_an_alarm(calibrated):
    with running(calibrated.but(return_detector={"range_v": 1.0, "centre_v": 0.3})) as (_, station, _):
        assert station.measure(BRIGHT, 5000).flagged["stacked"] > 50
    assert "raise its range_v" in pulse_alarm({"stacked": 0.01})


def test_segments_too_short_for_the_filter_are_refused(calibrated):
    with (
        running(calibrated.but(digitiser={"probes_per_segment": 2})) as (_, station, _),
        pytest.raises(InputError, match="probes_per_segment: the TES filter needs"),
    ):
        station.measure(DIM, 1000)


@pytest.mark.slow
def test_a_calibrated_run_at_800_khz_gives_the_right_theta(cli, tmp_path):
    bench = save_bench(tmp_path, fast_bench("realistic"))
    common = ["--bench", bench, "--ns", "0.1", "--json"]
    assert cli("calibrate", *common, "--probes", "4e5", "--seed", "1", "--out", "c.json").status == 0
    result = cli(
        "run",
        *common,
        "--calibration",
        "c.json",
        "--probes",
        "2e5",
        "--sim",
        "theta=0.4",
        "--no-track-phase",
        "--no-reference",
        "--seed",
        "2",
    ).json
    assert not result["alarms"] and abs(result["theta"] - 0.4) < SIGMAS * result["stderr"] < 0.12


def test_a_calibration_from_segments_too_short_for_tails_says_so():
    bench, rng = fast_bench(), np.random.default_rng(0)
    traces = rng.permutation(overlapping(rng, rng.poisson(1.5, 1500), 30, 0.05))
    alarms = tail_alarms(bench, "return", analyse_traces(traces), np.arange(1500))
    assert len(alarms) == 1 and "raise digitiser.probes_per_segment" in alarms[0]
    assert not tail_alarms(bench.but(probe_rate_hz=1e5), "return", analyse_traces(traces), np.arange(1500))
