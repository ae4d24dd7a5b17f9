"""Tell which end of a ladder of peaks is zero photons, from the heights alone."""

import math

import numpy as np

from labsense.common.arrays import Floats
from labsense.pulses.peaks import Peak, between

# A vote this large or larger is taken as settled.
DECISIVE_VOTE = 2.0
_SPIKE_RATIO = 12.0  # a peak this many times narrower than its neighbour is a spike


def polarity_vote(ordered: Floats, ladder: list[Peak]) -> float:
    """Positive if the lowest peak looks like zero photons, negative if the highest does.

    No one sign holds for every detector and light: the steps of a principal component can even grow.
    """
    centres = np.array([peak.centre for peak in ladder])
    widths = np.array([peak.width for peak in ladder])
    populations = np.array([max(peak.population, 1) for peak in ladder])
    steps = np.diff(centres)
    centre_errors = 1.25 * widths / np.sqrt(populations)

    # A spike at either end may be the digitiser's rail, and says nothing of how the widths run.
    sized = np.ones(len(ladder), bool)
    sized[[0, -1]] = widths[[0, -1]] > widths[[1, -2]] / _SPIKE_RATIO
    widths_grow = _trend(np.log(widths[sized]), np.hypot(1.2 / np.sqrt(populations[sized]), 0.03))
    step_errors = np.hypot(np.hypot(centre_errors[1:], centre_errors[:-1]) / steps, 0.01)
    # The first step may be short, whichever end it is at.
    steps_shrink = -_trend(np.log(steps[1:-1]), step_errors[1:-1])

    # Software that stores an empty probe as exactly 0 leaves a spike there, with nothing beyond it.
    exact = np.abs(ordered) < 0.02 * np.median(steps)
    near = np.count_nonzero(np.abs(ordered) < 0.1 * np.median(steps))
    spike_at_origin = int(exact[0]) - int(exact[-1]) if exact.sum() > max(10, 0.6 * near) else 0
    ordered = ordered[~exact] if spike_at_origin else ordered

    # Unresolved pulses trail off above the last peak; nothing lies below zero photons.
    below = len(between(ordered, centres[0] - 5 * steps[0], centres[0] - 0.75 * steps[0] - widths[0]))
    above = len(between(ordered, centres[-1] + 0.75 * steps[-1] + widths[-1], centres[-1] + 5 * steps[-1]))
    trails_up = _verdict((above - below) / math.sqrt(above + below + 1)) * (
        max(above, below) > 3 * min(above, below)
    )

    # Coherent, thermal and squeezed light all lean towards zero, with a tail of large numbers.
    numbers = np.arange(len(ladder)) - np.average(np.arange(len(ladder)), weights=populations)
    skewness = (
        np.average(numbers**3, weights=populations) / np.average(numbers**2, weights=populations) ** 1.5
    )
    leans_low = _verdict(skewness / math.sqrt(6 / populations.sum() + 0.03**2))

    # Heralded photons lean the other way, and only a peak right at the origin can outvote that.
    reaches = (0.5,) if abs(ordered.mean()) < 1e-4 * steps[0] else (0.5, 0.1)  # centred heights have none
    starts_at_origin = sum(
        int(abs(centres[0]) < reach * steps[0]) - int(abs(centres[-1]) < reach * steps[-1])
        for reach in reaches
    )
    starts_at_origin = 3 * spike_at_origin or starts_at_origin
    return 2 * trails_up + 1.5 * widths_grow + 1.5 * leans_low + starts_at_origin + 0.6 * steps_shrink


def _trend(values: Floats, errors: Floats) -> int:
    """The sign of the slope of `values` against their index, or 0 if it is not significant."""
    if len(values) < 2:
        return 0
    weights = errors**-2.0
    index = np.arange(len(values)) - np.average(np.arange(len(values)), weights=weights)
    return _verdict(float((weights * index) @ values) / math.sqrt(weights @ index**2))


def _verdict(sigmas: float) -> int:
    return int(sigmas > 3) - int(sigmas < -3)
