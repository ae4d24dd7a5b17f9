"""A background, a squeezing and a loss that change during a run."""

import numpy as np
import pytest

from labsense.bench import load_bench
from labsense.estimation.alarms import fit_p_value
from labsense.estimation.drift import Stretches
from labsense.estimation.inference import LOSS_CAUSE
from labsense.estimation.levels import walked_levels
from labsense.estimation.tally import Tally
from labsense.options.parameters import Parameters
from labsense.runs.measurement import Measurement
from labsense.strategy.setup import Setup
from labsense.studies.moving_phase import MovingPhase, moving_run
from tests.calibration.campaign import hidden_truth
from tests.drawn import FALSE_FAILURE, SIGMAS, assert_share_at_most, draw_block, setup_for
from tests.lit import LitBench

PROBES = 4_000_000


def run_with(name, change, bench="realistic", **parameters):
    """The quantity changes by this share over the run. The bench file is exact in all but ω and the loss."""
    described = load_bench(bench) if isinstance(bench, str) else bench
    exact = set(described.uncertainties()) - {"omega_scale", "eta_return", "phase"}
    setup = Setup(described.exact_in(exact), Parameters(probes=PROBES, **parameters))

    def truth(probes):
        return setup.optics.but(**{name: getattr(setup.optics, name) * (1 + change * probes / PROBES)})

    measurement = moving_run(setup, MovingPhase(truth, np.random.default_rng(0)))
    measurement.check(final=True)
    return measurement.result(*measurement.ending())


@pytest.mark.parametrize(
    ("name", "change"), [("background_photons", 0.08), ("omega_scale", -0.08), ("eta_return", -0.2)]
)
def test_a_slow_change_is_followed_and_cancels(name, change):
    result = run_with(name, change)
    assert result.alarms == () and abs(result.theta - 0.5) < SIGMAS * result.error < 0.035
    assert result.probes == PROBES and 0.04 < result.reference_probes / PROBES < 0.35
    assert result.reference_seconds == pytest.approx(result.reference_probes / 20_000)


def test_without_a_switch_a_change_that_could_be_a_loss_is_in_the_budget():
    result = run_with("eta_return", -0.1, load_bench("realistic").but(switch=None))
    assert result.reference_probes == 0 and result.alarms == ()
    assert 0.08 < result.systematic_by_cause[LOSS_CAUSE] / result.theta < 0.12
    assert result.interval[0] < 0.5 < result.interval[1]
    assert any("A loss in the return path would look the same" in each for each in result.warnings)


def test_a_changing_sample_is_not_followed():
    assert "sample's θ" in " ".join(run_with("theta", 0.5).alarms)


def test_stretches_that_hold_one_path_alone_are_no_drift():
    setup = Setup(load_bench("realistic"), Parameters(signal_photons=0.1))
    truth, chances = setup.optics.but(theta=0.3), []

    def look(measurement):
        if not (inference := measurement.inference).pending and inference.has_reference:
            chances.append(inference.drift.chance)

    moving_run(setup, MovingPhase(lambda _: truth, np.random.default_rng(0)), look)
    assert len(chances) > 20 and min(chances) > FALSE_FAILURE / len(chances)


@pytest.mark.slow
def test_the_search_for_a_bright_references_phase_is_no_drift():
    bench, truth, least = load_bench("rough"), hidden_truth(183), []
    setup = Setup(bench, Parameters(probes=PROBES), LitBench(bench, truth, 183).calibrate())
    for seed in range(200):
        measurement, lit, chances = Measurement(setup), LitBench(bench, truth, seed), []
        inference = measurement.inference
        while measurement.strategy.probes < 4000:
            request = measurement.strategy.ask()
            measurement.tell(request, lit.measure(request.setting, request.probes))
            if not inference.pending and inference.has_reference:
                chances.append(inference.drift.chance)
        least.append(min(chances) * len(chances))
    assert_share_at_most(np.less(least, 3e-3), 3e-3)


def test_a_jump_of_the_references_phase_is_no_loss():
    setup, chances = Setup(load_bench("realistic"), Parameters(probes=1_500_000)), []
    bench = MovingPhase(lambda _: setup.optics, np.random.default_rng(0))
    start = bench.phases[False]

    def jump_and_look(measurement):
        strategy = measurement.strategy
        if strategy.probes > 1_000_000:
            bench.phases[False] = start + 0.8
            if not measurement.inference.pending:
                chances.append(measurement.inference.drift.chance)
                assert measurement.inference.drift.changes["empty_beam"] < 0.01

    moving_run(setup, bench, jump_and_look)
    assert min(chances) > FALSE_FAILURE / len(chances)


def test_a_drift_that_lies_between_unlike_settings_is_followed():
    setup, stretches, rng = setup_for(chop=True), Stretches(), np.random.default_rng(0)
    for step in range(6):
        truth = setup.optics.but(background_photons=0.95 + 0.02 * step)
        settings = setup.settings(0.1 * 1.2**step)
        stretches.add(Tally(draw_block(truth, each, 500_000, rng) for each in settings), settings[0])
    found = stretches.drift(setup.optics, setup.model)
    assert found.changes["background_photons"] == pytest.approx(0.1, abs=SIGMAS * 2e-3)
    assert found.chance > FALSE_FAILURE


def test_a_level_is_followed_more_as_its_drift_grows_and_at_no_edge():
    times, noise = (np.arange(12) + 0.5) / 12, np.random.default_rng(0).normal(0, 0.01, 12)
    slopes = np.linspace(0, 0.3, 601)
    spans = np.array(
        [np.ptp(walked_levels(times, noise + each * times, np.full(12, 1e4))) for each in slopes]
    )
    assert spans[0] < 1e-3 and spans[-1] == pytest.approx(0.3 * 11 / 12, abs=SIGMAS * 0.014)
    assert np.abs(np.diff(spans)).max() < 5 * (slopes[1] - slopes[0])


def test_on_a_steady_bench_the_levels_seldom_add_to_the_error():
    rng, times = np.random.default_rng(0), (np.arange(12) + 0.5) / 12
    spans = [np.ptp(walked_levels(times, rng.normal(0, 0.01, 12), np.full(12, 1e4))) for _ in range(2000)]
    # To follow one stretch's noise would add some three times that noise.
    assert np.sqrt(np.mean(np.square(spans))) < 0.2 * 0.01


@pytest.mark.slow
@pytest.mark.parametrize(
    ("receiver", "theta", "walk"), [("squeezer", 0.5, 3.0), ("squeezer", 0.05, 1.0), ("opa", 0.5, 1.0)]
)
def test_the_drift_and_fit_tests_of_a_tracked_run_hold_their_level(receiver, theta, walk):
    setup, chances = (
        setup_for(receiver=receiver, probes=200_000, chop=receiver != "opa", track_phase=True),
        [],
    )
    truth = setup.optics.but(theta=theta)
    for seed in range(60):
        found = moving_run(setup, MovingPhase(lambda _: truth, np.random.default_rng(seed), walk)).inference
        chances.append((found.drift.chance, fit_p_value(found.estimate)))
    for each in np.transpose(chances):
        assert_share_at_most(each < 0.1, 0.1)
