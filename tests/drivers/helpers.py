import time
from contextlib import contextmanager

import numpy as np
from scipy import stats

from drivers.station import Station
from labsense.bench import load_bench
from labsense.physics.probes import Detection, Probe
from labsense.physics.setting import Setting
from simulated_instruments.bench import SimulatedBench
from simulated_instruments.truth import Truth

TWIN = Setting(Probe.TWIN_BEAM, Detection.BOTH, 0.01, 0.14)
HOMODYNE = Setting(Probe.COHERENT, Detection.HOMODYNE, 0.5)
FOUR_AND_A_HALF_SIGMA = 7e-6
# Twin beams, a squeezer and two click detectors, with a phase that must be tracked.
NO_LASER = {
    **dict.fromkeys(("coherent_source", "homodyne", "fock_source")),
    **{key: {"resolution": 1} for key in ("idler_detector", "return_detector")},
    "uncertainty": {"phase": 0.03},
}


def bench_named(name, timeout_s=None, **changes):
    bench = load_bench("ideal").but(digitiser={"model": "LeCroy"}) if name == "lecroy" else load_bench(name)
    bench = bench.but(**changes)
    return bench.but(**{key: {"timeout_s": timeout_s} for key in bench.connections}) if timeout_s else bench


def simulated(bench, seed=0, **options):
    bench = bench_named(bench) if isinstance(bench, str) else bench
    return SimulatedBench(bench, Truth.from_options(bench, options), seed)


@contextmanager
def running(bench, should_stop=lambda: False, seed=0, **options):
    """The simulator, the station, and the station's events."""
    events = []
    with (
        simulated(bench, seed, **options) as sim,
        Station(sim.bench, should_stop, lambda *event: events.append(event)) as station,
    ):
        yield sim, station, events


def assert_drawn_from(counts, chances):
    """Pearson's test, with the thin cells pooled."""
    counts, expected = np.ravel(counts), np.ravel(chances) * np.sum(counts)
    thin = expected < 20
    statistic = np.sum((counts[~thin] - expected[~thin]) ** 2 / expected[~thin])
    assert stats.chi2.sf(statistic, max(1, (~thin).sum())) > FOUR_AND_A_HALF_SIGMA
    assert counts[thin].sum() <= stats.poisson.isf(FOUR_AND_A_HALF_SIGMA, expected[thin].sum() + 1e-9)


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.002)
