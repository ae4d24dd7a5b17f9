from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from labsense.bench import load_bench
from labsense.estimation.alarms import AlarmWatch, fit_p_value
from labsense.estimation.budget import error_budget
from labsense.estimation.estimate import estimate
from labsense.estimation.misfit import FitTest
from labsense.estimation.model import Model
from labsense.estimation.tally import Tally
from labsense.estimation.uncertainty import Uncertainty
from labsense.physics.blocks import Block
from labsense.physics.optics import Optics
from labsense.runs.measurement import Measurement
from tests.drawn import (
    assert_share_at_most,
    draw_block,
    drawn_blocks,
    drawn_run,
    expected_block,
    setup_for,
)


def alarms_of(setup, truth):
    return " | ".join(drawn_run(setup, truth, np.random.default_rng(0)).alarms)


@pytest.mark.slow
@pytest.mark.parametrize("probes", [300, 30_000])
def test_the_fit_test_holds_its_level_with_sparse_bins(probes):
    rng, setup, chances = np.random.default_rng(0), setup_for(), []
    for _ in range(300):
        block = draw_block(setup.optics, setup.settings(0.14)[0], probes, rng)
        chances.append(fit_p_value(estimate(setup.model.given(Tally([block]).terms()))))
    assert_share_at_most(np.array(chances) < 0.02, 0.02)
    assert abs(np.mean(chances) - 0.5) < 4.2 * stats.uniform.std() / np.sqrt(300)


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        ({"omega_scale": 1.05}, "squeezing ω is not what was set"),
        ({"dark_idler": 0.002}, "idler detector has false counts"),
        ({"dark_return": 0.05}, "return detector has false counts"),
    ],
)
def test_a_misfit_names_its_cause(fault, words):
    setup = setup_for("counter", probes=10**7)
    assert words in alarms_of(setup, setup.optics.but(**fault))


def test_a_wrong_background_is_named_when_it_is_not_fitted():
    setup = setup_for(fit_background=False)
    assert "background nB is not the stated one" in alarms_of(setup, setup.optics.but(background_photons=1.2))


@pytest.mark.parametrize(
    ("name", "values", "words"),
    [
        ("theta", (0.4, 0.6), "sample's θ"),
        ("background_photons", (1.0, 2.5), "background light is changing"),
    ],
)
def test_drift_names_its_cause(name, values, words):
    setup = setup_for(probes=2_000_000)
    found = alarms_of(setup, lambda probes: setup.optics.but(**{name: values[probes > 1_200_000]}))
    assert "drift from block to block" in found
    assert words in found


def test_a_steady_miscalibration_is_not_called_drift():
    setup = setup_for("counter", probes=4_000_000)
    assert "drift" not in alarms_of(setup, setup.optics.but(omega_scale=1.05))


@pytest.mark.parametrize(("background", "resolution"), [(15, 9), (20, 9), (100, 1)])
def test_a_full_last_bin_is_no_alarm_while_the_detector_is_safe(background, resolution):
    setup = setup_for(
        background_photons=background, idler_resolution=resolution, return_resolution=resolution
    )
    assert alarms_of(setup, setup.optics) == ""


def test_more_light_than_the_detector_may_get_is_an_alarm():
    setup = setup_for(load_bench("ideal").but(limits={"max_tes_photons": 20}), background_photons=10)
    assert "return detector is saturated" in alarms_of(setup, setup.optics.but(background_photons=25))


def test_an_error_of_the_stated_size_is_no_misfit_even_where_it_is_not_linear():
    setup = setup_for("rough", background_photons=5, signal_photons=0.2, reference=False, track_phase=False)
    truth = setup.optics.but(modes=1.3, stray_background=0.04)  # two and 1.3 standard deviations
    blocks, watch = [expected_block(truth, each, 10**7) for each in setup.settings(0.2)], AlarmWatch(200)
    found = estimate(setup.model.given(Tally(blocks).terms()))
    assert FitTest(found.model, found.profile.best).least_p_value < 1e-6
    assert watch.check(found, final=True) == []


def test_a_large_systematic_error_is_as_large_as_a_fit_really_moves():
    setup = setup_for("rough", receiver="fock")
    model = replace(setup.model, uncertainty=Uncertainty.independent({"modes": 0.15}))
    settings = [replace(setup.settings()[0], sample_in=each) for each in (True, False)]

    def fit(modes):
        blocks = (expected_block(model.optics.but(theta=0.4, modes=modes), each, 10**7) for each in settings)
        return estimate(model.given(Tally(blocks).terms()).with_reference())

    found = fit(1.3)
    linear = error_budget(found.model, found.profile.best).by_cause()["number of modes"]
    assert 3 * linear < abs(found.theta - 0.4) < 3 * found.error


def test_the_fit_test_allows_for_what_the_calibration_leaves_open():
    truth, setting = Optics(omega_scale=1.01), setup_for().settings(0.14)[0]
    terms = Tally([expected_block(truth, setting, 10**9)]).terms()

    def misfit(uncertainty):
        found = estimate(Model(Optics(), uncertainty=uncertainty).given(terms))
        return FitTest(found.model, found.profile.best).misfit.chi_square

    assert misfit(Uncertainty.independent({"omega_scale": 0.01})) < 10 and misfit(Uncertainty()) > 1000


def test_a_misfit_that_no_one_fault_explains_names_no_cause():
    setup = setup_for()
    block = draw_block(setup.optics, setup.settings(0.14)[0], 100_000, np.random.default_rng(0))
    block.statistics[0, 3:5] += [1500, -1500]
    watch = AlarmWatch(20)
    watch.tell(block)
    (alarm,) = watch.check(estimate(setup.model.given(Tally([block]).terms())))
    assert alarm.message.endswith("so do not trust θ. The data cannot tell the cause.")


@pytest.mark.parametrize(("share", "kinds"), [(0.01, []), (0.2, ["pulses"])])
def test_piled_up_pulses(share, kinds):
    setup, watch = setup_for(), AlarmWatch(20)
    block = draw_block(setup.optics, setup.settings(0.14)[0], 10_000, np.random.default_rng(0))
    watch.tell(Block(block.setting, block.statistics, {"piled_up": round(10_000 * share)}))
    found = estimate(Model(setup.optics).given(Tally([block]).terms()))
    assert [alarm.kind for alarm in watch.check(found)] == kinds


@pytest.mark.parametrize(("tailed", "kinds"), [(1, []), (20, ["pulses"])])
def test_one_flagged_probe_early_in_a_run_is_no_alarm_but_many_are(tailed, kinds):
    setup, watch = setup_for(), AlarmWatch(20)
    block = draw_block(setup.optics, setup.settings(0.14)[0], 1000, np.random.default_rng(0))
    watch.tell(Block(block.setting, block.statistics, {"tailed": tailed}))
    found = estimate(Model(setup.optics).given(Tally([block]).terms()))
    assert [alarm.kind for alarm in watch.check(found)] == kinds


@pytest.mark.parametrize(
    ("full", "clipped", "early", "final"),
    [
        (290, 0, False, False),
        (320, 0, False, True),
        (400, 0, True, True),
        (0, 1, False, True),
        (0, 9, True, True),
    ],
)
def test_saturation_must_be_beyond_chance_until_the_last_look(full, clipped, early, final):
    """At the limits, 1,000 probes fill the last bin 300 ± 14 times, and 500 quadratures clip 0.5 times."""
    setup, watch, rng = setup_for(), AlarmWatch(1 / (0.3 ** (-1 / 9) - 1)), np.random.default_rng(0)
    block = draw_block(setup.optics, setup.settings(0.14)[0], 1000, rng)
    found = estimate(Model(setup.optics).given(Tally([block]).terms()))
    counts = np.zeros_like(block.statistics)
    counts[0, 0], counts[0, -1] = 1000 - full, full
    watch.tell(Block(block.setting, counts))
    quadratures = draw_block(setup.optics, setup.homodyne_setting, 500, rng)
    watch.tell(Block(quadratures.setting, quadratures.statistics, {"clipped": clipped}))
    watch.check(found)
    assert ("saturation" in watch.raised) == early
    watch.check(found, final=True)
    assert ("saturation" in watch.raised) == final


def test_looking_more_often_adds_no_tests(monkeypatch):
    looks, setup = [], setup_for(probes=100_000, block_probes=1000)
    monkeypatch.setattr(AlarmWatch, "_fit", lambda *arguments: looks.append(1))
    measurement = Measurement(setup)
    for _ in drawn_blocks(measurement, setup.optics, np.random.default_rng(0)):
        measurement.check()
        measurement.check()
    assert 8 <= len(looks) <= 1 + np.log(100) / np.log(1.5)


@pytest.mark.slow
def test_a_sound_bench_raises_an_alarm_in_at_most_two_percent_of_runs():
    rng = np.random.default_rng(0)
    setups = [
        setup_for(bench, probes=probes, **choice)
        for bench, probes in (("ideal", 5000), ("ideal", 65_536), ("counter", 4_000_000))
        for choice in (
            {},
            {"chop": True},
            {"receiver": "opa"},
            {"receiver": "heralded"},
            {"receiver": "coherent"},
        )
    ]
    alarmed = [bool(drawn_run(s, s.optics.but(theta=rng.uniform()), rng).alarms) for s in setups * 80]
    print(f"alarms in {sum(alarmed)} of {len(alarmed)} runs")
    assert np.mean(alarmed) <= 0.02


@pytest.mark.slow
def test_monitoring_sees_each_passing_fault():
    setup = setup_for(window=100_000, probes=3_000_000, block_probes=10**6)
    measurement, alarmed_at = Measurement(setup), []

    def truth(probes):
        return setup.optics.but(dark_idler=0.03 * (2.0e6 < probes < 2.2e6 or 2.6e6 < probes < 2.8e6))

    for _ in drawn_blocks(measurement, truth, np.random.default_rng(0)):
        if measurement.watch.is_due and measurement.check():
            alarmed_at.append(measurement.strategy.probes // 200_000)
    assert alarmed_at == [10, 13]


def test_monitoring_sees_late_saturation():
    setup = setup_for(window=20_000, probes=500_000)
    found = alarms_of(setup, lambda probes: setup.optics.but(background_photons=1 + 400 * (probes > 440_000)))
    assert "saturated" in found


@pytest.mark.parametrize(("dead", "name"), [("det_idler", "idler"), ("det_return", "return")])
def test_a_dead_detector_is_named(dead, name):
    setup = setup_for(probes=20_000)
    assert f"The {name} detector counted no photon" in alarms_of(setup, setup.optics.but(**{dead: 0.0}))


def test_a_dark_sample_in_the_dark_is_no_dead_detector():
    setup = setup_for(receiver="fock", background_photons=0)
    assert alarms_of(setup, setup.optics.but(theta=0.0)) == ""


def test_an_omega_that_drives_theta_to_zero_is_named():
    setup, rng = setup_for(probes=1e6), np.random.default_rng(0)
    for _ in range(6):
        result = drawn_run(setup, setup.optics.but(omega_scale=1.1), rng)
        assert result.theta > 0.1 or "squeezing ω is not what was set" in " ".join(result.alarms)
