"""A study's shortcuts must give what a live run would have made of the same data."""

from dataclasses import replace

import numpy as np
import pytest

from labsense.estimation.estimate import estimate
from labsense.estimation.maximise import maximise
from labsense.physics.blocks import Block
from labsense.physics.readouts import readout_of
from labsense.runs.measurement import Measurement
from labsense.studies.trials import Experiment
from tests.drawn import setup_for

CASES = [
    ({}, 0.5, 16_384),
    ({"strategy": "two-stage"}, 0.02, 3000),
    ({"receiver": "opa"}, 0.97, 10**5),
    ({"receiver": "coherent"}, 0.0, 1000),
    ({"receiver": "fock", "background_photons": 0}, 0.999, 10**4),
    ({"receiver": "heralded", "background_photons": 0}, 0.001, 10**8),
    ({"idler_only": True, "idler_resolution": 1}, 0.3, 10**9),
    ({}, 0.2, 10**12),
    ({"fit_background": True, "chop": True}, 0.5, 10**5),
    ({"fit_background": True}, 0.1, 10**4),
    ({"chop": True}, 0.98, 3000),
    ({"chop": True, "strategy": "two-stage"}, 0.0, 90_000),
    ({"chop": True, "idler_only": True}, 0.3, 10**6),
    ({"chop": True, "background_photons": 0.01}, 0.9, 10**11),
]


@pytest.mark.parametrize(("choice", "theta", "probes"), CASES)
def test_estimates_and_coverage_are_those_of_the_live_fit(choice, theta, probes):
    setup = setup_for(**{"fit_background": False} | choice)
    outcomes = Experiment(setup, theta).run(probes, 25, np.random.default_rng(0))
    for trial, (estimated, covered) in enumerate(zip(outcomes.theta, outcomes.covered, strict=True)):
        live = estimate(outcomes.model_of(np.array([trial])))
        assert estimated == pytest.approx(live.theta, abs=0.02 * live.stderr)
        low, high = live.interval
        if min(abs(theta - low), abs(theta - high)) > 0.01 * live.stderr or theta == low:
            assert covered == (low <= theta <= high)


@pytest.mark.parametrize("probes", [10, 100])
def test_a_short_chopped_run_is_fitted_to_its_top_even_at_the_bounds(probes):
    """Its likelihood is so flat that θ itself says little: 2e-4 below the top is 0.02 standard errors."""
    setup, trials = setup_for(fit_background=False, chop=True), 40
    outcomes = Experiment(setup, 0.5).run(probes, trials, np.random.default_rng(0))
    model = outcomes.model_of(np.arange(trials))
    start = np.stack([np.sqrt(outcomes.theta), np.ones(trials)], axis=1)
    at_estimate, height = maximise(model, start, held=1, tolerance=1e-8)
    assert {0.0, 1.0} <= set(outcomes.theta)
    assert np.max(maximise(model, at_estimate, tolerance=1e-8)[1] - height) < 2e-4


@pytest.mark.parametrize("choice", [{}, {"chop": True}, {"chop": True, "fit_background": True}])
def test_a_live_strategy_would_have_asked_for_the_same_settings(choice):
    setup = setup_for(**{"fit_background": False, "probes": 20_001} | choice)
    outcomes = Experiment(setup, 0.5).run(20_001, 12, np.random.default_rng(0))
    agreed = []
    for trial in range(12):
        run = Measurement(setup)
        for group in outcomes.model_of(np.arange(12)).data:
            request, statistics = run.strategy.ask(), group.statistics[trial, 0]
            omega, phase = float(group.setting.omega[trial, 0]), float(group.setting.phase[trial, 0])
            assert (request.setting.detection, request.setting.phase) == (group.setting.detection, phase)
            agreed.append(request.setting.omega == omega)
            setting = replace(request.setting, omega=omega)
            table = statistics.reshape(readout_of(setting).shape(setup.optics, setting))
            run.tell(replace(request, setting=setting), Block(setting, table))
        assert run.strategy.ask() is None
    # An estimate at the border between two of the tuner's steps may fall to either side.
    assert np.mean(agreed) > 0.9
