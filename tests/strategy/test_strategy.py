import math
from collections import Counter

import numpy as np
import pytest

import labsense
from labsense.bench import load_bench
from labsense.errors import InputError
from labsense.options.parameters import Parameters
from labsense.physics.fisher import fisher_information
from labsense.physics.probes import Detection, Probe
from labsense.runs.measurement import Measurement
from labsense.strategy.forecast import forecast, refuse_the_impossible
from labsense.strategy.setup import Setup
from tests.drawn import SIGMAS, assert_share_at_most, drawn_blocks, drawn_run, setup_for


def requests_of(setup, theta=0.5):
    measurement = Measurement(setup)
    return measurement, list(
        drawn_blocks(measurement, setup.optics.but(theta=theta), np.random.default_rng(0))
    )


def probes_by(requests, key):
    totals = Counter()
    for request in requests:
        totals[key(request)] += request.probes
    return totals


@pytest.mark.parametrize(("exponent", "first"), [(0.5, 256), (0.75, 4096)])
def test_two_stage_is_the_papers(exponent, first):
    measurement, requests = requests_of(setup_for(strategy="two-stage", first_stage_exponent=exponent))
    (rough, rough_probes), (fine, fine_probes) = probes_by(requests, lambda request: request.setting).items()
    assert (rough.probe, rough.detection, rough_probes) == (Probe.COHERENT, Detection.HOMODYNE, first)
    assert (fine.probe, fine.phase, fine_probes) == (Probe.TWIN_BEAM, 0, 65_536 - first)
    assert measurement.inference.probes == fine_probes


def test_adaptive_retunes_and_pools_everything():
    measurement, requests = requests_of(setup_for("counter", probes=10**7), theta=0.2)
    assert list(probes_by(requests, lambda request: request.stage).values())[:3] == [3162, 9486, 28_458]
    assert measurement.inference.probes == 10**7
    assert requests[-1].setting.omega == pytest.approx(labsense.optimal_omega(0.2, 0.01, 1), rel=0.05)


@pytest.mark.parametrize("probes", [1, 2, 3, 129, 1001])
@pytest.mark.parametrize("choice", [{}, {"strategy": "two-stage"}, {"chop": True}, {"receiver": "fock"}])
def test_exactly_the_requested_probes(probes, choice):
    measurement, requests = requests_of(setup_for(probes=probes, **choice))
    assert sum(request.probes for request in requests) == probes
    assert min(request.probes for request in requests) > 0
    assert 0 <= measurement.result().theta <= 1


def test_the_opa_amplifies_and_counts_the_idler():
    setup = setup_for(receiver="opa")
    (setting,) = setup.settings(setup.tuner.at(0.5))
    assert (setting.phase, setting.detection) == (math.pi, Detection.IDLER)
    assert math.cosh(setting.omega) ** 2 == pytest.approx(1.15442, abs=2e-4)
    assert setup.fitted == ()


@pytest.mark.parametrize(("theta", "ns", "share"), [(0.01, 0.01, 0.990), (0.05, 0.1, 0.94)])
def test_the_best_allowed_omega_where_the_papers_does_not_exist(theta, ns, share):
    setup = setup_for(signal_photons=ns, fit_background=False)
    attained = fisher_information(setup.optics.but(theta=theta), setup.settings(setup.tuner.at(theta)))
    assert attained / labsense.twin_beam_bound(theta, ns, 1) == pytest.approx(share, abs=0.005)


def test_tuning_keeps_within_the_limits():
    setup = Setup(load_bench("ideal").but(limits={"max_omega": 0.1}), Parameters())
    assert max(request.setting.omega for request in requests_of(setup, 0.05)[1]) == pytest.approx(0.1)


def test_chopping_removes_an_error_in_omega():
    setup = setup_for("counter", probes=4_000_000, chop=True)
    phases = probes_by(
        [each for each in requests_of(setup)[1] if each.stage], lambda each: each.setting.phase
    )
    assert phases[0.0] == pytest.approx(phases[math.pi], abs=8)
    result = drawn_run(setup, setup.optics.but(omega_scale=1.05), np.random.default_rng(0))
    assert abs(result.theta - 0.5) < SIGMAS * result.stderr
    assert abs(result.omega - 1.05 * result.omega_commanded) < SIGMAS * result.omega_stderr
    assert result.stderr**2 * result.probes * labsense.upper_bound(result.theta, 0.01, 1) < 1.25


@pytest.mark.parametrize("choice", [{}, {"strategy": "two-stage"}, {"receiver": "coherent"}])
def test_a_run_stops_just_past_its_precision(choice):
    setup = setup_for(precision=0.01, **choice)
    result = drawn_run(setup, setup.optics, np.random.default_rng(0))
    assert result.status == "finished"
    assert 0.0095 < result.error <= 0.01


def test_probes_end_a_run_before_its_precision():
    setup = setup_for(precision=0.001, probes=5000)
    result = drawn_run(setup, setup.optics, np.random.default_rng(0))
    assert (result.probes, result.status) == (5000, "finished")
    assert "ran out" in result.message


def test_a_precision_beyond_the_calibration_is_refused_or_ended():
    with pytest.raises(InputError, match=r"precision: must be above .* mostly from the"):
        refuse_the_impossible(setup_for("realistic", precision=1e-5))
    setup = setup_for("realistic", precision=0.01, chop=False, track_phase=False, reference=False)
    refuse_the_impossible(setup)
    result = drawn_run(setup, setup.optics, np.random.default_rng(0))
    assert result.status == "limited"
    assert "receiver squeezing" in result.message
    assert result.probes < 2 / (forecast(setup).information * (0.25 * result.systematic) ** 2)


def test_monitoring_follows_a_step():
    setup = setup_for(window=400_000, probes=2_000_000)
    measurement, seen = Measurement(setup), {}

    def truth(probes):
        return setup.optics.but(theta=0.3 if probes < 1_000_000 else 0.7)

    for _ in drawn_blocks(measurement, truth, np.random.default_rng(0)):
        if 950_000 < measurement.strategy.probes <= 1_000_000:
            seen[0.3] = measurement.result()
    seen[0.7] = measurement.result()
    for theta in (0.3, 0.7):
        assert abs(seen[theta].theta - theta) < SIGMAS * seen[theta].stderr < 0.07
    assert seen[0.7].anytime_interval is None
    assert 400_000 <= measurement.inference.probes <= 425_000


@pytest.mark.parametrize(
    ("change", "choice", "words"),
    [
        ({"fock_source": None}, {"receiver": "fock"}, r"no \[fock_source\]"),
        ({"squeezer": None}, {"receiver": "opa"}, r"no \[squeezer\]"),
        ({"return_detector": None, "fock_source": None}, {"receiver": "heralded"}, r"no \[return_detector\]"),
        ({}, {"idler_resolution": 12}, "from 1 to 9 photons"),
        ({}, {"background_photons": 900}, "max_tes_photons"),
    ],
)
def test_a_bench_that_lacks_something_says_so(change, choice, words):
    with pytest.raises(InputError, match=words):
        Setup(load_bench("ideal").but(**change), Parameters(**choice))


@pytest.mark.slow
def test_the_anytime_interval_survives_an_operator_who_waits_for_a_miss():
    rng, setup, ordinary, anytime = np.random.default_rng(0), setup_for(probes=300_000), [], []
    for _ in range(200):
        measurement, theta = Measurement(setup), rng.uniform(0.05, 0.95)
        looks = [
            measurement.inference.estimate
            for _ in drawn_blocks(measurement, setup.optics.but(theta=theta), rng)
        ]
        ordinary.append(any(not look.interval[0] <= theta <= look.interval[1] for look in looks))
        anytime.append(
            any(not look.anytime_interval[0] <= theta <= look.anytime_interval[1] for look in looks)
        )
    print(f"ever missed: ordinary {np.mean(ordinary):.1%}, anytime {np.mean(anytime):.1%}")
    assert_share_at_most(anytime, 0.05)
    assert np.mean(ordinary) > 0.15


@pytest.mark.parametrize(
    ("choice", "warned"),
    [
        ({"receiver": "opa"}, True),
        ({"idler_only": True}, True),
        ({"fit_background": False}, True),
        ({"receiver": "opa", "background_photons": 1}, False),
        ({}, False),
    ],
)
def test_a_background_that_nobody_stated_or_fitted_is_a_warning(choice, warned):
    assert any("nB is not fitted" in each for each in setup_for(**choice).warnings()) == warned


def test_chopping_squeezes_no_harder_than_it_must():
    bench = load_bench("ideal").but(uncertainty={"det_idler": 0.003, "det_return": 0.003})
    expected = forecast(Setup(bench, Parameters(chop=True)))
    assert expected.omega < 0.2
    assert expected.information * 75.37 == pytest.approx(0.85, abs=0.005)


def test_the_forecast_near_zero_allows_for_the_lopsided_interval():
    setup = setup_for(precision=0.01)
    lengths = [requests_of(setup, 1e-4)[0].strategy.probes, forecast(setup, 1e-4).probes_for(0.01)]
    assert max(lengths) < 5 * min(lengths)
