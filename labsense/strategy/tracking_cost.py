"""What following the pump phase is expected to cost, from the Kalman recursion of its variance P."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from labsense.estimation.phase.fringe import phase_information
from labsense.estimation.phase.tracker import MOST_INFORMATION
from labsense.physics.optics import Optics
from labsense.strategy.allocation import Part
from labsense.strategy.dither import dither_for

_UNKNOWN = 2.0  # the variance at which a search begins
_STEPS = 40  # of the recursion, in each turn
# The fringe's mean size, e^(−P/2), is known only as well as the tracker's errors average out. They last for
# 1/(I P) probes, with I the information about the phase. So n · var ln(size) gains this times P/I.
_DOUBTED_SIZE = 0.3
_MOST_TURNS = 4  # later ones repeat these


class TrackingCost(NamedTuple):
    fringe: float  # the r.m.s. cosine of the phase at which the probes are taken
    variance: float  # what ln √θ gains, times the probes on the sample


def tracking_cost(
    optics: Optics, parts: Sequence[Part], walk: float, probes: float, turns: int, time: float
) -> TrackingCost:
    """For one path of a run that puts `probes` on the sample, in so many turns and `time` probes in all.

    `walk` is in rad rms in a million probes.
    """
    share = sum(part.share for part in parts)
    information = sum(
        size / share * phase_information(optics, setting, optics.phase + optics.phase_scale * setting.phase)
        for setting, size in parts
    )
    information = min(information, MOST_INFORMATION)
    diffusion, own = walk**2 / 1e6, share * probes
    # Steps are short where P falls fast: at the start of the run, and of each turn.
    steps = np.diff(np.r_[0.0, np.geomspace(min(1 / information, own / turns), own / turns, _STEPS)]).tolist()
    variance, sums = _UNKNOWN, np.zeros((min(turns, _MOST_TURNS), 2))
    for total in sums:
        for step in steps:
            dither = dither_for(variance)
            learning = information * math.sin(dither) ** 2
            after = min(_riccati(variance, learning, diffusion, step), _UNKNOWN)
            variance, mean = after, math.sqrt(variance * after)
            doubt = _DOUBTED_SIZE * min(mean / learning, mean**2 * own)
            total += step * math.cos(dither) ** 2 * math.exp(-mean), step * doubt
        variance = min(variance + diffusion * (time - own) / turns, _UNKNOWN)
    squares, doubt = (sums.sum(axis=0) + (turns - len(sums)) * sums[-1]) / own
    return TrackingCost(math.sqrt(squares), doubt / share)


def _riccati(variance: float, learning: float, diffusion: float, probes: float) -> float:
    """The solution of dP/dn = q − I P² after so many probes."""
    rate = math.sqrt(learning * diffusion) + 1e-300
    span = math.tanh(rate * probes) / rate
    return (variance + diffusion * span) / (1 + learning * variance * span)
