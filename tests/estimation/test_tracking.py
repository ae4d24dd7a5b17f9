"""The pump phase is found, followed and allowed for, against a truth that shares nothing with the tracker."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.special import logsumexp

from labsense.bench import load_bench
from labsense.estimation.model import Model
from labsense.estimation.path_term import regridding
from labsense.estimation.phase import motion
from labsense.estimation.phase.tracker import Tracker
from labsense.estimation.tally import Tally
from labsense.options.parameters import Parameters
from labsense.physics.bounds import upper_bound
from labsense.physics.prediction import predict
from labsense.runs.measurement import Measurement
from labsense.strategy.dither import within_reach
from labsense.strategy.setup import Setup
from labsense.studies.moving_phase import MovingPhase, moving_run
from tests.drawn import SIGMAS, assert_share, assert_standard_normal, draw_block, setup_for


def tracked(probes, **parameters):
    return setup_for(probes=probes, **{"track_phase": True, "chop": True} | parameters)


def bench_for(setup, seed=0, walk=0.0, drift=0.0, **truth):
    optics = setup.optics.but(**truth)
    return MovingPhase(lambda _: optics, np.random.default_rng(seed), walk, drift)


def result_of(setup, bench, after_block=lambda measurement: None):
    measurement = moving_run(setup, bench, after_block)
    measurement.check(final=True)
    return measurement.result(*measurement.ending())


def assert_right(result, theta=0.5):
    assert abs(result.theta - theta) < SIGMAS * result.error and result.alarms == ()


@pytest.mark.parametrize("phase", [0.7, 2.0, math.pi, -math.pi / 2])
def test_the_phase_is_found_from_anywhere(phase):
    setup = tracked(200_000)
    bench = bench_for(setup)
    bench.phases[True] = phase
    result = result_of(setup, bench)
    assert_right(result)
    assert result.probes == 200_000 and result.stderr < 1.4 * math.sqrt(1 / upper_bound(0.5, 0.01, 1) / 2e5)
    assert abs(math.remainder(result.phase - phase, math.tau)) < SIGMAS * result.phase_stderr < 1.2


@pytest.mark.parametrize(
    "options", [{"receiver": "opa", "chop": False}, {"chop": False}, {"idler_only": True}], ids=str
)
def test_every_receiver_with_a_pump_follows_a_walk(options):
    setup = tracked(300_000, **options)
    result = result_of(setup, bench_for(setup, walk=1.0))
    assert_right(result)
    assert result.stderr < 0.05


@pytest.mark.parametrize("allowed", [(-math.pi / 2, 1.5 * math.pi), (-20.0, 20.0), (0.0, math.tau)])
def test_a_command_stays_within_the_shifters_range_and_gives_the_shift(allowed):
    for shift in np.linspace(-15, 15, 61):
        command = within_reach(shift, 1.0, allowed)
        assert allowed[0] <= command <= allowed[1]
        assert math.remainder(command - shift, math.tau) == pytest.approx(0, abs=1e-6)
    assert (within_reach(3.0, 1.0, (0.0, 2.0)), within_reach(5.0, 1.0, (0.0, 2.0))) == (2.0, 0.0)


def test_a_drift_of_several_turns_is_followed_past_the_shifters_end():
    setup, asked = tracked(300_000), []
    bench = bench_for(setup, drift=60.0)
    result = result_of(setup, bench, lambda measurement: asked.append(measurement.strategy.ask()))
    low, high = setup.bench.phase_range
    assert all(low <= request.setting.phase <= high for request in asked if request)
    assert_right(result)
    assert result.stderr < 0.03


def test_the_dither_widens_with_the_walk():
    def dither(walk):
        setup, phases = tracked(400_000), []

        def note(measurement):
            if len(pending := measurement.inference.pending) == 2:
                phases.append(
                    abs(math.remainder(pending[0].setting.phase - pending[1].setting.phase, math.tau))
                )

        moving_run(setup, bench_for(setup, walk=walk), note)
        return np.median(phases[-len(phases) // 4 :]) / 2

    assert dither(0.0) < 0.35 < dither(5.0)


def test_after_a_break_the_phase_is_found_again_and_the_earlier_data_count():
    setup, errors = tracked(400_000), []
    bench = bench_for(setup)

    def break_once(measurement):
        if measurement.strategy.probes > 200_000 and not errors:
            measurement.interrupt()
            assert measurement.result().phase is None
            errors.append(measurement.inference.estimate.stderr)
            bench.phases[True] += 2.0

    result = result_of(setup, bench, break_once)
    assert_right(result)
    assert result.stderr < errors[0]
    assert abs(math.remainder(result.phase - bench.phases[True], math.tau)) < SIGMAS * result.phase_stderr


@pytest.mark.parametrize("fault", [{"walk": 3000.0}, {"overlap": 0.0}], ids=str)
def test_no_fringe_is_an_alarm_and_a_wide_interval(fault):
    setup = tracked(200_000)
    result = result_of(setup, bench_for(setup, **fault))
    assert "no fringe" in " ".join(result.alarms) and result.phase is None
    low, high = result.interval
    assert high - low > 0.1 and abs(result.theta - 0.5) < SIGMAS * result.error


def test_a_phase_that_is_lost_for_long_is_an_alarm():
    setup = tracked(300_000)
    bench = bench_for(setup)

    def shake(measurement):
        bench.walk = 3000.0 * (measurement.strategy.probes > 100_000)

    result = result_of(setup, bench, shake)
    assert "phase was lost" in " ".join(result.alarms)
    assert abs(result.theta - 0.5) < SIGMAS * result.error


def test_a_short_loss_of_the_phase_early_in_a_long_run_leaves_no_alarm():
    setup, shares = tracked(1_000_000, signal_photons=0.1), []
    bench = bench_for(setup)

    def knock(measurement):
        bench.walk = 3000.0 * (10_000 < measurement.strategy.probes < 22_000)
        shares.append(measurement.inference.trackers[True].lost_share)
        measurement.check()

    result = result_of(setup, bench, knock)
    assert max(shares) > 0.2 and shares[-1] < 0.1
    assert "phase was lost" not in " ".join(result.alarms)


@pytest.mark.parametrize("seed", range(3))
def test_a_run_to_a_precision_gives_up_without_a_fringe(seed):
    setup = tracked(None, precision=0.02, signal_photons=0.1)
    result = result_of(setup, bench_for(setup, seed, overlap=0.0))
    assert result.status == "limited" and "no fringe" in result.message


def test_looking_at_the_estimate_changes_nothing():
    setup = tracked(30_000)
    watched = result_of(setup, bench_for(setup, walk=1.0), Measurement.result)
    assert watched == result_of(setup, bench_for(setup, walk=1.0))


def test_the_work_for_a_block_does_not_grow_with_the_run():
    setup, pools = tracked(3e8, block_probes=10**7), {}

    def count(measurement):
        if (probes := measurement.strategy.probes) > 1e5 and round(math.log10(probes)) not in pools:
            groups = measurement.inference.estimate.model.data
            pools[round(math.log10(probes))] = sum(group.statistics.shape[1] for group in groups)

    assert_right(result_of(setup, bench_for(setup), count))
    assert pools[8] <= pools[5] + 12


def test_a_monitor_follows_a_step_while_it_tracks():
    setup = tracked(900_000, window=200_000)
    before, after = (setup.optics.but(theta=theta) for theta in (0.3, 0.7))
    bench = MovingPhase(lambda probes: after if probes > 400_000 else before, np.random.default_rng(0), 0.5)
    measurement = moving_run(setup, bench)
    result = measurement.result()
    assert abs(result.theta - 0.7) < SIGMAS * result.error < 0.15
    assert 200_000 <= measurement.inference.probes < 240_000


def test_a_move_to_other_amplitudes_is_exact_for_a_parabola():
    nodes, places = np.array([0.0, 0.1, 0.35, 0.4, 1.0]), np.array([0.05, 0.37, 0.9])
    found = regridding(tuple(nodes), tuple(places)) @ (3 * nodes**2 - nodes)
    np.testing.assert_allclose(found, 3 * places**2 - places)


@pytest.mark.slow
@pytest.mark.parametrize(("walk", "probes"), [(0.0, 65_536), (2.0, 200_000)])
def test_errors_and_intervals_are_honest(walk, probes):
    setup = Setup(load_bench("ideal"), Parameters(probes=probes, chop=True, track_phase=True))
    found = [moving_run(setup, bench_for(setup, seed, walk)).inference.estimate for seed in range(100)]
    assert_standard_normal([(each.theta - 0.5) / each.error for each in found])
    assert_share([each.interval[0] <= 0.5 <= each.interval[1] for each in found], 0.95)


def test_the_likelihood_is_that_with_the_phase_integrated_out(monkeypatch):
    monkeypatch.setattr(motion, "PRIOR", np.eye(motion.PRIOR.size)[0] + 1e-30)  # The phase stands still.
    setup, amplitudes = tracked(10_000, fit_background=False), np.linspace(0, 1, 8)
    rng, (setting, _) = np.random.default_rng(0), setup.settings(0.15)
    settings = [replace(setting, phase=quarter * math.pi / 2) for quarter in range(4)]
    blocks = [draw_block(setup.optics.but(phase=1.0), each, 400, rng) for each in settings]
    everywhere = setup.optics.but(theta=amplitudes[:, None] ** 2, phase=np.linspace(0, math.tau, 64, False))
    exact = logsumexp(
        sum(np.log(predict(everywhere, b.setting)) @ b.statistics.ravel() for b in blocks), axis=1
    )

    def miss(terms):
        return np.ptp(Model(setup.optics).given(terms).log(amplitudes[:, None]) - exact)

    pools, path = Tracker(setup.optics).take(blocks).terms()
    assert miss([pools, path]) < 0.01 < miss([pools]) / 10


def test_the_error_allows_for_a_phase_shifter_that_is_as_far_off_as_it_may_be():
    bench = load_bench("ideal").but(uncertainty={"phase_scale": 0.1})
    setup = Setup(
        bench,
        Parameters(
            probes=3e7,
            block_probes=10**7,
            chop=True,
            track_phase=True,
        ),
    )
    moving = bench_for(setup, phase_scale=1.15)
    moving.phases[True] = 0.0
    result = result_of(setup, moving)
    assert SIGMAS * result.stderr < 0.5 - result.theta < 2 * result.error


def test_a_switch_that_never_comes_back_to_its_phase_is_no_series_of_hops():
    setup = setup_for("realistic", probes=200_000, signal_photons=0.1)
    bench, rng, last = bench_for(setup), np.random.default_rng(1), [True]

    def switch(measurement):
        if (request := measurement.strategy.ask()) and request.setting.sample_in != last[0]:
            last[0] = request.setting.sample_in
            bench.phases[last[0]] = rng.uniform(-math.pi, math.pi)

    measurement = moving_run(setup, bench, switch)
    assert measurement.inference.probes > 0.95 * 200_000
    assert abs(measurement.result().theta - 0.5) < SIGMAS * measurement.result().error


def test_a_round_that_leaves_a_monitors_window_takes_its_phase_term_along():
    setup, rng = tracked(10_000), np.random.default_rng(0)
    tracker, settings = (
        Tracker(setup.optics),
        [replace(setup.settings(0.15)[0], phase=each) for each in range(4)],
    )
    old, new = (
        tracker.take([draw_block(setup.optics, each, 500, rng) for each in settings]) for _ in range(2)
    )
    window, amplitudes = Tally(), np.array([[0.3], [0.7]])
    for tally, sign in ((old, 1), (new, 1), (old, -1)):
        window.absorb(tally, sign=sign)
    logs = [Model(setup.optics).given(each.terms()).log(amplitudes) for each in (window, new)]
    np.testing.assert_allclose(*logs)
