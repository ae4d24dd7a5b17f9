"""A trial of the paper's two-stage study, beside plain NumPy with a tabulated likelihood.

Both draw the first stage, tune ω, draw the counts, find θ and see whether its interval holds the truth.
Neither side's tables are in the time.
"""

import math
import time
from collections.abc import Callable, Iterator

import numpy as np
from row import Row, at_most, duration

from labsense.bench import load_bench
from labsense.common.arrays import Floats
from labsense.options.parameters import Parameters
from labsense.physics.prediction import predict
from labsense.strategy.setup import Setup
from labsense.studies.trials import Experiment

THETA, SIGNAL, BACKGROUND, PROBES, FIRST_STAGE = 0.5, 0.01, 1.0, 16_384, 128
TRIALS, ROUNDS = 2500, 30
_GRID = np.linspace(0, 1, 97)  # of √θ
_OMEGA_STEPS = 64


def numpy_study(setup: Setup, rng: np.random.Generator) -> Callable[[], tuple[Floats, Floats]]:
    """Written for this one case. It takes its count tables and its ω from labsense, before the clock runs."""
    tables = []
    for step in range(_OMEGA_STEPS + 1):
        (setting,) = setup.settings(float(setup.tuner.omega((step / _OMEGA_STEPS) ** 2, 1.0, BACKGROUND)))
        chances = predict(setup.optics.but(theta=THETA), setting)
        logs = np.log(predict(setup.optics.but(theta=_GRID**2), setting) / chances).T
        order = np.argsort(-chances)  # NumPy stops drawing once the probes are used up
        tables.append((chances[order] / chances.sum(), np.ascontiguousarray(logs[order])))

    def run() -> tuple[Floats, Floats]:
        spread = math.sqrt((2 * BACKGROUND + 1) / 4 / FIRST_STAGE / SIGNAL)
        steps = np.rint(np.clip(rng.normal(math.sqrt(THETA), spread, TRIALS), 0, 1) * _OMEGA_STEPS).astype(
            int
        )
        logs = np.empty((TRIALS, _GRID.size))
        for step in np.unique(steps):
            rows, (chances, table) = np.flatnonzero(steps == step), tables[step]
            logs[rows] = rng.multinomial(PROBES - FIRST_STAGE, chances, rows.size).astype(float) @ table
        top = np.clip(logs.argmax(axis=1), 1, _GRID.size - 2)
        left, middle, right = (logs[np.arange(TRIALS), top + side] for side in (-1, 0, 1))
        shift = np.clip((right - left) / (2 * (2 * middle - left - right)), -1, 1)
        return (_GRID[top] + shift * _GRID[1]) ** 2, middle + shift * (right - left) / 4 <= 1.96**2 / 2

    return run


def rows() -> Iterator[Row]:
    setup = Setup(load_bench("ideal"), Parameters(strategy="two-stage", fit_background=False))
    experiment, rng = Experiment(setup, THETA), np.random.default_rng(0)
    plain = numpy_study(setup, rng)
    works = (lambda: experiment.run(PROBES, TRIALS, rng).theta), (lambda: plain()[0])
    # In turns, so that a change in the computer's speed falls on both alike.
    times, squares = np.array([[_timed(work) for work in works] for _ in range(ROUNDS)]).transpose(2, 0, 1)
    if abs(math.log(squares[:, 0].mean() / squares[:, 1].mean())) > 5 * math.sqrt(4 / (TRIALS * ROUNDS)):
        raise AssertionError("the two studies disagree")
    ours, theirs = np.median(times, axis=0) / TRIALS
    baseline = f"{duration(theirs)}: plain NumPy with a tabulated likelihood"
    yield Row(
        "A trial of the two-stage study, one core", duration(ours), baseline, *at_most(ours / theirs, 1)
    )


def _timed(work: Callable[[], Floats]) -> tuple[float, float]:
    """The processor's seconds, and the mean squared error."""
    start = time.process_time()
    estimates = work()
    return time.process_time() - start, float(np.mean((estimates - THETA) ** 2))
