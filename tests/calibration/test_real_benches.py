"""Calibrations on the simulator's light, which shares no count model with the fit."""

import math
from dataclasses import replace

import pytest

from labsense.bench import load_bench
from labsense.physics.prediction import values_of
from tests.calibration.campaign import hidden_truth, on_the_light
from tests.calibration.flawed_bench import calibrate_then_run
from tests.drawn import SIGMAS
from tests.lit import LitBench

ROUGH = load_bench("rough")
LIGHT = ("modes", "overlap", "phase_jitter", "stray_gain", "stray_background", "omega_scale", "phase_scale")


@pytest.mark.parametrize(
    "hidden",
    [
        {"phase": 2.5, "phase_walk": 3, "phase_scale": 1.1},
        {"modes": 10, "phase_drift": 20, "phase_walk": 0, "overlap": 0.9},
    ],
)
def test_it_finds_the_light_while_the_phase_moves(hidden):
    lit = LitBench(ROUGH, hidden, 0)
    session = lit.take_steps(1_000_000)
    fit, found = session.fit, session.calibration()
    sigmas = dict(zip(fit.uncertainty.names, fit.uncertainty.sigmas, strict=True))
    misses = values_of(fit.optics, LIGHT) - values_of(lit.table.truth.optics, LIGHT)
    for name, miss in zip(LIGHT, misses, strict=True):
        assert abs(miss) < SIGMAS * sigmas[name], name
    assert sigmas["modes"] < 0.05 * fit.optics.modes and not found.alarms
    if walk := hidden["phase_walk"]:
        assert abs(math.log(found.phase_walk / walk)) < SIGMAS / math.sqrt(len(fit.offsets))


def test_a_phase_too_fast_for_the_fringe_is_an_alarm():
    found = LitBench(ROUGH, {"phase_walk": 40}, 0).take_steps(1_000_000).calibration()
    assert any("moved too fast" in alarm for alarm in found.alarms)


def test_clicks_take_the_modes_from_the_bench_file():
    clicks = {"resolution": 1}
    bench = load_bench("counter").but(idler_detector=clicks, return_detector=clicks, light={"modes": 2})
    found = (
        LitBench(bench.but(uncertainty={"modes": 0.1}), {"modes": 2.1}, 0).take_steps(100_000).calibration()
    )
    assert found.values["modes"] == pytest.approx(2, abs=1e-4)
    assert found.quantities["modes"].uncertainty == pytest.approx(0.1)
    assert any("do not show the modes" in note for note in found.notes)


def test_a_bench_that_changes_before_its_check_fails_it_and_alarms_a_run():
    lit = LitBench(load_bench("counter"), {}, 0)
    session = lit.take_steps(400_000)
    lit.table.truth = replace(lit.table.truth, optics=lit.table.truth.optics.but(overlap=0.75))
    lit.check_empty_beam(session)
    found = session.calibration()
    ratio = found.quantities["empty_beam"]
    assert abs(ratio.value - 0.75**2) < SIGMAS * found.data.empty_beam.error
    assert ratio.uncertainty > 1 - ratio.value
    assert any("Its check failed" in alarm for alarm in lit.run(found, probes=3000).alarms)


@pytest.mark.slow
def test_calibrate_then_run_on_a_random_rough_bench():
    theta, error, _, _ = on_the_light(0, 1_000_000, 500_000)
    assert abs(theta - hidden_truth(0)["theta"]) < SIGMAS * error < 0.15


@pytest.mark.slow
def test_a_flaw_that_the_model_lacks_is_alarmed_through_a_labs_own_drivers(tmp_path):
    calibration, result = calibrate_then_run(tmp_path, {"crosstalk": 0.02}, 0, 200_000, 20_000)
    assert any("do not fit the model" in alarm for alarm in calibration.alarms)
    assert any(calibration.alarms[0] in alarm for alarm in result.alarms)
