"""Runs and calibrations whose statistics are drawn directly from the model, with no instruments."""

import math

import numpy as np
from scipy import stats

from labsense.bench import load_bench
from labsense.calibration.session import CalibrationSession
from labsense.options.parameters import Parameters
from labsense.physics.blocks import Block
from labsense.physics.prediction import predict
from labsense.physics.readouts import readout_of
from labsense.runs.measurement import Measurement
from labsense.strategy.setup import Setup

# A sound program fails one statistical check in 30,000.
FALSE_FAILURE = 3e-5
SIGMAS = stats.norm.isf(FALSE_FAILURE / 2)


def setup_for(bench="ideal", calibration=None, **parameters):
    return Setup(load_bench(bench), Parameters(**parameters), calibration)


def draw_block(truth, setting, probes, rng):
    statistics = readout_of(setting).draw(predict(truth, setting), probes, 1, rng)[0]
    return Block(setting, statistics.reshape(readout_of(setting).shape(truth, setting)))


def expected_block(truth, setting, probes):
    """With no noise."""
    readout = readout_of(setting)
    return Block(
        setting, readout.expected(predict(truth, setting), probes).reshape(readout.shape(truth, setting))
    )


def drawn_blocks(measurement, truth, rng):
    """Yields each request once its block is told. `truth` is an Optics, or gives one for a probe count."""
    while request := measurement.strategy.ask():
        now = truth(measurement.strategy.probes) if callable(truth) else truth
        measurement.tell(request, draw_block(now, request.setting, request.probes, rng))
        yield request


def drawn_run(setup, truth, rng):
    measurement = Measurement(setup)
    for _ in drawn_blocks(measurement, truth, rng):
        if measurement.watch.is_due:
            measurement.check()
    measurement.check(final=True)
    return measurement.result(*measurement.ending())


def drawn_calibration(bench, truth, rng, probes=4_000_000):
    session = CalibrationSession(bench, Parameters(), probes)
    for step in session.steps:
        session.tell(step, [draw_block(truth, setting, count, rng) for setting, count in session.ask(step)])
    return session.calibration()


def assert_standard_normal(pulls):
    pulls = np.asarray(pulls)
    assert abs(pulls.mean()) < SIGMAS / math.sqrt(pulls.size)
    low, high = stats.chi2.interval(1 - FALSE_FAILURE, pulls.size)
    assert low < np.sum(pulls**2) < high


def assert_share(hits, chance):
    low, high = stats.binom.interval(1 - FALSE_FAILURE, len(hits), chance)
    assert low <= np.sum(hits) <= high


def assert_share_at_most(hits, chance):
    assert np.sum(hits) <= stats.binom.isf(FALSE_FAILURE, len(hits), chance)
