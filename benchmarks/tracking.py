"""How well θ is measured while the pump phase is found and followed: the table in docs/phase.md.

python benchmarks/tracking.py [TRIALS [ROW ...]]
"""

import sys
from concurrent.futures import ProcessPoolExecutor
from functools import cache

import numpy as np
from threadpoolctl import threadpool_limits

from labsense.bench import load_bench
from labsense.options.parameters import Parameters
from labsense.physics.bounds import upper_bound
from labsense.strategy.setup import Setup
from labsense.studies.moving_phase import MovingPhase, moving_run

CASES = [("squeezer", 0.5, 1e6), ("squeezer", 0.05, 1e6), ("squeezer", 0.95, 1e6)]
CASES += [("squeezer", 0.5, 65_536), ("opa", 0.5, 1e6)]
ROWS = [(*case, walk) for case in CASES for walk in (0.0, 1.0, 3.0)]


@cache
def setup_for(receiver, probes):
    parameters = Parameters(receiver=receiver, probes=probes, chop=receiver == "squeezer", track_phase=True)
    return Setup(load_bench("ideal"), parameters)


def trial(row, number):
    receiver, theta, probes, walk = ROWS[row]
    setup = setup_for(receiver, probes)
    truth = setup.optics.but(theta=theta)
    with threadpool_limits(1):
        measurement = moving_run(
            setup, MovingPhase(lambda _: truth, np.random.default_rng([row, number]), walk)
        )
        measurement.check(final=True)
        result = measurement.result(test_fit=False)
    return (
        result.theta - theta,
        result.error,
        result.interval[0] <= theta <= result.interval[1],
        bool(result.alarms),
    )


def main(trials=300, *rows):
    print(
        "| Receiver | θ | Probes | Walk | Trials | Bias / error | Variance / bound "
        "| As stated | Covered | Alarms |"
    )
    print("|---" * 10 + "|")
    with ProcessPoolExecutor() as pool:
        for row in rows or range(len(ROWS)):
            receiver, theta, probes, walk = ROWS[row]
            misses, errors, covered, alarmed = np.array(
                list(pool.map(trial, [row] * trials, range(trials)))
            ).T
            bound = 1 / (upper_bound(theta, 0.01, 1.0) * probes)
            figures = (
                f"{misses.mean() / errors.mean():+.2f}",
                f"{np.mean(misses**2) / bound:.2f}",
                f"{np.mean(errors**2) / bound:.2f}",
                f"{covered.mean():.1%}",
                f"{alarmed.sum():.0f}",
            )
            print(
                f"| {receiver} | {theta} | {probes:,.0f} | {walk:g} | {trials} | {' | '.join(figures)} |",
                flush=True,
            )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
