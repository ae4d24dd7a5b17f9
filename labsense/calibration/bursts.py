"""Short sweeps of the phase on photodiodes. Each shows the fringe's size, and where it stood at that time.

A gate's signal is so strong that a sweep is over long before the phase has moved, so each is fitted alone.
"""

import math
from collections import defaultdict
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from itertools import groupby, pairwise

import numpy as np
from scipy.optimize import minimize_scalar

from labsense.common.arrays import Floats
from labsense.estimation.phase import motion
from labsense.physics.blocks import Block
from labsense.physics.setting import Setting

# There and back over a whole turn, so that a drift of the phase and the shifter's lag both cancel.
_THERE = np.linspace(-math.pi / 2, 3 * math.pi / 2, 5)
PHASES = tuple(float(each) for each in (*_THERE, *_THERE[-2::-1]))
_LEAST_PHASES = 4
_SCALES = np.linspace(0.5, 2.0, 31)


@dataclass(frozen=True)
class Burst:
    blocks: tuple[Block, ...]
    variance: float  # of one gate

    @property
    def setting(self) -> Setting:
        return self.blocks[0].setting

    @property
    def probes(self) -> int:
        return sum(block.probes for block in self.blocks)

    def fit(self, scale: float) -> tuple[Floats, Floats, float]:
        """X, Y and the offset in X cos φ − Y sin φ + offset; their covariance; and χ²."""
        rows = np.array([(each.setting.phase * scale, *each.statistics[:2]) for each in self.blocks])
        phases, roots = rows[:, 0], np.sqrt(rows[:, 1] / self.variance)
        design = np.column_stack([np.cos(phases), -np.sin(phases), np.ones_like(phases)]) * roots[:, None]
        covariance, means = np.linalg.pinv(design.T @ design), rows[:, 2] / rows[:, 1] * roots
        values = covariance @ design.T @ means
        return values, covariance, float(np.sum((means - design @ values) ** 2))

    def power(self, scale: float, walk: float) -> tuple[float, float]:
        """The square of the fringe's size, freed of the noise and the walk; and its variance."""
        values, covariance, _ = self.fit(scale)
        fringe, noise = values[:2], covariance[:2, :2]
        sharpened = math.exp(motion.blur(walk**2 / 1e6, self.probes))
        variance = 4 * fringe @ noise @ fringe + 2 * np.sum(noise**2)
        return float(fringe @ fringe - np.trace(noise)) * sharpened, float(variance)

    def phase(self, scale: float) -> tuple[float, float]:
        """At a setting of 0, with its variance."""
        (x, y, _), covariance, _ = self.fit(scale)
        across = np.array([-y, x]) / (x * x + y * y + 1e-300)
        return math.atan2(y, x), float(across @ covariance[:2, :2] @ across)


def bursts_in(blocks: Sequence[Block]) -> list[Burst]:
    """Blocks in a row with one light are a sweep. What a break has cut too short to fit is left out."""

    def light(block: Block) -> Hashable:
        setting = block.setting
        return setting.detection, setting.sample_in, round(math.log(setting.signal_photons + 1e-30))

    swept = [tuple(own) for _, own in groupby(blocks, light)]
    swept = [own for own in swept if len({round(each.setting.phase, 1) for each in own}) >= _LEAST_PHASES]
    sums: defaultdict[Hashable, Floats] = defaultdict(lambda: np.zeros(2))
    for own in swept:
        sums[light(own[0])] += sum(each.statistics[2:] for each in own)
    return [Burst(own, float(np.divide(*sums[light(own[0])])) + 1e-300) for own in swept]


def phase_scale(bursts: Sequence[Burst]) -> tuple[float, float]:
    """The shifter's actual over its set shift, and the error of that."""

    def chi_square(scale: float) -> float:
        return sum(each.fit(scale)[2] for each in bursts)

    start = min(_SCALES.tolist(), key=chi_square)
    best = minimize_scalar(chi_square, bounds=(start - 0.05, start + 0.05), method="bounded").x
    least, step = chi_square(best), 1e-3
    curvature = (chi_square(best + step) + chi_square(best - step) - 2 * least) / step**2
    # A walking phase makes the sweeps scatter by more than their noise.
    scatter = max(least / sum(len(each.blocks) - 3 for each in bursts), 1.0)
    return float(best), math.sqrt(2 * scatter / max(curvature, 1e-9))


def phase_walk(bursts: Sequence[Burst], scale: float) -> float | None:
    """In rad rms in a million gates, from sweeps that follow each other with no switch moved."""
    squares = spans = 0.0
    for one, other in pairwise(bursts):
        if (one.setting.detection, one.setting.sample_in) == (
            other.setting.detection,
            other.setting.sample_in,
        ):
            (first, doubt), (second, its_doubt) = one.phase(scale), other.phase(scale)
            if doubt + its_doubt < 0.3:
                squares += math.remainder(second - first, math.tau) ** 2 - doubt - its_doubt
                spans += (one.probes + other.probes) / 3e6  # as each phase is a mean over its sweep
    return math.sqrt(max(squares, 0.0) / spans) if spans else None
